//! What one worker's operators have done, readable from any thread.

use std::fmt::Debug;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::map_sampler::MapSampler;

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

macro_rules! counters {
    ($($(#[$about:meta])* $name:ident,)*) => {
        /// A worker's counters.
        #[derive(Debug, Default)]
        pub struct Counters {
            $($(#[$about])* pub $name: Counter,)*
            /// What it shows the live map.
            pub map_sampler: MapSampler,
        }

        impl Counters {
            /// Each counter with its name.
            pub fn named(&self) -> impl Iterator<Item = (&'static str, &Counter)> {
                [$((stringify!($name), &self.$name)),*].into_iter()
            }
        }
    };
}

counters! {
    /// Objects in its Index, in the first family.
    objects,
    /// Objects that are present in its Entrance.
    present,
    /// Updates that its Entrance took.
    updates,
    /// Queries that its Entrance routed.
    queries,
    /// Snapshots that shared an epoch with an earlier one. The same on every worker.
    versions,
    /// Rounds that queries took after their first.
    later_rounds,
    /// The most rounds that one query took.
    most_rounds,
    /// Searches that its Index ran.
    searches,
    /// Those of them whose replies went to another worker's Radius or Merge.
    remote_searches,
    /// Requests that its Index passed on towards another.
    hops,
    /// The bytes of the requests that its Index received, each at its full size, and of its replies.
    query_bytes,
    /// Cells that its Index read.
    cells_read,
    /// Rows of points that it read from a store.
    rows_read,
    /// The points in them.
    points_read,
    /// Standing queries that it keeps.
    standing,
    /// Times that it has asked one of them.
    evaluated,
    /// The changes of their answers.
    changes,
    /// Runs of inner points that its Gorder joins have read for an outer point.
    blocks_joined,
    /// Those that they have pruned.
    blocks_pruned,
    /// Strips that its Index split.
    splits,
    /// Strips that its Index merged.
    merges,
    /// Times that objects passed between workers. The same on every worker.
    handovers,
}
