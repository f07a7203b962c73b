//! The timestamp of the search dataflow.

use serde::{Deserialize, Serialize};
use timely::order::{PartialOrder, TotalOrder};
use timely::progress::timestamp::Refines;
use timely::progress::{PathSummary, Timestamp};

/// A round of a snapshot.
///
/// Every round of one snapshot comes before the next snapshot. So an operator that waits for its
/// frontier cannot apply an update while a query about an earlier snapshot is still under way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Moment {
    /// The timestamp of the surrounding dataflow.
    pub snapshot: u64,
    /// How many loops a message has taken.
    pub round: u32,
}

/// How far a path moves a [`Moment`]. Moving to a later snapshot starts its rounds afresh.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Step {
    snapshots: u64,
    rounds: u32,
}

impl Step {
    /// To the next round.
    pub const ROUND: Self = Self { snapshots: 0, rounds: 1 };

    /// To the start of a later snapshot.
    pub fn snapshots(snapshots: u64) -> Self {
        Self { snapshots, rounds: 0 }
    }
}

impl PartialOrder for Moment {
    fn less_equal(&self, other: &Self) -> bool {
        self <= other
    }
}

impl TotalOrder for Moment {}

impl PartialOrder for Step {
    fn less_equal(&self, other: &Self) -> bool {
        self <= other
    }
}

impl Timestamp for Moment {
    type Summary = Step;

    fn minimum() -> Self {
        Self::default()
    }
}

impl PathSummary<Moment> for Step {
    fn results_in(&self, from: &Moment) -> Option<Moment> {
        let kept = if self.snapshots == 0 { from.round } else { 0 };
        let snapshot = from.snapshot.checked_add(self.snapshots)?;
        Some(Moment { snapshot, round: kept.checked_add(self.rounds)? })
    }

    fn followed_by(&self, next: &Self) -> Option<Self> {
        let end = next.results_in(&Moment { snapshot: self.snapshots, round: self.rounds })?;
        Some(Self { snapshots: end.snapshot, rounds: end.round })
    }
}

impl Refines<u64> for Moment {
    fn to_inner(snapshot: u64) -> Self {
        Self { snapshot, round: 0 }
    }

    fn to_outer(self) -> u64 {
        self.snapshot
    }

    fn summarize(path: Step) -> u64 {
        path.snapshots
    }
}
