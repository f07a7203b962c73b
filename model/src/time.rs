//! The time of an event.

use std::time::{Duration, SystemTime};

use bytemuck::{Pod, Zeroable};

use crate::flat_fields;

/// About 38 million years, so that a time plus a span fits 96 bits.
const LIMIT_NS: i128 = 1 << 80;

/// A moment, in nanoseconds since 1970 or since any origin that all events share.
///
/// Values beyond 38 million years either way are clamped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Pod, Zeroable)]
#[repr(transparent)]
pub struct Time(i128);

flat_fields!(Time { 0 });

impl Default for Time {
    fn default() -> Self {
        Self::START
    }
}

impl Time {
    /// Before every other time: the time of an update that has none.
    #[doc(hidden)]
    pub const START: Self = Self(-4 * LIMIT_NS);
    /// After every other time: the time of a query that has none.
    #[doc(hidden)]
    pub const END: Self = Self(4 * LIMIT_NS);

    /// From whole seconds.
    pub fn from_secs(seconds: i64) -> Self {
        Self::from_nanos(i128::from(seconds) * 1_000_000_000)
    }

    /// From whole milliseconds.
    pub fn from_millis(milliseconds: i64) -> Self {
        Self::from_nanos(i128::from(milliseconds) * 1_000_000)
    }

    /// From nanoseconds.
    #[inline]
    pub fn from_nanos(nanoseconds: i128) -> Self {
        Self(nanoseconds.clamp(-LIMIT_NS, LIMIT_NS))
    }

    /// In nanoseconds.
    #[inline]
    pub fn as_nanos(self) -> i128 {
        self.0
    }

    /// Whether this is a real time, and not the mark of an event without one.
    #[doc(hidden)]
    #[inline]
    pub fn is_given(self) -> bool {
        Self::START < self && self < Self::END
    }

    /// This time, `nanoseconds` later.
    #[doc(hidden)]
    #[inline]
    pub fn plus(self, nanoseconds: i128) -> Self {
        Self(self.0 + nanoseconds.clamp(-2 * LIMIT_NS, 2 * LIMIT_NS))
    }

    /// The time in 96 bits.
    #[doc(hidden)]
    #[inline]
    pub fn pack(self) -> (i64, u32) {
        ((self.0 >> 32) as i64, self.0 as u32)
    }

    /// The inverse of [`pack`](Self::pack).
    #[doc(hidden)]
    #[inline]
    pub fn unpack((high, low): (i64, u32)) -> Self {
        Self(i128::from(high) << 32 | i128::from(low))
    }
}

impl From<SystemTime> for Time {
    fn from(time: SystemTime) -> Self {
        let nanoseconds = |span: Duration| span.as_nanos() as i128;
        let since = time.duration_since(SystemTime::UNIX_EPOCH);
        Self::from_nanos(since.map_or_else(|early| -nanoseconds(early.duration()), nanoseconds))
    }
}
