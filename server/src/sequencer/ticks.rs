//! When the engine must end a stage, and so bring the watches and the fences up to date.

use std::sync::atomic::Ordering;

use super::stages::Sequencer;
use crate::state::ServerState;

impl Sequencer {
    /// Watches, fences and peers need the engine to end each stage. Otherwise stages can share a batch.
    pub(super) fn must_end_stage(&self) -> bool {
        self.peers.is_some()
            || self.needs_ticks()
            || self.queue.needs_stage_end()
            || self.due.refresh
    }

    pub(super) fn needs_ticks(&self) -> bool {
        self.has_watches() || self.has_fences()
    }

    pub(super) fn has_fences(&self) -> bool {
        self.server.fences.may_have_fences(self.last_fence_command)
    }

    pub(super) fn has_watches(&self) -> bool {
        let ServerState { watches, watches_behind, .. } = &*self.server;
        watches.load(Ordering::Relaxed) + watches_behind.load(Ordering::Relaxed) > 0
    }
}
