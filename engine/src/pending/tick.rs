//! What standing queries and fences give at a tick.

use std::fmt::Debug;
use std::sync::Arc;
use std::sync::mpsc::Receiver;

use nearflow_model::{Crossings, Error, FirstFailure, Id, WatchStatus};
use nearflow_operators::{AnswerSet, FenceCount, NeighborChanges};

use super::changes::TickChanges;

/// What the workers have sent for a tick.
#[derive(Default)]
pub(crate) struct TickBatches {
    pub changes: Vec<NeighborChanges>,
    pub answer_sets: Vec<AnswerSet>,
    pub events: Option<Crossings>,
    pub counts: Vec<FenceCount>,
}

impl TickBatches {
    pub fn then(mut self, later: Self) -> Self {
        self.changes.extend(later.changes);
        self.counts.extend(later.counts);
        Self { answer_sets: later.answer_sets, events: later.events.or(self.events), ..self }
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
    /// On the first process, if any process has asked for the fences' events.
    pub events: Option<Crossings>,
    /// Each new count of a fence, in order. From files, each has the row of its event.
    pub counts: Vec<(usize, Id, usize)>,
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
        let TickBatches { changes, answer_sets, events, mut counts } =
            self.batches.recv().map_err(|_| self.first_failure.cause())?;
        let statuses = changes.iter().flat_map(NeighborChanges::statuses);
        let statuses = statuses.map(|(query, status)| (query.into(), status)).collect();
        // A count that is retracted and not replaced is now zero.
        counts.sort_unstable_by(|((a, _), a_at, a_diff), ((b, _), b_at, b_diff)| {
            (a_at, a, b_diff).cmp(&(b_at, b, a_diff))
        });
        counts.dedup_by(|a, b| a.1 == b.1 && a.0.0 == b.0.0);
        let count = |((fence, count), at, diff): FenceCount| {
            (at.round as usize, fence, (count * diff).max(0) as usize)
        };
        Ok(TickOutput {
            changes: TickChanges::of(changes),
            statuses,
            answer_sets,
            events,
            counts: counts.into_iter().map(count).collect(),
        })
    }
}
