//! What all generators of objects have in common.

use std::fmt::Debug;

use nearflow_spatial::{Point, Space};
use rand::RngExt;

/// The generator behind every workload. It is named, because rand's defaults may change.
pub type Random = rand::rngs::Xoshiro256PlusPlus;

/// Objects that move in the unit square, numbered from zero.
pub trait Population {
    /// Where each object is.
    fn positions(&self) -> &[Point];

    /// The width and height of each object, if they are rectangles. A position is then the least
    /// corner.
    fn sizes(&self) -> &[Point] {
        &[]
    }

    /// Moves `count` different objects, and returns them in the random order in which they report.
    fn step(&mut self, count: usize) -> Vec<u32>;

    /// A query position, drawn as the objects were.
    fn query(&mut self) -> Point;
}

/// A point of the unit square in `space`. On the sphere, the square is a city 15 km across.
pub fn project(at: Point, space: Space) -> Point {
    if space == Space::Sphere {
        Point::new(13.29 + 0.2217 * at.x, 52.45 + 0.1349 * at.y)
    } else {
        at
    }
}

/// Draws objects without repeating one in a draw.
#[derive(Clone, Debug)]
pub(super) struct MoverSampler(Vec<u32>);

impl MoverSampler {
    pub(super) fn new(objects: u32) -> Self {
        Self((0..objects).collect())
    }

    pub(super) fn draw(&mut self, count: usize, random: &mut Random) -> Vec<u32> {
        let count = count.min(self.0.len());
        for i in 0..count {
            let other = random.random_range(i..self.0.len());
            self.0.swap(i, other);
        }
        self.0[..count].to_vec()
    }
}
