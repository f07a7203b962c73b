//! Times as callers give them.

use std::fmt::Debug;
use std::time::{Duration, SystemTime};

use bytemuck::{Pod, Zeroable};

/// About 38 million years, so that a time plus a span fits 96 bits.
pub(crate) const LIMIT_NS: i128 = 1 << 80;

/// A moment, in nanoseconds since 1970 or since any origin that all events share.
///
/// Values beyond 38 million years either way are clamped. The default is before all of them.
///
/// ```
/// use std::time::{Duration, SystemTime};
///
/// use nearflow::Time;
///
/// assert_eq!(Time::from_secs(90), Time::from_millis(90_000));
/// let from_clock = Time::from(SystemTime::UNIX_EPOCH + Duration::from_secs(90));
/// assert_eq!(from_clock.as_nanos(), 90_000_000_000);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Pod, Zeroable)]
#[repr(transparent)]
pub struct Time(i128);

impl Default for Time {
    fn default() -> Self {
        Self(-4 * LIMIT_NS)
    }
}

impl Time {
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
}

impl From<SystemTime> for Time {
    fn from(time: SystemTime) -> Self {
        let nanoseconds = |span: Duration| span.as_nanos() as i128;
        let since = time.duration_since(SystemTime::UNIX_EPOCH);
        Self::from_nanos(since.map_or_else(|early| -nanoseconds(early.duration()), nanoseconds))
    }
}
