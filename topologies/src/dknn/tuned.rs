//! `dknn`: DKNN, tuned.
//!
//! Each worker holds a run of neighbouring vertical strips. Round one asks the worker that the
//! query lies in. If the circle through its k-th hit stays on that worker, that is the answer.
//! Otherwise round two asks the other workers that the circle touches.

use std::rc::Rc;

use nearflow_model::QueryRow;
use nearflow_operators::{
    ClusterLoad, Directory, Home, NewDirectory, Plan, QueryState, ReplyTo, Visit,
};
use nearflow_spatial::{
    Axis, LocalIndex, Object, Occupancy, OrderedStrips, QueryMetric, Rect, Shape, Slabs, Space,
    StringArena,
};

pub(crate) struct DknnPlan {
    pub space: Space,
    pub occupancy: Occupancy,
    pub workers: usize,
}

impl Plan for DknnPlan {
    fn index(&self, _: usize) -> Box<dyn LocalIndex> {
        Box::new(OrderedStrips::new(self.space, Axis::X, self.occupancy, self.workers))
    }

    fn directory(&self) -> Rc<dyn Directory> {
        Rc::new(SlabDirectory::new(self.space, self.workers))
    }

    fn is_plain(&self) -> bool {
        true
    }
}

/// Gives each worker one vertical slab, and takes a query through the two rounds.
#[derive(Clone)]
pub(crate) struct SlabDirectory {
    space: Space,
    slabs: Slabs,
}

impl SlabDirectory {
    pub fn new(space: Space, workers: usize) -> Self {
        Self { space, slabs: Slabs::new(space, Axis::X, workers) }
    }
}

impl Directory for SlabDirectory {
    fn homes(&self, objects: &[Object], _: &StringArena, homes: &mut Vec<Home>) {
        let points = objects.iter().map(|object| object.at);
        self.slabs.owners(points, |object, worker| Home::new(object, worker, 0), homes);
    }

    fn first(&self, query: &QueryRow, _: usize, visits: &mut Vec<Visit>) -> usize {
        let home = self.slabs.owner(query.at);
        match query.shape() {
            Shape::Circle { .. } => {
                visits.push(Visit::new(home, query, ReplyTo::OUTPUT_IF_ENCLOSED))
            }
            Shape::Box(rect) => {
                Visit::all(self.slabs.touched(QueryMetric::Box(rect), 0.0), query, visits)
            }
        }
        home
    }

    fn starts_at_home(&self) -> bool {
        true
    }

    fn slabs(&self) -> Option<&Slabs> {
        Some(&self.slabs)
    }

    fn encloses(&self, here: usize, metric: QueryMetric, distance: f64) -> bool {
        self.slabs.encloses(here, metric, distance)
    }

    fn encloses_all(&self, here: usize, centres: Rect, distance: f64) -> bool {
        self.slabs.encloses_all(here, centres, distance)
    }

    fn next(&self, state: &mut QueryState, here: usize, visits: &mut Vec<Visit>) {
        let (metric, radius) = state.circle(self.space);
        for worker in self.slabs.touched(metric, radius).filter(|&worker| worker != here) {
            let visit = Visit::new(worker, &state.query, ReplyTo::MERGE);
            visits.push(Visit { radius: Some(radius), ..visit });
        }
    }

    fn revise(&self, loads: &ClusterLoad) -> Option<NewDirectory> {
        let slabs = self.slabs.rebalanced(&loads.family(0))?;
        Some(NewDirectory {
            directory: Rc::new(Self { slabs, ..self.clone() }),
            moves_objects: true,
        })
    }
}
