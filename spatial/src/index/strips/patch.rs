//! Changing an ordered strip in place.

use fearless_simd::{Simd, prelude::*};

use super::ordered::{AHEAD, OrderedStrip};
use crate::geometry::Rect;
use crate::kernels::{Block, lanes};
use crate::search::Object;
use crate::strings::StringArena;
use crate::with_simd;

/// How many blocks an insertion looks through, each way, for a gap.
const GAP_SEARCH_BLOCKS: usize = 8;

impl OrderedStrip {
    /// The object's block, unless it ties with a separator.
    #[inline(always)]
    pub(super) fn block_near<S: Simd>(&self, simd: S, object: &Object) -> &Block {
        &self.storage[self.block_of(simd, object.at.key(self.axis).major)]
    }

    #[inline(always)]
    fn object(&self, block: usize, lane: usize) -> Object {
        Object { id: self.storage[block].ids[lane], at: self.storage[block].at(lane) }
    }

    #[inline(always)]
    fn set_first(&mut self, block: usize, first: Object) {
        self.firsts[block] = first;
        self.separators.set(block, first.at.key(self.axis).major);
    }

    /// How many blocks start no later than the object.
    #[inline(always)]
    fn blocks_until<S: Simd>(&self, simd: S, object: &Object, arena: &StringArena) -> usize {
        let major = object.at.key(self.axis).major;
        let below = self.separators.below(simd, major);
        if self.separators.values().get(below) == Some(&major) {
            return self.break_tie(below, object, arena);
        }
        below
    }

    #[inline(never)]
    fn break_tie(&self, below: usize, object: &Object, arena: &StringArena) -> usize {
        let is_reached = |first: &Object| self.order(first, object, arena).is_le();
        let separator = self.separators.values()[below];
        let is_long = self.separators.values().get(below + 1) == Some(&separator);
        below
            + self.firsts[below..if is_long { self.firsts.len() } else { below + 1 }]
                .partition_point(is_reached)
    }

    pub(super) fn take_out_leavers(&mut self, arena: &StringArena) {
        let mut leaving = std::mem::take(&mut self.leaving);
        with_simd!(|simd| for (i, object) in leaving.iter().enumerate() {
            if let Some(ahead) = leaving.get(i + AHEAD) {
                self.block_near(simd, ahead).prefetch_along(self.axis);
            }
            let block = self.blocks_until(simd, object, arena) - 1;
            let block = &mut self.storage[block];
            let alike = block.matching(simd, self.axis, object.at.key(self.axis).major);
            let is_it = |lane: &usize| arena.same(&block.ids[*lane], &object.id, arena);
            // The ids are in other cache lines, and one match needs none of them.
            let lane = if alike.is_power_of_two() {
                lanes(alike).next()
            } else {
                lanes(alike).find(is_it)
            };
            debug_assert!(lane.as_ref().is_some_and(is_it));
            block.coordinates[self.axis as usize]
                [lane.expect("a removal names an object of the strip")] = f64::NAN;
        });
        leaving.clear();
        if leaving.capacity() <= self.len / 4 + 16 {
            self.leaving = leaving;
        }
    }

    /// Moves the waiting insertions to their blocks. False if one had no gap near.
    pub(super) fn patch(&mut self, arena: &StringArena) -> bool {
        with_simd!(|simd| while let Some(&object) = self.arrivals().last() {
            if let Some(ahead) = self.arrivals().iter().nth_back(2 * AHEAD) {
                self.block_near(simd, ahead).prefetch_along(self.axis);
            }
            if let Some(ahead) = self.arrivals().iter().nth_back(AHEAD) {
                let block = self.block_near(simd, ahead);
                block.prefetch_slot(block.gaps(simd, self.axis).trailing_zeros() as usize);
            }
            let block =
                self.blocks_until(simd, &object, arena).checked_sub(1).unwrap_or_else(|| {
                    self.set_first(0, object);
                    0
                });
            match lanes(self.storage[block].gaps(simd, self.axis)).next() {
                Some(lane) => self.storage[block].set(lane, object.id, object.at),
                None if self.squeeze_in(simd, block, object, arena) => {}
                None => break,
            }
            self.bounds = self.bounds.union(Rect::at(object.at));
            self.waiting -= 1;
        });
        self.waiting == 0
    }

    /// Puts an object in a full block. Each block from there to the nearest gap passes one on.
    #[inline(always)]
    fn squeeze_in<S: Simd>(
        &mut self,
        simd: S,
        mut block: usize,
        mut spare: Object,
        arena: &StringArena,
    ) -> bool {
        let mut found = None;
        for step in 2..=2 * GAP_SEARCH_BLOCKS + 1 {
            let other = if step % 2 == 0 { block + step / 2 } else { block.wrapping_sub(step / 2) };
            if let Some(other_block) = self.blocks().get(other)
                && let Some(lane) = lanes(other_block.gaps(simd, self.axis)).next()
            {
                found = Some((other, lane));
                break;
            }
        }
        let Some((roomy, gap)) = found else { return false };
        while block != roomy {
            let is_up = block < roomy;
            let lane = self.extreme(simd, block, is_up, arena);
            let held = self.object(block, lane);
            if self.order(&held, &spare, arena).is_gt() == is_up {
                self.storage[block].set(lane, spare.id, spare.at);
                spare = held;
            }
            if is_up {
                block += 1;
                self.set_first(block, spare);
            } else {
                self.set_first(block, self.object(block, self.extreme(simd, block, false, arena)));
                block -= 1;
            }
        }
        self.storage[roomy].set(gap, spare.id, spare.at);
        true
    }

    /// The lane of a full block's last object, or of its first.
    #[inline(always)]
    fn extreme<S: Simd>(&self, simd: S, block: usize, is_last: bool, arena: &StringArena) -> usize {
        let [low, high] = self.storage[block].along(simd, self.axis);
        let major = if is_last { low.max(high).reduce_max() } else { low.min(high).reduce_min() };
        let better = |a: usize, b: usize| {
            let order = self.order(&self.object(block, a), &self.object(block, b), arena);
            if order.is_gt() == is_last { a } else { b }
        };
        lanes(self.storage[block].matching(simd, self.axis, major))
            .reduce(better)
            .expect("the block is full")
    }
}
