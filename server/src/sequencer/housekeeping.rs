//! What the sequencer does once a second, with or without requests.

use nearflow_model::EventTime;

use super::stages::{Sequencer, StageSource};
use crate::error::Result;
use crate::messages::ServiceSignal;

impl Sequencer {
    pub(super) fn do_periodic_work(&mut self) -> Result<()> {
        self.check_wall_clock();
        if let Some(peers) = &self.peers {
            peers.signal(&ServiceSignal::TimeOfDay {
                from: peers.process(),
                time: EventTime::now(),
            });
        }
        if let Some(committer) = &mut self.committer {
            committer.check_room()?;
            committer.checkpoint_state();
        }
        self.due.refresh = self.freshness.needs_refresh();
        Ok(())
    }

    pub(super) fn check_wall_clock(&mut self) {
        if let Some(seconds) = self.steps.check() {
            self.server.metrics.clock_steps.inc();
            self.step_warning.warn(format_args!("the wall clock has stepped by {seconds:+.0} s"));
            self.due.commit =
                self.committer.is_some() && matches!(self.source, StageSource::Clients);
        }
    }
}
