//! The work and the memory that requests will take, counted in hits.

use std::iter::Sum;
use std::ops::{Add, AddAssign};

/// Up to this k, the vector kernel makes a hit several times cheaper, and k is a good guide.
const SMALL_K: usize = 128;

#[derive(Clone, Copy, Debug, Default)]
pub struct HitCount {
    /// Going by the client's last answers. Work is shared out by this.
    pub expected: usize,
    /// If every query had all its k. Memory is bounded by this.
    pub most: usize,
}

impl HitCount {
    /// What one client may send at once, and what the engine takes at once from the busy clients.
    /// That is a few milliseconds of work.
    pub const FULL_BATCH: Self = Self { expected: 1 << 14, most: 1 << 20 };
    /// Requests below this need not wait their turn.
    pub const LIGHT: Self = Self { expected: 1 << 10, most: 1 << 16 };
    /// Starting or ending a watch. Its answer is paced by the engine.
    pub const WATCH_COMMAND: Self = Self { expected: 4, most: 0 };
    /// A run of commands for fences, which reads every object.
    pub const FENCE_RUN: Self = Self { expected: 1 << 12, most: 0 };

    /// For a query that wants `k`, from a client whose answers have lately had up to `usual` hits.
    pub fn of_query(k: usize, usual: usize) -> Self {
        Self { expected: 1 + if k <= SMALL_K { k / 4 } else { k.min(usual) }, most: k }
    }

    /// For reading and preparing a polygon of this many bytes.
    pub fn of_polygon(bytes: usize) -> Self {
        Self { expected: bytes / 64, most: bytes / 16 }
    }

    /// For a command that goes through at most this many keys or members, without the engine.
    pub fn of_listing(most: usize) -> Self {
        Self { expected: most.min(Self::FULL_BATCH.expected), most: 0 }
    }

    pub fn reaches(self, limit: Self) -> bool {
        self.expected >= limit.expected || self.most >= limit.most
    }
}

impl Add for HitCount {
    type Output = Self;

    fn add(self, more: Self) -> Self {
        Self { expected: self.expected + more.expected, most: self.most + more.most }
    }
}

impl AddAssign for HitCount {
    fn add_assign(&mut self, more: Self) {
        *self = *self + more;
    }
}

impl Sum for HitCount {
    fn sum<I: Iterator<Item = Self>>(counts: I) -> Self {
        counts.fold(Self::default(), Add::add)
    }
}
