//! What standing queries give at a tick.

use std::fmt::Debug;
use std::sync::Arc;
use std::sync::mpsc::Receiver;

use nearflow_model::{AnswerChange, Error, FirstFailure, Id, WatchStatus};
use nearflow_operators::{AnswerSet, NeighborChanges};

/// The changes, or else the answers.
#[derive(Debug, Default)]
pub struct TickOutput {
    /// Tick by tick, in no order within one.
    pub changes: Vec<AnswerChange>,
    /// In a service: the queries that have fallen behind, caught up or been refused.
    pub statuses: Vec<(Id, WatchStatus)>,
    /// Each worker's share of the answers.
    pub answer_sets: Vec<AnswerSet>,
}

impl TickOutput {
    pub(crate) fn add(&mut self, changes: &NeighborChanges) {
        self.statuses.extend(changes.statuses().map(|(query, status)| (query.into(), status)));
        self.changes.extend(changes.rows.iter().map(|row| AnswerChange {
            query: changes.arena.str(&row.query).into(),
            id: changes.arena.str(&row.id).into(),
            entered: row.sign > 0,
            distance: Some(row.distance).filter(|distance| row.sign > 0 && !distance.is_nan()),
        }));
    }

    pub(crate) fn then(mut self, later: Self) -> Self {
        self.changes.extend(later.changes);
        self.statuses.extend(later.statuses);
        Self { answer_sets: later.answer_sets, ..self }
    }

    /// Orders one tick's changes by query, with those that left first, by id, and then those that
    /// entered, as in an answer.
    pub fn sort(&mut self) {
        self.changes.sort_unstable_by(|a, b| {
            let nearer = || a.distance.unwrap_or(0.0).total_cmp(&b.distance.unwrap_or(0.0));
            (&a.query, a.entered)
                .cmp(&(&b.query, b.entered))
                .then_with(nearer)
                .then_with(|| a.id.cmp(&b.id))
        });
    }
}

/// A tick that is being worked out.
#[must_use]
pub struct PendingTick {
    pub(crate) tick_output: Receiver<TickOutput>,
    pub(crate) first_failure: Arc<FirstFailure>,
}

impl PendingTick {
    /// Waits until the tick, and everything sent before it, has taken effect on every process.
    pub fn wait(self) -> Result<TickOutput, Error> {
        self.tick_output.recv().map_err(|_| self.first_failure.cause())
    }
}
