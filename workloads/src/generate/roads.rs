//! Road networks.

use std::fmt::Debug;

use nearflow_spatial::{Point, Rect, Space, distance_between};
use rand::{RngExt, SeedableRng};

use super::population::Random;

/// Straight two-way roads between junctions, in the unit square.
#[derive(Clone, Debug)]
pub struct RoadMap {
    pub(super) junctions: Vec<Point>,
    pub(super) roads: Vec<[u32; 2]>,
    /// The junctions one road away from each.
    pub(super) exits: Vec<Vec<u32>>,
}

impl RoadMap {
    /// A map of `roads` between `junctions`, which are scaled to fit the unit square.
    pub fn new(mut junctions: Vec<Point>, roads: Vec<[u32; 2]>) -> Self {
        let Rect { min, max } = Rect::around(junctions.iter().copied());
        let side = (max.x - min.x).max(max.y - min.y).max(f64::MIN_POSITIVE);
        junctions
            .iter_mut()
            .for_each(|at| *at = Point::new((at.x - min.x) / side, (at.y - min.y) / side));
        let mut exits = vec![Vec::new(); junctions.len()];
        for &[from, to] in &roads {
            exits[from as usize].push(to);
            exits[to as usize].push(from);
        }
        Self { junctions, roads, exits }
    }

    /// A bent grid of `side` by `side` junctions with some roads missing, all connected.
    pub fn generate(side: u32, seed: u64) -> Self {
        let mut random = Random::seed_from_u64(seed);
        let (mut junctions, mut roads) = (Vec::new(), Vec::new());
        for (row, column) in (0..side).flat_map(|row| (0..side).map(move |column| (row, column))) {
            let mut shifted = |step: u32| f64::from(step) + random.random_range(-0.3..0.3);
            junctions.push(Point::new(shifted(column), shifted(row)));
            // Every junction keeps one of its two roads to earlier ones, so none is cut off.
            let (here, kept) = (row * side + column, random.random_range(0..6));
            if column > 0 && (row == 0 || kept != 0) {
                roads.push([here - 1, here]);
            }
            if row > 0 && (column == 0 || kept != 1) {
                roads.push([here - side, here]);
            }
        }
        Self::new(junctions, roads)
    }

    pub(super) fn length(&self, [from, to]: [u32; 2]) -> f64 {
        distance_between(Space::Plane, self.junctions[from as usize], self.junctions[to as usize])
    }

    /// The point at `share` of the way along a road.
    pub(super) fn point_on(&self, [from, to]: [u32; 2], share: f64) -> Point {
        let (from, to) = (self.junctions[from as usize], self.junctions[to as usize]);
        Point::new(from.x + share * (to.x - from.x), from.y + share * (to.y - from.y))
    }

    /// For each junction, the next on the shortest way to `destination`; itself if there is none.
    pub(super) fn signposts(&self, destination: u32) -> Vec<u32> {
        let exits = |&from: &u32| {
            self.exits[from as usize]
                .iter()
                .map(move |&to| (to, 1 + (self.length([from, to]) * 1e12) as u64))
        };
        let tree = pathfinding::prelude::dijkstra_all(&destination, exits);
        (0..self.junctions.len() as u32)
            .map(|junction| tree.get(&junction).map_or(junction, |step| step.0))
            .collect()
    }
}
