//! The timestamp of the search dataflow.

use std::fmt::Debug;

use differential_dataflow::lattice::Lattice;
use serde::{Deserialize, Serialize};
use timely::order::{PartialOrder, TotalOrder};
use timely::progress::timestamp::Refines;
use timely::progress::{PathSummary, Timestamp};

/// A round of an epoch. An epoch is a batch of events, and holds one or more snapshots.
///
/// Every round of one epoch comes before the next epoch. So an operator that waits for its
/// frontier cannot apply an update while a query about an earlier epoch is still under way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Moment {
    /// The number of the batch: inside another dataflow, that one's timestamp.
    pub epoch: u64,
    /// How many loops a message has taken.
    pub round: u32,
}

impl Moment {
    /// The first round of an epoch.
    pub fn start_of(epoch: u64) -> Self {
        Self { epoch, round: 0 }
    }
}

/// How far a path moves a [`Moment`]. Moving to a later epoch starts its rounds afresh.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct MomentSummary {
    epochs: u64,
    rounds: u32,
}

impl MomentSummary {
    /// To the next round.
    pub const ROUND: Self = Self { epochs: 0, rounds: 1 };

    /// To a later round.
    pub fn rounds(rounds: u32) -> Self {
        Self { epochs: 0, rounds }
    }

    /// To the start of a later epoch.
    pub fn epochs(epochs: u64) -> Self {
        Self { epochs, rounds: 0 }
    }
}

impl PartialOrder for Moment {
    fn less_equal(&self, other: &Self) -> bool {
        self <= other
    }
}

impl TotalOrder for Moment {}

impl Lattice for Moment {
    fn join(&self, other: &Self) -> Self {
        *self.max(other)
    }

    fn meet(&self, other: &Self) -> Self {
        *self.min(other)
    }
}

impl PartialOrder for MomentSummary {
    fn less_equal(&self, other: &Self) -> bool {
        self <= other
    }
}

impl Timestamp for Moment {
    type Summary = MomentSummary;

    fn minimum() -> Self {
        Self::default()
    }
}

impl PathSummary<Moment> for MomentSummary {
    fn results_in(&self, from: &Moment) -> Option<Moment> {
        let kept = if self.epochs == 0 { from.round } else { 0 };
        let epoch = from.epoch.checked_add(self.epochs)?;
        Some(Moment { epoch, round: kept.checked_add(self.rounds)? })
    }

    fn followed_by(&self, next: &Self) -> Option<Self> {
        let end = next.results_in(&Moment { epoch: self.epochs, round: self.rounds })?;
        Some(Self { epochs: end.epoch, rounds: end.round })
    }
}

/// An engine's dataflow has no outer scope, which would double the progress messages.
impl Refines<()> for Moment {
    fn to_inner((): ()) -> Self {
        Self::default()
    }

    fn to_outer(self) {}

    fn summarize(_: MomentSummary) {}
}

impl Refines<u64> for Moment {
    fn to_inner(epoch: u64) -> Self {
        Self::start_of(epoch)
    }

    fn to_outer(self) -> u64 {
        self.epoch
    }

    fn summarize(path: MomentSummary) -> u64 {
        path.epochs
    }
}
