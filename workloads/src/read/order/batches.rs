//! Streams of rows that have times.

use nearflow_model::EventTime;
use nearflow_model::flat::Flat;

use crate::read::error::ReadError;

/// Rows that were put in order are passed on in batches of this many.
pub(super) const BATCH_ROWS: usize = 8192;

/// A batch of rows that have times.
pub trait TimedRows: Default + Flat + Send + Sync + 'static {
    /// The number of rows.
    fn len(&self) -> usize;
    /// Whether there are none.
    fn is_empty(&self) -> bool {
        self.len() == 0
    }
    /// The time of a row.
    fn time(&self, row: usize) -> EventTime;
    /// Adds a row of another batch.
    fn copy(&mut self, from: &Self, row: usize);
}

pub(crate) struct TimedBatch<R> {
    pub rows: R,
    /// No row after these is earlier than this, unless it arrives late on a live stream.
    pub watermark: EventTime,
}

pub(crate) type TimedBatches<R> = Box<dyn Iterator<Item = Result<TimedBatch<R>, ReadError>> + Send>;

/// Passes on rows that should be in order, and fails with `fault` if they are not.
pub(crate) fn verify_order<R: TimedRows>(
    batches: TimedBatches<R>,
    fault: impl Fn() -> ReadError + Send + 'static,
) -> TimedBatches<R> {
    let mut watermark = EventTime::START;
    Box::new(batches.map(move |batch| {
        let rows = batch?.rows;
        for time in (0..rows.len()).map(|row| rows.time(row)) {
            if std::mem::replace(&mut watermark, time) > time {
                return Err(fault());
            }
        }
        Ok(TimedBatch { rows, watermark })
    }))
}
