//! The leader's clocks, which the others follow, so that the next leader goes on from them.

use nearflow_model::{EventTime, SteadyTime};
use serde::{Deserialize, Serialize};

use super::types::Leadership;
use crate::clock::{LEAST_CLOCK_STEP_NS, SteadyClock};

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct ClockReading {
    pub now: SteadyTime,
    pub time_of_day: i64,
}

pub(super) struct GroupClock {
    steady: SteadyClock,
    /// The time of day less the steady time. It changes only by steps, so that a replica which finds an event after
    /// a restart gives it the time that the others did.
    offset_ns: i128,
    /// Whose clock this was last set by. It is never ahead of that one.
    source: Option<Leadership>,
}

impl GroupClock {
    pub fn starting_at(now: SteadyTime) -> Self {
        let offset_ns = EventTime::now().as_nanos() - i128::from(now.0);
        Self { steady: SteadyClock::starting_at(now), offset_ns, source: None }
    }

    /// On the leader: the clocks, with the steady one at `least` or later.
    pub fn read(&mut self, least: SteadyTime) -> ClockReading {
        self.steady.catch_up(least);
        let now = self.steady.running();
        let offset_ns = EventTime::now().as_nanos() - i128::from(now.0);
        if offset_ns.abs_diff(self.offset_ns) > LEAST_CLOCK_STEP_NS.into() {
            self.offset_ns = offset_ns;
        }
        let time_of_day =
            (i128::from(now.0) + self.offset_ns).clamp(i64::MIN.into(), i64::MAX.into());
        ClockReading { now, time_of_day: time_of_day as i64 }
    }

    pub fn follow(&mut self, leader: Leadership, ClockReading { now, time_of_day }: ClockReading) {
        let offset_ns = i128::from(time_of_day) - i128::from(now.0);
        *self = Self { steady: SteadyClock::starting_at(now), offset_ns, source: Some(leader) };
    }

    /// The least that the steady clock of `leader` now shows, if this replica is that one or has heard it.
    pub fn least_at(&self, leader: Leadership, is_own: bool) -> Option<SteadyTime> {
        (is_own || self.source == Some(leader)).then(|| self.steady.running())
    }
}
