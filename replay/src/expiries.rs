//! When the updates that were sent can expire, so that `watch` knows which ticks it may skip.

use std::collections::VecDeque;
use std::time::Duration;

use nearflow_model::{EventTime, UpdateRow};

pub(crate) struct Expiries {
    ttl_ns: i128,
    /// The first and last time of each run of updates that has not all expired, in order.
    runs: VecDeque<(EventTime, EventTime)>,
}

impl Expiries {
    pub fn new(ttl: Duration) -> Self {
        Self { ttl_ns: ttl.as_nanos() as i128, runs: VecDeque::new() }
    }

    /// Notes a run of updates, and forgets those that had all expired by `now`.
    pub fn note(&mut self, updates: &[UpdateRow], now: EventTime) {
        let times = || updates.iter().map(|row| row.time).filter(|time| time.is_given());
        if let Some(run) = times().min().zip(times().max()) {
            self.runs.insert(self.runs.partition_point(|other| *other < run), run);
        }
        while self.runs.front().is_some_and(|run| run.1.plus(self.ttl_ns) < now) {
            self.runs.pop_front();
        }
    }

    /// No object that is still seen at `now` vanishes before this time.
    pub fn next(&self, now: EventTime) -> Option<EventTime> {
        let run = self.runs.iter().find(|run| run.1.plus(self.ttl_ns) >= now)?;
        Some(run.0.plus(self.ttl_ns + 1))
    }
}
