//! `replicated`: the baseline Grid-Modified of the DKNN paper. Every worker has a whole grid, so a
//! query is answered where it enters, and every move goes to all.

use std::rc::Rc;

use nearflow_operators::{Census, Directory, Home, Plan, Reply, Revised, Visit};
use nearflow_spatial::{Cells, Frame, LocalIndex, Object, Text};
use nearflow_workloads::Question;

use crate::sample::Sample;

#[derive(Clone)]
pub(crate) struct Replicated {
    pub frame: Frame,
    pub workers: usize,
}

impl Plan for Replicated {
    fn index(&self, _: usize) -> Box<dyn LocalIndex> {
        Box::new(Cells::new(self.frame))
    }

    fn directory(&self) -> Rc<dyn Directory> {
        Rc::new(self.clone())
    }
}

impl Directory for Replicated {
    fn homes(&self, objects: &[Object], _: &Text, homes: &mut Vec<Home>) {
        (0..self.workers).for_each(|worker| homes.extend(Home::each(objects, 0, |_| worker)));
    }

    fn frame(&self) -> Option<Frame> {
        Some(self.frame)
    }

    fn first(&self, question: &Question, here: usize, visits: &mut Vec<Visit>) -> usize {
        visits.push(Visit::new(here, question, Reply::TO_OUTPUT));
        here
    }

    fn revise(&self, census: &Census) -> Option<Revised> {
        let frame = Sample::new(self.frame.space, &census.shelf(0)[..1]).frame;
        self.frame
            .is_outgrown_by(&frame)
            .then(|| Revised { directory: Rc::new(Self { frame, ..*self }), moves_objects: true })
    }
}
