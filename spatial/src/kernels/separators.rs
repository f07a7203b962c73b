//! Searching a short sorted list by counting.
//!
//! A binary search is a long chain of dependent loads. Counting the smaller values of a whole cache
//! line at each level of a tree takes two or three steps, each a vector comparison.
//!
//! The list holds *rough* values: 32-bit offsets from its middle. Rounding keeps their order, but can
//! make two equal. So a range of them may be a little too long, and a tie needs the true values.

use std::fmt::Debug;

use bytemuck::{Pod, Zeroable};
use fearless_simd::{Simd, f32x8, f32x16, mask32x8, mask32x16, prelude::*};
use prefetch_index::prefetch_index;

use crate::geometry::least;
use crate::with_simd;

const GROUP: usize = 16;
/// The most values that are searched for together.
pub(crate) const RUN: usize = u64::BITS as usize;

#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C, align(64))]
struct SeparatorGroup([f32; GROUP]);

/// How many of a group's worth of values are below `rough`, and how many are at most that.
#[inline(always)]
fn counts_until<S: Simd>(simd: S, values: &[f32; GROUP], rough: f32) -> [usize; 2] {
    if S::f32s::LEN == GROUP {
        let all = f32x16::from_slice(simd, values);
        let count = |mask: mask32x16<S>| (mask.to_bitmask() as u32).count_ones() as usize;
        return [count(all.simd_lt(rough)), count(all.simd_le(rough))];
    }
    // Joining the masks of two halves would cost more than counting each.
    let (low, high) =
        (f32x8::from_slice(simd, &values[..8]), f32x8::from_slice(simd, &values[8..]));
    let count = |mask: mask32x8<S>| (mask.to_bitmask() as u32).count_ones() as usize;
    [
        count(low.simd_lt(rough)) + count(high.simd_lt(rough)),
        count(low.simd_le(rough)) + count(high.simd_le(rough)),
    ]
}

#[inline(always)]
fn count_below<S: Simd>(simd: S, values: &[f32; GROUP], rough: f32) -> usize {
    counts_until(simd, values, rough)[0]
}

/// Ascending values.
#[derive(Clone, Debug, Default)]
pub(crate) struct Separators {
    /// Three levels, of which the last has the values. Each other has the last value of each full group
    /// of the next, and the first is left out if that would be none. All end in infinities.
    groups: Vec<SeparatorGroup>,
    /// Where the second level starts, and the third.
    middle: u32,
    leaves: u32,
    origin: f64,
}

impl Separators {
    /// Replaces the values with those that `value` gives for the numbers below `len`.
    pub fn fill(&mut self, len: usize, value: impl Fn(usize) -> f64) {
        let origin = (len > 0).then(|| value(len / 2)).filter(|origin| origin.is_finite());
        let groups = |level: u32| len / GROUP.pow(level) + 1;
        let middle = if groups(2) > 1 { groups(3) } else { 0 };
        (self.middle, self.leaves) = (middle as u32, (middle + groups(2)) as u32);
        self.origin = origin.unwrap_or(0.0);
        self.groups.clear();
        // With one group more, a vector from any value on is within them.
        self.groups
            .resize(self.leaves as usize + groups(1) + 1, SeparatorGroup([f32::INFINITY; GROUP]));
        (0..len).for_each(|i| self.set(i, value(i)));
    }

    #[inline]
    pub fn set(&mut self, mut i: usize, value: f64) {
        let rough = self.rough(value);
        for level in [self.leaves, self.middle, 0] {
            self.groups[level as usize + i / GROUP].0[i % GROUP] = rough;
            if i % GROUP < GROUP - 1 {
                break;
            }
            i /= GROUP;
        }
    }

    /// A value as the list would hold it. This is never the infinity that follows the last.
    #[inline(always)]
    pub fn rough(&self, value: f64) -> f32 {
        least(value - self.origin, f32::MAX.into()) as f32
    }

