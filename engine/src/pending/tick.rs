//! What standing queries give at a tick.

use std::fmt::Debug;
use std::sync::Arc;
use std::sync::mpsc::Receiver;

use nearflow_model::{Error, FirstFailure, Id, WatchStatus};
use nearflow_operators::{AnswerSet, NeighborChanges};

use super::changes::TickChanges;

/// What the workers have sent for a tick.
#[derive(Default)]
pub(crate) struct TickBatches {
    pub changes: Vec<NeighborChanges>,
    pub answer_sets: Vec<AnswerSet>,
}

impl TickBatches {
    pub fn then(mut self, later: Self) -> Self {
        self.changes.extend(later.changes);
        Self { answer_sets: later.answer_sets, ..self }
    }
}

/// The changes, or else the answers.
#[derive(Debug)]
pub struct TickOutput {
    /// Who has entered and left.
    pub changes: TickChanges,
    /// In a service: the queries that have fallen behind, caught up or been refused.
    pub statuses: Vec<(Id, WatchStatus)>,
    /// Each worker's share of the answers.
    pub answer_sets: Vec<AnswerSet>,
}

/// A tick that is being worked out.
#[must_use]
pub struct PendingTick {
    pub(crate) batches: Receiver<TickBatches>,
    pub(crate) first_failure: Arc<FirstFailure>,
}

impl PendingTick {
    /// Waits until the tick, and everything sent before it, has taken effect on every process.
    pub fn wait(self) -> Result<TickOutput, Error> {
        let TickBatches { changes, answer_sets } =
            self.batches.recv().map_err(|_| self.first_failure.cause())?;
        let statuses = changes.iter().flat_map(NeighborChanges::statuses);
        let statuses = statuses.map(|(query, status)| (query.into(), status)).collect();
        Ok(TickOutput { changes: TickChanges::of(changes), statuses, answer_sets })
    }
}
