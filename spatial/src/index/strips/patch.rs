//! Changing an ordered strip in place.

use fearless_simd::{Simd, prelude::*};

use super::ordered::{AHEAD, OrderedStrip};
use super::slot_values::SlotAddress;
use crate::geometry::{Point, Rect};
use crate::kernels::{RUN, SlotId, lanes};
use crate::search::{Object, Relocation};
use crate::strings::StringArena;
use crate::with_simd;

/// How many blocks an insertion looks through, each way, for a gap.
const GAP_SEARCH_BLOCKS: usize = 8;

/// The likely blocks of a list of changes, found a run at a time and some way ahead of their use.
struct LikelyBlocks([u32; RUN]);

impl Default for LikelyBlocks {
    fn default() -> Self {
        Self([0; RUN])
    }
}

impl LikelyBlocks {
    /// That of change `i` of `count`, each of which is `at` a position. It must be asked for each in turn.
    #[inline(always)]
    fn next<I: SlotId>(
        &mut self,
        strip: &OrderedStrip<I>,
        (i, count): (usize, usize),
        at: impl Fn(usize) -> Point,
        is_insertion: bool,
    ) -> usize {
        let (nth, left) = (i % (RUN - AHEAD), count - i);
        if nth == 0 {
            self.0 = strip.likely_blocks(left.min(RUN), |nth| at(i + nth));
        }
        if AHEAD < left {
            strip.prefetch_block(self.0[nth + AHEAD], is_insertion);
        }
        self.0[nth] as usize
    }
}

impl<I: SlotId> OrderedStrip<I> {
    /// The block of each of at most [`RUN`] positions, unless it ties with a separator.
    #[inline(always)]
    pub(super) fn likely_blocks(&self, count: usize, at: impl Fn(usize) -> Point) -> [u32; RUN] {
        let mut majors = [0.0; RUN];
        (0..count).for_each(|nth| majors[nth % RUN] = at(nth).on(self.axis));
        self.separators.intervals(&majors, count).0
    }

    /// Starts to load what a change of a block will touch.
    #[inline(always)]
    pub(super) fn prefetch_block(&self, block: u32, is_insertion: bool) {
        let Some(own) = self.storage.get(block as usize) else { return };
        own.prefetch();
        if is_insertion {
            own.prefetch_ids();
            self.values.prefetch_block(block as usize);
        }
    }

    /// Whether a position is surely in a block's range.
    #[inline(always)]
    fn is_within(&self, block: usize, at: Point) -> bool {
        let ([low, high], major) =
            (self.separators.run(block), self.separators.rough(at.on(self.axis)));
        (low < major) & (major < high)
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
    #[inline(never)]
    fn blocks_until(&self, object: &Object, from: &StringArena, arena: &StringArena) -> usize {
        let major = object.at.on(self.axis);
        let below = match with_simd!(|simd| self.separators.exactly_below(simd, major)) {
            Ok(below) => return below,
            Err(below) => below,
        };
        let is_reached = |first: &Object| {
            let by_id = || arena.order_against(&first.id, &object.id, from);
            first.at.key(self.axis).order(&object.at.key(self.axis)).then_with(by_id).is_le()
        };
        let [tied, next] = self.separators.run(below);
        let is_long = tied == next;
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
        let mut blocks = LikelyBlocks::default();
        with_simd!(|simd| for i in 0..leaving.len() {
            let likely = blocks.next(self, (i, leaving.len()), |nth| leaving[nth].object.at, false);
            let Relocation { object, to } = leaving[i];
            let block = match self.is_within(likely, object.at) {
                true => likely,
                false => self.blocks_until(&object, arena, arena) - 1,
            };
            let lane = self.lane_of(simd, block, &object, (arena, arena));
            let stays = self.is_within(block, to) & to.exists();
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
        let block = self.blocks_until(object, from, arena) - 1;
        (block, self.lane_of(simd, block, object, (from, arena)))
    }

    #[inline(always)]
    fn lane_of<S: Simd>(
        &self,
        simd: S,
        block: usize,
        object: &Object,
        (from, arena): (&StringArena, &StringArena),
    ) -> usize {
        let alike = self.storage[block].matching(simd, self.axis, object.at.on(self.axis));
        let is_it = |lane: &usize| arena.same(&self.object(block, *lane).id, &object.id, from);
        // The ids are in other cache lines, and one match needs none of them.
        let lane =
            if alike.is_power_of_two() { lanes(alike).next() } else { lanes(alike).find(is_it) };
        debug_assert!(lane.as_ref().is_some_and(is_it));
        lane.expect("a removal names an object of the strip")
    }

    /// Moves the waiting insertions to their blocks. False if one had no gap near.
    pub(super) fn patch(&mut self, arena: &StringArena) -> bool {
        let (count, mut blocks) = (self.waiting, LikelyBlocks::default());
        with_simd!(|simd| for i in 0..count {
            let at = |nth: usize| self.arrival(count - 1 - nth).at;
            let (likely, object) =
                (blocks.next(self, (i, count), at, true), self.arrival(count - 1 - i));
            // An earlier insertion may have moved the block's bounds.
            let block = match self.is_within(likely, object.at) {
                true => likely,
                false => {
                    self.blocks_until(&object, arena, arena).checked_sub(1).unwrap_or_else(|| {
                        self.set_first(0, object);
                        0
                    })
                }
            };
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
