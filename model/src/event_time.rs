//! Times as the engine has them, where an event may also be without one.

use std::fmt::Debug;

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use crate::flat_fields;
use crate::time::{LIMIT_NS, Time};

/// A [`Time`], or one of two marks for an event that has none.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Pod, Zeroable, Serialize, Deserialize,
)]
#[repr(transparent)]
pub struct EventTime(i128);

flat_fields!(EventTime { 0 });

impl Default for EventTime {
    fn default() -> Self {
        Self::START
    }
}

impl EventTime {
    /// Before every other time: the time of an update that has none.
    pub const START: Self = Self(-4 * LIMIT_NS);
    /// After every other time: the time of a query that has none.
    pub const END: Self = Self(4 * LIMIT_NS);

    /// A caller's time.
    #[inline]
    pub fn of(time: Time) -> Self {
        Self(time.as_nanos())
    }

    /// The time of day by this host's clock.
    pub fn now() -> Self {
        Self::of(std::time::SystemTime::now().into())
    }

    /// From whole seconds.
    pub fn from_secs(seconds: i64) -> Self {
        Self::of(Time::from_secs(seconds))
    }

    /// From nanoseconds, clamped as a [`Time`] is.
    #[inline]
    pub fn from_nanos(nanoseconds: i128) -> Self {
        Self::of(Time::from_nanos(nanoseconds))
    }

    /// In nanoseconds.
    #[inline]
    pub fn as_nanos(self) -> i128 {
        self.0
    }

    /// Whether this is a real time, and not one of the marks.
    #[inline]
    pub fn is_given(self) -> bool {
        Self::START < self && self < Self::END
    }

    /// This time, `nanoseconds` later.
    #[inline]
    pub fn plus(self, nanoseconds: i128) -> Self {
        Self(self.0 + nanoseconds.clamp(-2 * LIMIT_NS, 2 * LIMIT_NS))
    }

    /// The time in 96 bits, for tables in which each byte counts. The order is kept.
    #[inline]
    pub fn pack(self) -> (i64, u32) {
        ((self.0 >> 32) as i64, self.0 as u32)
    }

    /// The inverse of [`pack`](Self::pack).
    #[inline]
    pub fn unpack((high, low): (i64, u32)) -> Self {
        Self(i128::from(high) << 32 | i128::from(low))
    }
}
