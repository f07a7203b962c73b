//! What waits for the sequencer: clients' batches, or in a replica whole stages.

use std::collections::VecDeque;

use crate::messages::{HitCount, RequestQueue, StageInput};

/// Only one of the two is ever in use.
#[derive(Default)]
pub(super) struct WaitingWork {
    pub batches: RequestQueue,
    pub stages: VecDeque<StageInput>,
}

impl WaitingWork {
    pub fn len(&self) -> usize {
        self.batches.len() + self.stages.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn needs_stage_end(&self) -> bool {
        let mut next = self.stages.front().into_iter().flat_map(|stage| &stage.batches);
        self.batches.needs_stage_end() || next.any(|(batch, _)| batch.needs_stage_end())
    }

    /// Whether a stage could take anything, when the engine's next batch already has `gathered`.
    pub fn has_work(&self, gathered: HitCount) -> bool {
        self.batches.has_work(gathered)
            || !self.stages.is_empty() && !gathered.reaches(HitCount::FULL_BATCH)
    }

    pub fn take(&mut self, gathered: HitCount) -> StageInput {
        self.stages.pop_front().unwrap_or_else(|| StageInput {
            batches: self.batches.take(gathered),
            ..StageInput::default()
        })
    }
}
