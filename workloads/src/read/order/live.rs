//! A live stream: each row is held until the stream's time is `lateness` past it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use nearflow_model::EventTime;

use super::batches::{TimedBatch, TimedBatches, TimedRows};
use crate::read::status::{ReadStatus, WarningCounts};

pub(crate) fn live<R: TimedRows>(
    batches: TimedBatches<R>,
    lateness: Duration,
    status: Arc<ReadStatus>,
) -> TimedBatches<R> {
    let mut live =
        Live { held: BTreeMap::new(), arrivals: 0, watermark: EventTime::START, has_times: false };
    let lateness = lateness.as_nanos() as i128;
    Box::new(batches.map(Some).chain([None]).map(move |batch| {
        let mut out = R::default();
        match batch.transpose()? {
            Some(batch) => {
                let late = live.take(&Arc::new(batch.rows), lateness, &mut out);
                status.add(WarningCounts { late, ..WarningCounts::default() });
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
    watermark: EventTime,
    has_times: bool,
}

impl<R: TimedRows> Live<R> {
    /// Goes row by row, so that the outcome does not depend on how the rows were batched. Returns
    /// how many were late.
    fn take(&mut self, rows: &Arc<R>, lateness: i128, out: &mut R) -> u64 {
        let mut late = 0;
        for (row, time) in (0..rows.len()).map(|row| (row, rows.time(row))) {
            if time.is_given() {
                late += u64::from(time < self.watermark);
                self.has_times = true;
                self.release(time.plus(-lateness).max(self.watermark), out);
            }
            // Untimed queries come after the timed, if the stream has shown any.
            if time <= self.watermark || time == EventTime::END && !self.has_times {
                out.copy(rows, row);
            } else {
                self.arrivals += 1;
                self.held.insert((time, self.arrivals), (Arc::clone(rows), row));
            }
        }
        late
    }

    fn release(&mut self, watermark: EventTime, out: &mut R) {
        self.watermark = watermark;
        while let Some(first) = self.held.first_entry().filter(|first| first.key().0 <= watermark) {
            let (rows, row) = first.remove();
            out.copy(&rows, row);
        }
    }
}