    /// The `N` rough values from number `first` on, which is at most their count. Infinities follow the last.
    #[inline(always)]
    pub fn run<const N: usize>(&self, first: usize) -> [f32; N] {
        const { assert!(N <= GROUP) };
        let start = self.leaves as usize * GROUP + first;
        let run = bytemuck::cast_slice(&self.groups).get(start..start + N);
        run.and_then(|run| run.try_into().ok()).unwrap_or([f32::INFINITY; N])
    }

    /// How many groups of values lie wholly below `rough`.
    #[inline(always)]
    fn groups_below<S: Simd>(&self, simd: S, rough: f32) -> usize {
        let above = self.upper_groups_below(simd, rough);
        above * GROUP + self.count_in(simd, self.middle as usize + above, rough)
    }

    /// The same for the groups of the second level.
    #[inline(always)]
    fn upper_groups_below<S: Simd>(&self, simd: S, rough: f32) -> usize {
        match self.middle as usize {
            0 => 0,
            1 => self.count_in(simd, 0, rough),
            top => bytemuck::cast_slice(&self.groups[..top])
                .partition_point(|&last: &f32| last < rough),
        }
    }

    #[inline(always)]
    fn count_in<S: Simd>(&self, simd: S, group: usize, rough: f32) -> usize {
        match self.groups.get(group) {
            Some(group) => count_below(simd, &group.0, rough),
            None => 0,
        }
    }

    /// How many rough values are below this one.
    #[inline(always)]
    pub fn below<S: Simd>(&self, simd: S, rough: f32) -> usize {
        let group = self.groups_below(simd, rough);
        group * GROUP + self.count_in(simd, self.leaves as usize + group, rough)
    }

    /// How many true values are below `value`, if no rough one ties with it. Otherwise the error
    /// has how many surely are.
    #[inline(always)]
    pub fn exactly_below<S: Simd>(&self, simd: S, value: f64) -> Result<usize, usize> {
        let rough = self.rough(value);
        let below = self.below(simd, rough);
        if rough < self.run::<1>(below)[0] { Ok(below) } else { Err(below) }
    }

    /// Where each value starts an interval: that of each of the first `count` of `values`, or the first
    /// for one below them all. It may be too early for one that ties, which has its bit set in the mask.
    ///
    /// They go through each level together, so that no step waits for the last.
    #[inline(never)]
    pub fn intervals(&self, values: &[f64; RUN], count: usize) -> ([u32; RUN], u64) {
        let (mut roughs, mut found) = ([0.0; RUN], [0; RUN]);
        let ties = with_simd!(|simd| {
            roughs.iter_mut().zip(values).for_each(|(rough, &value)| *rough = self.rough(value));
            let level = |start: u32| self.groups.get(start as usize..).unwrap_or_default();
            let (middle, leaves) = (level(self.middle), level(self.leaves));
            // So few are sooner compared with all the values at once, one after the other.
            let full_groups = leaves.len().saturating_sub(2);
            if full_groups < count {
                for &last in &bytemuck::cast_slice::<_, f32>(middle)[..full_groups] {
                    found
                        .iter_mut()
                        .zip(&roughs)
                        .for_each(|(found, &rough)| *found += u32::from(last < rough));
                }
            } else {
                for (found, &rough) in found[..count].iter_mut().zip(&roughs) {
                    *found = self.upper_groups_below(simd, rough) as u32;
                }
                for (found, &rough) in found[..count].iter_mut().zip(&roughs) {
                    if let Some(SeparatorGroup(group)) = middle.get(*found as usize) {
                        *found = *found * GROUP as u32 + count_below(simd, group, rough) as u32;
                    }
                }
            }
            let (roughs, found, mut ties) = (&roughs[..count], &mut found[..count], 0);
            for (nth, (found, &rough)) in found.iter_mut().zip(roughs).enumerate() {
                if let Some(SeparatorGroup(group)) = leaves.get(*found as usize) {
                    let below = count_below(simd, group, rough);
                    ties |= u64::from(group[below % GROUP] <= rough) << nth;
                    *found = (*found * GROUP as u32 + below as u32).saturating_sub(1);
                }
            }
            ties
        });
        (found, ties)
    }

