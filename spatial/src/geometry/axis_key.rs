//! The order of positions along one axis, by which strips and slabs are cut.

use std::fmt::Debug;

use bytemuck::{Pod, Zeroable};

/// A position ordered along one axis. The other breaks ties, so that a cut can pass between
/// objects that share a coordinate.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd, Pod, Zeroable)]
#[repr(C)]
pub struct AxisKey {
    /// The coordinate along the axis.
    pub major: f64,
    /// The other coordinate.
    pub minor: f64,
}

impl AxisKey {
    /// Below every position.
    pub const MIN: Self = Self { major: f64::NEG_INFINITY, minor: f64::NEG_INFINITY };
    /// Above every position.
    pub const MAX: Self = Self { major: f64::INFINITY, minor: f64::INFINITY };

    /// The least key above this one.
    pub fn next(self) -> Self {
        Self { major: self.major, minor: self.minor.next_up() }
    }

    /// The total order of keys that hold no NaN.
    #[inline]
    pub fn order(&self, other: &Self) -> std::cmp::Ordering {
        self.partial_cmp(other).unwrap_or(std::cmp::Ordering::Equal)
    }

    /// `<=` without short cuts, and so without a branch.
    #[inline(always)]
    pub(crate) fn is_at_most(self, other: Self) -> bool {
        (self.major < other.major) | (self.major == other.major) & (self.minor <= other.minor)
    }

    /// The last of the ascending `lows` that is at most this key. The first must be.
    #[inline]
    pub fn locate(self, lows: &[AxisKey]) -> usize {
        lows.partition_point(|low| low.is_at_most(self)) - 1
    }
}
