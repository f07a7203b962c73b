//! Ending a stage: with the peers, if there are any, and with a checkpoint, if one is due.

use std::sync::atomic::Ordering;

use super::committer::Committer;
use super::stages::Sequencer;
use crate::messages::{CheckpointState, ServiceSignal};
use crate::wal::Stamp;

impl Sequencer {
    /// Lets backups and the peers know that this stage is in the log. Returns what it has told
    /// them about checkpoints.
    pub(super) fn announce_end(&mut self) -> CheckpointState {
        self.server.logged_stage.store(self.stage, Ordering::Release);
        let checkpoint =
            self.committer.as_mut().map(Committer::checkpoint_state).unwrap_or_default();
        if let Some(peers) = &self.peers {
            peers.signal(&ServiceSignal::Ended {
                stage: self.stage - self.first_stage,
                now: self.clock.latest(),
                checkpoint,
            });
        }
        checkpoint
    }

    /// Waits until the peers have ended the stage too, and begins a checkpoint if one is due.
    pub(super) async fn leave_stage(&mut self, stamp: Stamp, mut state: CheckpointState) {
        if let Some(peers) = self.peers.as_ref().map(|peers| peers.processes() - 1) {
            state = loop {
                if let Some(theirs) = self.stage_ends.take(self.stage - self.first_stage, peers) {
                    break state.max(theirs);
                }
                let Some(event) = self.inbox.recv().await else { return };
                self.note(event);
            };
        }
        if let Some(committer) = self.committer.as_mut().filter(|_| state == CheckpointState::Due) {
            committer.begin_checkpoint(stamp, self.responder.flush_events());
        }
        self.stage += 1;
    }
}
