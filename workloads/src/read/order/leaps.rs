//! Rows that are dated far ahead of the others, as a clock's fault leaves them.

use std::sync::Arc;

use nearflow_model::EventTime;

use super::batches::{TimedBatches, TimedRows};
use crate::read::status::{ReadStatus, WarningCounts};

/// A step of a stream's time that is longer than this is a leap.
pub(super) const DAY_NANOS: i128 = 86_400 * 1_000_000_000;
/// How many further rows must leap too, one after the other, for a leap to count.
const CONFIRMING_ROWS: usize = 2;

/// The time of a live stream, which follows a leap only once later rows confirm it.
pub(super) struct StreamTime {
    pub latest: Option<EventTime>,
    /// The times of the latest rows, while all of them are leaps.
    pending: Vec<EventTime>,
    longest_step: i128,
}

impl StreamTime {
    /// Rows that are out of order by up to `lateness` are expected, and so are no leap.
    pub fn new(lateness: i128) -> Self {
        Self { latest: None, pending: Vec::new(), longest_step: lateness.max(DAY_NANOS) }
    }

    fn is_leap(&self, time: EventTime) -> bool {
        // The first row has only the clock to be ahead of.
        time > self.latest.unwrap_or_else(EventTime::now).plus(self.longest_step)
    }

    /// Hears a row's time, and counts in `counts` the leaps that it shows to be false.
    #[inline]
    pub fn note(&mut self, time: EventTime, counts: &mut WarningCounts) {
        if !self.is_leap(time) {
            self.pending.drain(..).for_each(|leap| counts.add_far_ahead(1, leap));
            self.latest = self.latest.max(Some(time));
            return;
        }
        self.pending.push(time);
        if self.pending.len() > CONFIRMING_ROWS {
            // They agree only that it is as late as the earliest.
            self.pending.sort_unstable();
            self.latest = Some(self.pending.remove(0));
            while self.pending.first().is_some_and(|&next| !self.is_leap(next)) {
                self.latest = Some(self.pending.remove(0));
            }
        }
    }

    pub fn is_waiting(&self) -> bool {
        !self.pending.is_empty()
    }

    /// Follows the leaps that are still in doubt.
    pub fn confirm(&mut self) {
        self.latest = self.latest.max(self.pending.drain(..).max());
    }
}

/// Passes on a file's rows, which are in order. Warns if the last few come after a leap that is
/// longer than all the time before it.
pub(crate) fn warn_of_last_leap<R: TimedRows>(
    batches: TimedBatches<R>,
    status: Arc<ReadStatus>,
) -> TimedBatches<R> {
    let (mut span, mut rows, mut leap) = (None::<(i128, i128)>, 0_u64, None::<(u64, EventTime)>);
    Box::new(batches.map(Some).chain([None]).filter_map(move |batch| {
        let Some(batch) = batch else {
            let (before, time) = leap?;
            let (mut counts, after) = (WarningCounts::default(), rows - before);
            if after < before && after <= (before / 100).max(CONFIRMING_ROWS as u64) {
                counts.add_far_ahead(after, time);
            }
            status.add(counts);
            return None;
        };
        let Ok(own) = batch.as_ref().map(|batch| &batch.rows) else { return Some(batch) };
        let end = own.len().checked_sub(1).map(|last| own.time(last)).filter(|end| end.is_given());
        if let (Some((_, last)), Some(end)) = (&mut span, end)
            && end.as_nanos() - *last <= DAY_NANOS
        {
            (*last, rows) = (end.as_nanos(), rows + own.len() as u64);
            return Some(batch);
        }
        for time in (0..own.len()).map(|row| own.time(row)).filter(|time| time.is_given()) {
            let (first, last) = span.get_or_insert((time.as_nanos(), time.as_nanos()));
            if time.as_nanos() - *last > DAY_NANOS.max(*last - *first) {
                leap = Some((rows, time));
            }
            (*last, rows) = (time.as_nanos(), rows + 1);
        }
        Some(batch)
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The stream's day after each row, and the leaps that were false.
    fn follow(days: &[i64]) -> (Vec<i64>, u64) {
        let (mut stream, mut counts) = (StreamTime::new(0), WarningCounts::default());
        let step = |&day: &i64| {
            stream.note(EventTime::from_secs(day * 86_400), &mut counts);
            stream.latest.map_or(-1, |time| (time.as_nanos() / DAY_NANOS) as i64)
        };
        (days.iter().map(step).collect(), counts.far_ahead)
    }

    #[test]
    fn a_leap_counts_once_two_more_rows_confirm_it() {
        assert_eq!(follow(&[0, 1, 2]), (vec![0, 1, 2], 0));
        assert_eq!(follow(&[0, 3650, 3650, 1]), (vec![0, 0, 0, 1], 2));
        assert_eq!(follow(&[0, 5, 5, 5]), (vec![0, 0, 0, 5], 0));
        assert_eq!(follow(&[0, 3650, 5, 5, 5]), (vec![0, 0, 0, 5, 5], 1));
        assert_eq!(follow(&[0, 7, 14, 21, 28]), (vec![0, 0, 0, 7, 14], 0));
        assert_eq!(follow(&[1_000_000, 0, 1]), (vec![-1, 0, 1], 1));
    }
}
