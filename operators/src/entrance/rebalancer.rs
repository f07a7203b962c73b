//! Revising the directory. Every Entrance sees the same load reports at the same epoch, so all
//! reach the same directory without a leader.

use std::rc::Rc;

use crate::context::{Context, DirectoryRevision};
use crate::messages::LoadReport;
use crate::plan::{ClusterLoad, Directory};

pub(super) struct Rebalancer {
    loads: ClusterLoad,
    /// The revision that each worker's latest load report was taken under.
    revisions: Vec<u64>,
}

impl Rebalancer {
    pub fn new(context: &Context) -> Self {
        let loads = ClusterLoad(vec![vec![Vec::new(); context.workers]; context.plan.families()]);
        Self { loads, revisions: vec![0; context.workers] }
    }

    /// Publishes a new directory for `epoch` if the load reports call for one. Returns the old one
    /// if objects must change homes.
    pub fn revise(
        &mut self,
        context: &Context,
        epoch: u64,
        load_reports: impl ExactSizeIterator<Item = LoadReport>,
    ) -> Option<Rc<dyn Directory>> {
        if load_reports.len() == 0 {
            return None;
        }
        for load_report in load_reports {
            self.revisions[load_report.worker] = load_report.revision;
            self.loads.0[load_report.family][load_report.worker] = load_report.ranges;
        }
        let current = context.revision(epoch);
        // Load reports from both sides of a hand-over would count some objects twice, or not at
        // all.
        if self.revisions.iter().any(|&revision| revision != current.number) {
            return None;
        }
        let revised = current.directory.revise(&self.loads)?;
        let number = current.number + u64::from(revised.moves_objects);
        context.publish(epoch, DirectoryRevision { directory: revised.directory, number });
        context.counters.handovers.set(number);
        revised.moves_objects.then_some(current.directory)
    }
}
