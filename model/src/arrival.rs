//! Which of two updates of an object counts, in a service.
//!
//! A service keeps the order of events apart from the time of day. Updates take effect in the order in
//! which they arrive. A date can only make an update that has one give way to a later date. Expiry
//! runs on a [`SteadyTime`], which no step of the wall clock can move. The engine and the data folder
//! both decide by [`Arrival::gives_way`], and so always agree.

use std::fmt::Debug;

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use crate::event_time::EventTime;

/// How far ahead of the time of day an update may be dated.
pub const MOST_AHEAD_NS: i128 = 60 * 1_000_000_000;

/// Nanoseconds on a service's own clock, which never steps back and goes on across restarts.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Pod,
    Zeroable,
    Serialize,
    Deserialize,
)]
#[repr(transparent)]
pub struct SteadyTime(pub u64);

impl SteadyTime {
    /// In the place of a deadline: there is none.
    pub const NONE: Self = Self(0);

    /// The nearest to `time` that is not [`NONE`](Self::NONE).
    #[inline]
    pub fn nearest(time: EventTime) -> Self {
        Self(time.as_nanos().clamp(1, u64::MAX.into()) as u64)
    }

    /// As the engine takes it.
    #[inline]
    pub fn to_event_time(self) -> EventTime {
        EventTime::from_nanos(self.0.into())
    }

    /// This time, `nanoseconds` later.
    #[inline]
    pub fn plus(self, nanoseconds: i128) -> Self {
        Self::nearest(self.to_event_time().plus(nanoseconds))
    }

    /// Whether this is a deadline, and is before `time`.
    #[inline]
    pub fn has_passed(self, time: Self) -> bool {
        self != Self::NONE && self < time
    }
}

/// What a service knew when an update with a date of its own arrived.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Arrival {
    /// The time of day, in nanoseconds since 1970.
    pub time_of_day: i64,
    /// An object that was deleted, or expired, before this is forgotten.
    pub forgotten_before: SteadyTime,
}

impl Arrival {
    /// That of an update without a date, which gives way to nothing.
    pub const UNDATED: Self = Self { time_of_day: 0, forgotten_before: SteadyTime::NONE };

    /// For the time of day and the steady time `now`, where deletes are remembered for `span`.
    pub fn new(time_of_day: EventTime, now: SteadyTime, span: std::time::Duration) -> Self {
        Self {
            time_of_day: time_of_day.as_nanos().clamp(i64::MIN.into(), i64::MAX.into()) as i64,
            forgotten_before: now.plus(-(span.as_nanos() as i128)),
        }
    }

    /// Whether an update of this `date` has no effect on an object whose last update has
    /// `last_date` and `last_deadline`.
    #[inline]
    pub fn gives_way(
        self,
        date: EventTime,
        last_date: EventTime,
        last_deadline: SteadyTime,
    ) -> bool {
        date < last_date
            && self != Self::UNDATED
            // A date that would be refused now came from a clock that has since been set back.
            && last_date.as_nanos() <= i128::from(self.time_of_day) + MOST_AHEAD_NS
            && !last_deadline.has_passed(self.forgotten_before)
    }
}
