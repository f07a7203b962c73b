//! What the operators need of a store, so that they know nothing of disks.

use std::fmt::Debug;

use nearflow_spatial::{HitSpan, Hits, Point, Search, Slabs, Space};

use crate::error::Error;

/// One process's shard of a point set that is searched where it lies. Its workers share it.
pub trait StoredIndex: Debug + Send + Sync {
    /// The space of its points.
    fn space(&self) -> Space;

    /// The region of each process's shard.
    fn shards(&self) -> Slabs;

    /// A hash of all the updates that it has had, which is the same for all shards.
    fn digest(&self) -> u64;

    /// Where an object is, on whichever shard.
    fn locate(&self, id: &[u8]) -> Result<Option<Point>, Error>;

    /// As [`LocalIndex::search`](nearflow_spatial::LocalIndex::search), for queries with this
    /// [`Selector`](crate::Selector).
    fn search(
        &self,
        selector: &[u8],
        searches: &[Search],
        buffers: &mut [Hits],
        spans: &mut [HitSpan],
    ) -> Result<ReadCounts, Error>;
}

/// What some searches read from a store.
#[derive(Clone, Copy, Debug, Default)]
pub struct ReadCounts {
    /// Cells of the table that finds rows.
    pub cells: u64,
    /// Rows of points.
    pub rows: u64,
    /// The points in them.
    pub points: u64,
}
