//! `scan`: the baseline NS of the DKNN paper. Objects are spread by the hash of their ids, and
//! every worker reads all of its own for every query.

use std::rc::Rc;

use nearflow_model::QueryRow;
use nearflow_operators::{Directory, Home, Plan, Visit};
use nearflow_spatial::{LinearScan, LocalIndex, Object, Space, StringArena};

#[derive(Clone)]
pub(crate) struct ScanPlan {
    pub space: Space,
    pub workers: usize,
}

impl Plan for ScanPlan {
    fn index(&self, _: usize) -> Box<dyn LocalIndex> {
        Box::new(LinearScan::new(self.space))
    }

    fn directory(&self) -> Rc<dyn Directory> {
        Rc::new(self.clone())
    }
}

impl Directory for ScanPlan {
    fn homes(&self, objects: &[Object], arena: &StringArena, homes: &mut Vec<Home>) {
        homes.extend(Home::each(objects, 0, |object| arena.shard(&object.id, self.workers)));
    }

    fn first(&self, query: &QueryRow, here: usize, visits: &mut Vec<Visit>) -> usize {
        Visit::all(0..self.workers, query, visits);
        here
    }
}
