//! Searching a short sorted list by counting.
//!
//! A binary search is a chain of dependent loads. Counting the smaller values of a few whole cache
//! lines takes two steps, each a few vector comparisons.

use std::fmt::Debug;

use bytemuck::{Pod, Zeroable};
use fearless_simd::{Simd, f64x8, prelude::*};
use prefetch_index::prefetch_index;

const GROUP: usize = 16;
/// Past this many groups in the summary, counting them all is slower than bisecting.
const MOST_COUNTED: usize = 8;

#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C, align(64))]
struct SeparatorGroup([f64; GROUP]);

impl SeparatorGroup {
    #[inline(always)]
    fn prefetch(&self) {
        prefetch_index(&self.0[..], 0);
        prefetch_index(&self.0[..], 8);
    }

    #[inline(always)]
    fn below<S: Simd>(&self, simd: S, value: f64) -> usize {
        let low = f64x8::from_slice(simd, &self.0[..8]).simd_lt(value).to_bitmask();
        let high = f64x8::from_slice(simd, &self.0[8..]).simd_lt(value).to_bitmask();
        (low | high << 8).count_ones() as usize
    }
}

/// Ascending values.
#[derive(Clone, Debug, Default)]
pub(crate) struct Separators {
    /// The last value of each full group, and then the values. Both end in infinities.
    groups: Vec<SeparatorGroup>,
    summary: usize,
    len: usize,
}

impl Separators {
    pub fn fill(&mut self, values: impl ExactSizeIterator<Item = f64>) {
        self.len = values.len();
        let groups = self.len / GROUP + 1;
        self.summary = groups.div_ceil(GROUP);
        self.groups.clear();
        self.groups.resize(self.summary + groups, SeparatorGroup([f64::INFINITY; GROUP]));
        values.enumerate().for_each(|(i, value)| self.set(i, value));
    }

    #[inline]
    pub fn set(&mut self, i: usize, value: f64) {
        let group = i / GROUP;
        self.groups[self.summary + group].0[i % GROUP] = value;
        if i % GROUP == GROUP - 1 {
            self.groups[group / GROUP].0[group % GROUP] = value;
        }
    }

    #[inline(always)]
    pub fn values(&self) -> &[f64] {
        &bytemuck::cast_slice(&self.groups[self.summary..])[..self.len]
    }

    /// How many groups lie wholly below `value`.
    #[inline(always)]
    fn groups_below<S: Simd>(&self, simd: S, value: f64) -> usize {
        let summary = &self.groups[..self.summary];
        if summary.len() > MOST_COUNTED {
            return bytemuck::cast_slice(summary).partition_point(|&last: &f64| last < value);
        }
        let mut groups = 0;
        for group in summary {
            groups += group.below(simd, value);
        }
        groups
    }

    /// How many values are below `value`.
    #[inline(always)]
    pub fn below<S: Simd>(&self, simd: S, value: f64) -> usize {
        let group = self.groups_below(simd, value);
        match self.groups.get(self.summary + group) {
            Some(values) => group * GROUP + values.below(simd, value),
            None => 0,
        }
    }

    /// How many values are at most `value`, given that the first `known` are.
    #[inline(always)]
    pub fn at_most<S: Simd>(&self, simd: S, value: f64, known: usize) -> usize {
        let rest = &self.values()[known..];
        let Some(next) = rest.first_chunk::<8>() else {
            return known + rest.partition_point(|&separator| separator <= value);
        };
        match f64x8::from_slice(simd, next).simd_le(value).to_bitmask().count_ones() {
            8 => self.below(simd, value.next_up()),
            count => known + count as usize,
        }
    }

    /// Starts to load what a search for `value` will read.
    #[inline(always)]
    pub fn prefetch_near<S: Simd>(&self, simd: S, value: f64) {
        if let Some(group) = self.groups.get(self.summary + self.groups_below(simd, value)) {
            group.prefetch();
        }
    }

    #[inline]
    pub fn prefetch_all(&self) {
        for group in self.groups.iter().take(128) {
            group.prefetch();
        }
    }
}
