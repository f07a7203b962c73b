//! The time that an index's objects expire by, and that dates an update which has none.

use std::time::Instant;

use nearflow_model::EventTime;

#[derive(Clone, Copy, Default)]
pub struct IndexClock {
    latest: Option<EventTime>,
    /// Once it runs by itself: the time of day at a moment of the steady clock.
    started: Option<(Instant, EventTime)>,
}

impl IndexClock {
    /// Before every time, if none has been given.
    pub fn now(&mut self) -> EventTime {
        let running =
            self.started.map(|(moment, time)| time.plus(moment.elapsed().as_nanos() as i128));
        self.latest = self.latest.max(running);
        self.latest.unwrap_or(EventTime::START)
    }

    pub fn advance_to(&mut self, time: EventTime) {
        self.latest = self.latest.max(Some(time));
    }

    /// Has it follow the time of day, unless a time has been given.
    pub fn start_unless_set(&mut self) {
        if self.latest.is_none() {
            self.started = Some((Instant::now(), EventTime::now()));
        }
    }
}
