//! Revising the directory. Every Entrance sees the same tallies at the same epoch, so all reach
//! the same directory without a leader.

use std::rc::Rc;

use crate::atlas::{Context, DirectoryRevision};
use crate::plan::{ClusterLoad, Directory};
use crate::records::LoadReport;

pub(super) struct Rebalancer {
    census: ClusterLoad,
    /// The edition that each worker's latest tally was taken under.
    editions: Vec<u64>,
}

impl Rebalancer {
    pub fn new(context: &Context) -> Self {
        let census = ClusterLoad(vec![vec![Vec::new(); context.workers]; context.plan.shelves()]);
        Self { census, editions: vec![0; context.workers] }
    }

    /// Publishes a new directory for `epoch` if the tallies call for one. Returns the old one
    /// if objects must change homes.
    pub fn revise(
        &mut self,
        context: &Context,
        epoch: u64,
        tallies: impl ExactSizeIterator<Item = LoadReport>,
    ) -> Option<Rc<dyn Directory>> {
        if tallies.len() == 0 {
            return None;
        }
        for tally in tallies {
            self.editions[tally.worker] = tally.edition;
            self.census.0[tally.shelf][tally.worker] = tally.parts;
        }
        let current = context.edition(epoch);
        // Tallies from both sides of a hand-over would count some objects twice, or not at all.
        if self.editions.iter().any(|&edition| edition != current.number) {
            return None;
        }
        let revised = current.directory.revise(&self.census)?;
        let number = current.number + u64::from(revised.moves_objects);
        context.publish(epoch, DirectoryRevision { directory: revised.directory, number });
        context.counters.handovers.set(number);
        revised.moves_objects.then_some(current.directory)
    }
}
