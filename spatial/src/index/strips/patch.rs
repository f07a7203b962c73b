//! Changing an ordered strip in place.

use fearless_simd::{Simd, prelude::*};

use super::ordered::{AHEAD, OrderedStrip};
use super::slot_values::SlotAddress;
use crate::geometry::{Point, Rect};
use crate::kernels::{Block, SlotId, lanes};
use crate::search::{Object, Relocation};
use crate::strings::StringArena;
use crate::with_simd;

/// How many blocks an insertion looks through, each way, for a gap.
const GAP_SEARCH_BLOCKS: usize = 8;

impl<I: SlotId> OrderedStrip<I> {
    /// The block of a position, unless it ties with a separator.
    #[inline(always)]
    pub(super) fn block_near<S: Simd>(&self, simd: S, at: Point) -> &Block<I> {
        &self.storage[self.block_of(simd, at.key(self.axis).major)]
    }

    #[inline(always)]
    fn object(&self, block: usize, lane: usize) -> Object {
        self.storage[block].object(lane)
    }

    #[inline(always)]
    fn set_first(&mut self, block: usize, first: Object) {
        self.firsts[block] = first;
        self.separators.set(block, first.at.key(self.axis).major);
    }

    /// How many blocks start no later than the object.
    #[inline(always)]
    fn blocks_until<S: Simd>(
        &self,
        simd: S,
        object: &Object,
        from: &StringArena,
        arena: &StringArena,
    ) -> usize {
        let major = object.at.key(self.axis).major;
        let below = self.separators.below(simd, major);
        if self.separators.values().get(below) == Some(&major) {
            return self.break_tie(below, object, from, arena);
        }
        below
    }

    #[inline(never)]
    fn break_tie(
        &self,
        below: usize,
        object: &Object,
        from: &StringArena,
        arena: &StringArena,
    ) -> usize {
        let is_reached = |first: &Object| {
            let by_id = || arena.bytes(&first.id).cmp(from.bytes(&object.id));
            first.at.key(self.axis).order(&object.at.key(self.axis)).then_with(by_id).is_le()
        };
        let separator = self.separators.values()[below];
        let is_long = self.separators.values().get(below + 1) == Some(&separator);
        below
            + self.firsts[below..if is_long { self.firsts.len() } else { below + 1 }]
                .partition_point(is_reached)
    }

    /// Empties the leavers' slots, and has those that stay in the strip wait. One that stays in its
    /// block keeps its slot instead.
    pub(super) fn take_out_leavers(&mut self, arena: &StringArena) {
        let (mut leaving, mut displaced) = (std::mem::take(&mut self.leaving), 0);
        let new_values = std::mem::take(&mut self.leaving_values);
        let mut new_values = new_values.chunks_exact(self.values.width().max(1));
        with_simd!(|simd| for i in 0..leaving.len() {
            if let Some(ahead) = leaving.get(i + AHEAD) {
                self.block_near(simd, ahead.object.at).prefetch();
            }
            let Relocation { object, to } = leaving[i];
            let (block, lane) = self.slot_of(simd, &object, arena, arena);
            let (separators, major) = (self.separators.values(), to.key(self.axis).major);
            let next = separators.get(block + 1).copied().unwrap_or(f64::INFINITY);
            let stays = (separators[block] < major) & (major < next);
            // Which of the two it is cannot be predicted, so neither has a branch.
            self.storage[block].set_position(lane, [Point::NOWHERE, to][usize::from(stays)]);
            self.bounds = self.bounds.union(Rect::at([object.at, to][usize::from(stays)]));
            self.insertions += usize::from(stays);
            if new_values.len() > 0 && to.exists() {
                let mut slot = (block, lane);
                if !stays {
                    slot = self.waiting_slot(self.waiting);
                    self.enqueue(leaving[i].moved());
                }
                self.values.set(slot, new_values.next().unwrap_or_default());
                continue;
            }
            leaving[displaced] = Relocation { object, to };
            displaced += usize::from(!stays & to.exists());
        });
        leaving[..displaced].iter().for_each(|leaver| self.enqueue(leaver.moved()));
        leaving.clear();
        if leaving.capacity() <= self.len / 4 + 16 {
            self.leaving = leaving;
        }
    }

    /// The slot of a committed object, whose long id is in `from`. Those of the strip are in `arena`.
    #[inline(always)]
    pub(super) fn slot_of<S: Simd>(
        &self,
        simd: S,
        object: &Object,
        from: &StringArena,
        arena: &StringArena,
    ) -> SlotAddress {
        let block = self.blocks_until(simd, object, from, arena) - 1;
        let alike = self.storage[block].matching(simd, self.axis, object.at.key(self.axis).major);
        let is_it = |lane: &usize| arena.same(&self.object(block, *lane).id, &object.id, from);
        // The ids are in other cache lines, and one match needs none of them.
        let lane =
            if alike.is_power_of_two() { lanes(alike).next() } else { lanes(alike).find(is_it) };
        debug_assert!(lane.as_ref().is_some_and(is_it));
        (block, lane.expect("a removal names an object of the strip"))
    }

    /// Moves the waiting insertions to their blocks. False if one had no gap near.
    pub(super) fn patch(&mut self, arena: &StringArena) -> bool {
        with_simd!(|simd| while let Some(last) = self.waiting.checked_sub(1) {
            if let Some(ahead) = last.checked_sub(2 * AHEAD) {
                self.block_near(simd, self.arrival(ahead).at).prefetch_along(self.axis);
            }
            if let Some(ahead) = last.checked_sub(AHEAD) {
                let block = self.block_of(simd, self.arrival(ahead).at.key(self.axis).major);
                let lane = self.storage[block].gaps(simd, self.axis).trailing_zeros() as usize;
                self.storage[block].prefetch_slot(lane);
                self.values.prefetch((block, lane));
            }
            let object = self.arrival(last);
            let block = self
                .blocks_until(simd, &object, arena, arena)
                .checked_sub(1)
                .unwrap_or_else(|| {
                    self.set_first(0, object);
                    0
                });
            match lanes(self.storage[block].gaps(simd, self.axis)).next() {
                Some(lane) => self.place((block, lane), object),
                None if self.squeeze_in(simd, block, object, arena) => {}
                None => break,
            }
            self.bounds = self.bounds.union(Rect::at(object.at));
            self.waiting -= 1;
        });
        self.waiting == 0
    }

    /// Puts an object in a slot. Its values are those of the last to wait, which gets the slot's in return.
    #[inline(always)]
    fn place(&mut self, (block, lane): SlotAddress, Object { id, at }: Object) {
        self.storage[block].set(lane, id, at);
        self.values.swap((block, lane), self.waiting_slot(self.waiting - 1));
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
                self.place((block, lane), spare);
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
        self.place((roomy, gap), spare);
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
