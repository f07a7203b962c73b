//! What one worker's operators have done, readable from any thread.

use std::sync::atomic::{AtomicU64, Ordering};

/// One number that a single worker writes.
#[derive(Debug, Default)]
pub struct Counter(AtomicU64);

impl Counter {
    /// The number.
    pub fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }

    pub(crate) fn set(&self, value: u64) {
        self.0.store(value, Ordering::Relaxed);
    }

    pub(crate) fn add(&self, more: u64) {
        self.set(self.get() + more);
    }
}

/// A worker's counters.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Counters {
    /// Objects in its Index, on the first shelf.
    pub objects: Counter,
    /// Updates that its Entrance took.
    pub updates: Counter,
    /// Queries that its Entrance routed.
    pub queries: Counter,
    /// Rounds that queries took after their first.
    pub later_rounds: Counter,
    /// The most rounds that one query took.
    pub most_rounds: Counter,
    /// Searches that its Index ran.
    pub probes: Counter,
    /// Standing queries that it keeps.
    pub standing: Counter,
    /// Times that it has asked one of them.
    pub evaluated: Counter,
    /// Runs of inner points that its Gorder joins have read for an outer point.
    pub blocks_joined: Counter,
    /// Those that they have pruned.
    pub blocks_pruned: Counter,
    /// Parts that its Index split.
    pub splits: Counter,
    /// Parts that its Index merged.
    pub merges: Counter,
    /// Times that parts passed between workers. The same on every worker.
    pub handovers: Counter,
}
