//! A live stream: each row is held until the stream's time is `lateness` past it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use nearflow_model::EventTime;

use super::batches::{TimedBatch, TimedBatches, TimedRows};
use super::leaps::StreamTime;
use crate::read::status::{ReadStatus, WarningCounts};

/// If `is_awaited`, the sender may wait for the outcome of one row before it sends the next. So a
/// leap is doubted only by the rows that have come with it.
pub(crate) fn live<R: TimedRows>(
    batches: TimedBatches<R>,
    lateness: Duration,
    is_awaited: bool,
    status: Arc<ReadStatus>,
) -> TimedBatches<R> {
    let lateness = lateness.as_nanos() as i128;
    let (held, time) = (BTreeMap::new(), StreamTime::new(lateness));
    let mut live =
        Live { held, arrivals: 0, time, lateness, watermark: EventTime::START, has_times: false };
    Box::new(batches.map(Some).chain([None]).map(move |batch| {
        let mut out = R::default();
        match batch.transpose()? {
            Some(batch) => {
                status.add(live.take(&Arc::new(batch.rows), &mut out));
                if is_awaited {
                    live.time.confirm();
                    live.advance(&mut out);
                }
            }
            None => live.release(EventTime::END, &mut out),
        }
        Ok(TimedBatch { rows: out, watermark: live.watermark })
    }))
}

struct Live<R> {
    /// By time, and then in order of arrival.
    held: BTreeMap<(EventTime, u64), (Arc<R>, usize)>,
    arrivals: u64,
    time: StreamTime,
    lateness: i128,
    watermark: EventTime,
    has_times: bool,
}

impl<R: TimedRows> Live<R> {
    /// Goes row by row, so that the outcome does not depend on how the rows were batched.
    fn take(&mut self, rows: &Arc<R>, out: &mut R) -> WarningCounts {
        let mut counts = WarningCounts::default();
        for (row, time) in (0..rows.len()).map(|row| (row, rows.time(row))) {
            if time.is_given() {
                counts.late += u64::from(time < self.watermark);
                self.has_times = true;
                self.time.note(time, &mut counts);
                // A confirmed leap may pass this row, which must then keep its place.
                self.release(self.due().min(time).max(self.watermark), out);
            }
            // Untimed queries come after the timed, if the stream has shown any.
            if time <= self.watermark || time == EventTime::END && !self.has_times {
                out.copy(rows, row);
            } else if self.time.is_waiting() {
                // It may be held for good, and must not keep its whole batch.
                let mut own = R::default();
                own.copy(rows, row);
                self.hold(time, Arc::new(own), 0);
            } else {
                self.hold(time, Arc::clone(rows), row);
            }
            self.advance(out);
        }
        counts
    }

    fn hold(&mut self, time: EventTime, rows: Arc<R>, row: usize) {
        self.arrivals += 1;
        self.held.insert((time, self.arrivals), (rows, row));
    }

    /// The time up to which rows need wait no longer.
    fn due(&self) -> EventTime {
        self.time.latest.map_or(EventTime::START, |latest| latest.plus(-self.lateness))
    }

    fn advance(&mut self, out: &mut R) {
        if self.due() > self.watermark {
            self.release(self.due(), out);
        }
    }

    fn release(&mut self, watermark: EventTime, out: &mut R) {
        self.watermark = watermark;
        while let Some(first) = self.held.first_entry().filter(|first| first.key().0 <= watermark) {
            let (rows, row) = first.remove();
            out.copy(&rows, row);
        }
    }
}
