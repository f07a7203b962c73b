//! Sharing one batch among workers without copying it.

use std::fmt::Debug;
use std::ops::Range;
use std::sync::Arc;

use crate::alike_updates::AlikeUpdates;
use crate::event_time::EventTime;
use crate::query_rows::QueryRows;
use crate::update_rows::UpdateRows;

/// Some rows of a batch, so that several workers can admit one batch without copying it.
#[derive(Debug)]
pub struct BatchSlice<B> {
    /// The batch.
    pub batch: Arc<B>,
    /// For updates that are all alike, these stand in the place of the batch, which is empty.
    pub alike: Option<Arc<AlikeUpdates>>,
    /// The rows.
    pub rows: Range<usize>,
    /// For updates, a promise that no later query is earlier than this, so that objects can
    /// expire while no one asks.
    pub clock: EventTime,
    /// For updates that come between the queries of an epoch, the first version that sees each of
    /// the rows: never zero, and never less than the one before. Otherwise empty.
    pub versions: Vec<u16>,
    /// How many rows come in one go with these. The first updates size the tables of ids by it.
    pub expected: usize,
    /// For updates, whether every Entrance reads its own where they lie, and gets no copy. That needs a plain batch
    /// with no runs or versions, and a dataflow of one process with no fences.
    pub is_shared: bool,
}

impl<B> BatchSlice<B> {
    /// The first `length` rows of a batch, with no promise about time.
    pub fn new(batch: B, length: usize) -> Self {
        Self::of_rows(Arc::new(batch), 0..length)
    }

    /// Any rows of a batch, likewise.
    pub fn of_rows(batch: Arc<B>, rows: Range<usize>) -> Self {
        let (expected, clock) = (rows.len(), EventTime::START);
        Self { batch, alike: None, rows, clock, versions: Vec::new(), expected, is_shared: false }
    }

    /// Other rows of the same batch. If these have versions, those must be among them.
    pub fn with_rows(&self, rows: Range<usize>) -> Self {
        let versions = match self.versions[..] {
            [] => Vec::new(),
            _ => self.versions[rows.start - self.rows.start..][..rows.len()].to_vec(),
        };
        Self { batch: Arc::clone(&self.batch), alike: self.alike.clone(), rows, versions, ..*self }
    }
}

impl<B> Clone for BatchSlice<B> {
    fn clone(&self) -> Self {
        self.with_rows(self.rows.clone())
    }
}

impl From<UpdateRows> for BatchSlice<UpdateRows> {
    fn from(updates: UpdateRows) -> Self {
        let length = updates.rows.len();
        Self::new(updates, length)
    }
}

impl From<AlikeUpdates> for BatchSlice<UpdateRows> {
    fn from(updates: AlikeUpdates) -> Self {
        let length = updates.objects.len();
        Self { alike: Some(Arc::new(updates)), ..Self::new(UpdateRows::default(), length) }
    }
}

impl From<QueryRows> for BatchSlice<QueryRows> {
    fn from(queries: QueryRows) -> Self {
        let length = queries.count();
        Self::new(queries, length)
    }
}
