//! Where VIHCO's objects live, which search a query gets, and when the ring is redrawn.

use std::collections::HashMap;
use std::rc::Rc;

use nearflow_model::QueryRow;
use nearflow_operators::{ClusterLoad, Directory, Home, NewDirectory, Plan, QueryState, Visit};
use nearflow_spatial::{
    CellIndex, CellSet, ChordRing, FarCorner, Grid, LocalIndex, Object, QueryMetric, Reach, Rect,
    Shape, StringArena, UNLIMITED, WeightedSample,
};

use super::overlay::{Routing, VihcoPlan};

/// Runs are redrawn once that would lighten the fullest worker by this factor.
const WORTHWHILE_GAIN: f64 = 0.85;

impl Plan for VihcoPlan {
    fn index(&self, _: usize) -> Box<dyn LocalIndex> {
        Box::new(CellIndex::new(self.ring.grid))
    }

    fn directory(&self) -> Rc<dyn Directory> {
        Rc::new(self.clone())
    }

    fn needs_buckets(&self) -> bool {
        self.is_sequential
    }
}

impl Directory for VihcoPlan {
    fn homes(&self, objects: &[Object], _: &StringArena, homes: &mut Vec<Home>) {
        homes.extend(Home::each(objects, 0, |object| {
            self.ring.owner(self.ring.grid.cell(object.at))
        }));
    }

    fn homes_extended(
        &self,
        objects: &[Object],
        corners: &[FarCorner],
        _: &StringArena,
        homes: &mut Vec<Home>,
    ) {
        let (grid, mut workers) = (&self.ring.grid, Vec::new());
        for (i, object) in objects.iter().enumerate() {
            let far = FarCorner::at(corners, i);
            if far.exists() {
                let metric = QueryMetric::Box(Rect { min: object.at, max: far });
                self.ring.touched(
                    &metric,
                    &CellSet::new(grid, &metric, object.at, Reach::Nothing),
                    &CellSet::within(grid, &metric, 0.0),
                    &mut workers,
                );
            } else {
                workers.push(self.ring.owner(grid.cell(object.at)));
            }
            homes.extend(workers.drain(..).map(|worker| Home::new(i, worker, 0)));
        }
    }

    fn grid(&self) -> Option<Grid> {
        Some(self.ring.grid)
    }

    fn hop(&self, from: usize, to: usize) -> usize {
        match self.routing {
            _ if from == to => to,
            Routing::Direct => to,
            routing => self.ring.hop(from, to, routing == Routing::Overlay),
        }
    }

    fn first(&self, query: &QueryRow, _: usize, visits: &mut Vec<Visit>) -> usize {
        let requester = self.ring.owner(self.ring.grid.cell(query.at));
        let (metric, radius) = QueryMetric::of(self.ring.grid.space, query.shape());
        if query.k == UNLIMITED || matches!(query.shape(), Shape::Box(_)) {
            self.ask_all(query, &metric, radius, visits);
        } else if self.is_sequential {
            visits.push(self.arrive(query, requester));
        } else {
            self.first_circle(query, visits);
        }
        requester
    }

    fn next(&self, state: &mut QueryState, here: usize, visits: &mut Vec<Visit>) {
        if self.is_sequential {
            self.next_in_queue(state, here, visits)
        } else {
            self.next_circle(state, visits)
        }
    }

    fn revise(&self, loads: &ClusterLoad) -> Option<NewDirectory> {
        let WeightedSample { points, grid } =
            WeightedSample::new(self.ring.grid.space, &loads.family(0));
        let is_outgrown = self.ring.grid.is_outgrown_by(&grid);
        let ring = ChordRing::new(
            if is_outgrown { grid } else { self.ring.grid },
            &points,
            self.ring.workers(),
        );
        let fullest = |ring: &ChordRing| {
            let mut loads = vec![0; ring.workers()];
            points.iter().for_each(|&(at, weight)| loads[ring.owner(ring.grid.cell(at))] += weight);
            loads.into_iter().max().unwrap_or(0) as f64
        };
        let moves_objects = is_outgrown || fullest(&ring) < WORTHWHILE_GAIN * fullest(&self.ring);
        let mut next = Self {
            ring: if moves_objects { ring } else { self.ring.clone() },
            density: HashMap::new(),
            ..*self
        };
        for (at, weight) in points {
            let bucket = next.ring.grid.bucket(next.ring.grid.cell(at));
            *next.density.entry(bucket).or_default() +=
                weight as f64 / f64::from(1 << (2 * bucket.level));
        }
        Some(NewDirectory { directory: Rc::new(next), moves_objects })
    }
}
