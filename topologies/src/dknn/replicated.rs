//! `replicated`: the baseline Grid-Modified of the DKNN paper. Every worker has a whole grid, so a
//! query is answered where it enters, and every move goes to all.

use std::rc::Rc;

use nearflow_model::QueryRow;
use nearflow_operators::{ClusterLoad, Directory, Home, NewDirectory, Plan, ReplyTo, Visit};
use nearflow_spatial::{CellIndex, Grid, LocalIndex, Object, StringArena, WeightedSample};

#[derive(Clone)]
pub(crate) struct ReplicatedPlan {
    pub grid: Grid,
    pub workers: usize,
}

impl Plan for ReplicatedPlan {
    fn index(&self, _: usize) -> Box<dyn LocalIndex> {
        Box::new(CellIndex::new(self.grid))
    }

    fn directory(&self) -> Rc<dyn Directory> {
        Rc::new(self.clone())
    }
}

impl Directory for ReplicatedPlan {
    fn homes(&self, objects: &[Object], _: &StringArena, homes: &mut Vec<Home>) {
        (0..self.workers).for_each(|worker| homes.extend(Home::each(objects, 0, |_| worker)));
    }

    fn grid(&self) -> Option<Grid> {
        Some(self.grid)
    }

    fn first(&self, query: &QueryRow, here: usize, visits: &mut Vec<Visit>) -> usize {
        visits.push(Visit::new(here, query, ReplyTo::OUTPUT));
        here
    }

    fn revise(&self, loads: &ClusterLoad) -> Option<NewDirectory> {
        let grid = WeightedSample::new(self.grid.space, &loads.family(0)[..1]).grid;
        self.grid.is_outgrown_by(&grid).then(|| NewDirectory {
            directory: Rc::new(Self { grid, ..*self }),
            moves_objects: true,
        })
    }
}
