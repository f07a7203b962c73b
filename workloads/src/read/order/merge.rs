//! Merging ordered streams. Among equal times, an earlier stream comes first.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use nearflow_model::EventTime;

use super::batches::{BATCH_ROWS, TimedBatch, TimedBatches, TimedRows};
use super::cursor::Cursor;
use crate::read::error::ReadError;

pub(crate) fn merge<R: TimedRows>(mut streams: Vec<TimedBatches<R>>) -> TimedBatches<R> {
    if streams.len() == 1 {
        return streams.remove(0);
    }
    let queue = (0..streams.len()).map(|stream| Reverse((EventTime::START, stream))).collect();
    let mut merge = Merge { cursors: streams.into_iter().map(Cursor::new).collect(), queue };
    Box::new(std::iter::from_fn(move || merge.batch().transpose()))
}

struct Merge<R> {
    cursors: Vec<Cursor<R>>,
    /// Each unfinished stream, by its horizon.
    queue: BinaryHeap<Reverse<(EventTime, usize)>>,
}

impl<R: TimedRows> Merge<R> {
    fn batch(&mut self) -> Result<Option<TimedBatch<R>>, ReadError> {
        let (mut rows, mut has_waited) = (R::default(), false);
        while let Some(&Reverse((watermark, stream))) = self.queue.peek() {
            let cursor = &mut self.cursors[stream];
            // A live stream may keep us waiting, so whatever is known goes out first.
            let must_wait = cursor.ready().is_none();
            if rows.len() >= BATCH_ROWS || must_wait && (has_waited || !rows.is_empty()) {
                return Ok(Some(TimedBatch { rows, watermark }));
            }
            self.queue.pop();
            if must_wait {
                cursor.wait()?;
                has_waited = true;
            } else {
                let rival = self.queue.peek().map_or((EventTime::END, usize::MAX), |rival| rival.0);
                let (from, taken) =
                    cursor.take_ready(|from, row| (from.time(row), stream) <= rival);
                taken.for_each(|row| rows.copy(&from, row));
            }
            self.queue.extend(cursor.horizon().map(|horizon| Reverse((horizon, stream))));
        }
        Ok((!rows.is_empty()).then_some(TimedBatch { rows, watermark: EventTime::END }))
    }
}