    /// The first and the count of some intervals, among which are all that meet the one from `from` to `to`.
    #[inline(always)]
    pub fn covering<S: Simd>(&self, simd: S, from: f64, to: f64) -> (usize, usize) {
        let (first, to) = (self.below(simd, self.rough(from)).saturating_sub(1), self.rough(to));
        let next = f32x8::from_slice(simd, &self.run::<8>(first));
        match next.simd_le(to).to_bitmask().count_ones() {
            8 => (first, self.below(simd, to.next_up()) - first),
            count => (first, count as usize),
        }
    }

    /// [`covering`](Self::covering), if the intervals are among a few around number `near`. It takes one step.
    #[inline(always)]
    pub fn covering_near<S: Simd>(
        &self,
        simd: S,
        [from, to]: [f64; 2],
        near: usize,
    ) -> Option<(usize, usize)> {
        let start = near.saturating_sub(2);
        let around = self.run::<GROUP>(start);
        let below = count_below(simd, &around, self.rough(from));
        let [_, until] = counts_until(simd, &around, self.rough(to));
        (below > 0 && until < GROUP).then(|| (start + below - 1, until + 1 - below))
    }

    /// Starts to load what a search for `value` will read.
    #[inline(always)]
    pub fn prefetch_near<S: Simd>(&self, simd: S, value: f64) {
        let group = self.groups_below(simd, self.rough(value));
        prefetch_index(&self.groups, self.leaves as usize + group);
    }

    #[inline]
    pub fn prefetch_all(&self) {
        (0..self.groups.len().min(256)).for_each(|group| prefetch_index(&self.groups, group));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_search_is_exact_or_says_that_it_is_not_at_every_size_and_scale() {
        let scales: [fn(f64) -> f64; 5] =
            [|n| n, |n| 52.0 + n * 1e-9, |n| (n / 40.0).floor(), |n| n * 1e140, |n| n * 1e-170];
        for len in [0, 1, 15, 16, 17, 255, 256, 600, 4095, 4096, 9000] {
            for (number, scale) in scales.into_iter().enumerate() {
                let (values, mut list) =
                    (Vec::from_iter((0..len).map(|n| scale(n as f64))), Separators::default());
                list.fill(len, |i| values[i]);
                for step in (-3..2 * len as i32 + 3).map(|half| f64::from(half) / 2.0) {
                    let (from, to) = (scale(step), scale(step + step.rem_euclid(13.0)));
                    let below = values.partition_point(|&own| own < from);
                    let end = values.partition_point(|&own| own <= to);
                    let (found, (first, count)) = with_simd!(|simd| (
                        list.exactly_below(simd, from),
                        list.covering(simd, from, to)
                    ));
                    for near in [0, below.saturating_sub(5), below, len] {
                        let nearby = with_simd!(|simd| list.covering_near(simd, [from, to], near));
                        assert!(nearby.is_none_or(|nearby| nearby == (first, count)));
                    }
                    let (intervals, ties) = list.intervals(&[from; RUN], 2);
                    assert_eq!(list.intervals(&[from; RUN], RUN).0[RUN - 1], intervals[1]);
                    assert_eq!(ties, if found.is_ok() { 0 } else { 0b11 });
                    let (Ok(rough) | Err(rough)) = found;
                    assert_eq!(intervals[1] as usize, rough.saturating_sub(1));
                    match found {
                        Ok(found) => assert!(found == below && values.get(below) != Some(&from)),
                        Err(surely) => assert!(surely <= below && surely < len),
                    }
                    assert!(first <= below.saturating_sub(1));
                    assert!((end..=len).contains(&(first + count)));
                    if number == 0 {
                        assert_eq!((first, first + count), (below.saturating_sub(1), end));
                    }
                }
            }
        }
    }
}
