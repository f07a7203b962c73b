//! Laying an ordered strip out afresh, with even gaps.

use fearless_simd::{Simd, f64x8, prelude::*};

use super::ordered::{FILL, OrderedStrip};
use super::slot_values::SlotAddress;
use crate::geometry::{Axis, Point, Rect};
use crate::kernels::{BLOCK, Block, KeyScale, MOST_KEY_BITS, Scratch, SlotId};
use crate::strings::StringArena;
use crate::with_simd;

/// A strip turns once it is this many times longer across its axis than along it.
const TURN_RATIO: f64 = 2.0;

/// The slot with this number, counting through all blocks.
#[inline(always)]
fn address(slot: u32) -> SlotAddress {
    (slot as usize / BLOCK, slot as usize % BLOCK)
}

impl<I: SlotId> OrderedStrip<I> {
    /// The blocks for this many objects, and for a few insertions to wait in.
    pub(super) fn blocks_for(objects: usize) -> usize {
        objects.div_ceil(FILL) + objects / (32 * BLOCK)
    }

    /// `spare` lends its memory to a copy of the blocks. Those of the `next` rebuild are loaded meanwhile.
    pub(super) fn rebuild(
        &mut self,
        arena: &StringArena,
        scratch: &mut Scratch,
        spare: &mut Vec<Block<I>>,
        next: &[Block<I>],
    ) {
        // Extending the vector would copy the blocks piece by piece.
        let count = self.blocks_in_use().len();
        spare.resize(spare.len().max(count), Block::EMPTY);
        let old = &mut spare[..count];
        old.copy_from_slice(self.blocks_in_use());
        if let (block, used @ 1..) = self.waiting_slot(self.waiting) {
            (used..BLOCK).for_each(|lane| old[block].set_position(lane, Point::NOWHERE));
        }
        if self.is_askew(old) {
            self.axis = self.axis.other();
        }
        self.bounds = with_simd!(|simd| bounds(simd, old));
        // Enough bits that few objects share a key, and no more, as each pass counts 2^(bits/2).
        let bits = (self.len.max(1).ilog2() + 6).min(MOST_KEY_BITS);
        let scale =
            KeyScale::new(self.bounds.min.on(self.axis), self.bounds.max.on(self.axis), bits);
        let keys = scratch.sorter.keys(old.len() * BLOCK).as_chunks_mut::<BLOCK>().0;
        with_simd!(|simd| for (keys, block) in keys.iter_mut().zip(&*old) {
            *keys = scale.keys(simd, block.along(simd, self.axis));
        });
        let (slots, keys) = scratch.sorter.order(bits);
        // The gaps have the greatest key.
        let slots = &mut slots[..self.len];
        self.sort_at_edges(slots, keys, old, arena);
        let values = (self.values.width() > 0).then(|| self.values.clone());
        self.lay_out(slots, old, next);
        if let Some(values) = values {
            for (rank, &slot) in slots.iter().enumerate() {
                self.values.copy((rank / FILL, rank % FILL), &values, address(slot));
            }
        }
    }

    /// Compares the middle halves of a sample, which a few outliers do not sway.
    fn is_askew(&self, blocks: &[Block<I>]) -> bool {
        const SAMPLE: usize = 16;
        if self.len <= SAMPLE {
            return false;
        }
        let slots = blocks.len() * BLOCK;
        let sample: [Point; SAMPLE] = std::array::from_fn(|n| {
            let from_here = (n * slots / SAMPLE..slots).chain(0..slots);
            let mut points = from_here.map(|slot| blocks[slot / BLOCK].at(slot % BLOCK));
            points.find(|at| at.exists()).expect("the strip has objects")
        });
        let spread = |axis: Axis| {
            let mut sample = sample.map(|at| at.on(axis));
            sample.sort_unstable_by(f64::total_cmp);
            sample[11] - sample[4]
        };
        spread(self.axis.other()) > TURN_RATIO * spread(self.axis)
    }

    /// Sorts in full only the runs of equal keys that a block starts in.
    fn sort_at_edges(
        &self,
        slots: &mut [u32],
        keys: &[u32],
        old: &[Block<I>],
        arena: &StringArena,
    ) {
        let object = |&slot: &u32| old[address(slot).0].object(address(slot).1);
        let mut end = 0;
        for edge in (0..slots.len()).step_by(FILL) {
            let key = keys[slots[edge] as usize];
            let is_tied = |&&slot: &&u32| keys[slot as usize] == key;
            let beside = [edge.wrapping_sub(1), edge + 1].map(|other| slots.get(other));
            if edge >= end && beside.iter().flatten().any(is_tied) {
                let start = edge - slots[..edge].iter().rev().take_while(is_tied).count();
                end = edge + slots[edge..].iter().take_while(is_tied).count();
                slots[start..end]
                    .sort_unstable_by(|a, b| self.order(&object(a), &object(b), arena));
            }
        }
    }

    fn lay_out(&mut self, slots: &[u32], old: &[Block<I>], next: &[Block<I>]) {
        let (blocks, roomy) = (slots.len().div_ceil(FILL), Self::blocks_for(slots.len()));
        if !(blocks..=roomy + roomy / 16 + 1).contains(&self.storage.len()) {
            // The old memory goes first, so that the new can take its place and leave no hole.
            self.storage = Vec::new();
            self.resize_storage(roomy);
        }
        let (full, rest) = slots.as_chunks::<FILL>();
        for (number, (slots, block)) in full.iter().zip(&mut self.storage).enumerate() {
            if let Some(next) = next.get(number) {
                next.prefetch();
                next.prefetch_ids();
            }
            fill(block, slots, old);
        }
        if !rest.is_empty() {
            fill(&mut self.storage[full.len()], rest, old);
        }
        self.firsts.clear();
        self.firsts.reserve_exact(blocks);
        self.firsts.shrink_to(roomy + roomy / 4);
        self.firsts.extend(self.storage[..blocks].iter().map(|block| block.object(0)));
        self.separators.fill(blocks, |block| self.firsts[block].at.on(self.axis));
        (self.waiting, self.insertions) = (0, 0);
    }
}

/// Gives a block the objects of these slots, and gaps after them.
#[inline(always)]
fn fill<I: SlotId>(block: &mut Block<I>, slots: &[u32], old: &[Block<I>]) {
    for (lane, &slot) in slots.iter().enumerate() {
        let (from, from_lane) = address(slot);
        block.set_position(lane, old[from].at(from_lane));
        block.ids[lane] = old[from].ids[from_lane];
    }
    for lane in slots.len()..BLOCK {
        block.set_position(lane, Point::NOWHERE);
        block.ids[lane] = *I::NONE;
    }
}

#[inline(always)]
fn bounds<S: Simd>(simd: S, blocks: &[Block<impl SlotId>]) -> Rect {
    let mut ranges = [[0.0; 2]; 2];
    for axis in [Axis::X, Axis::Y] {
        let mut low = f64x8::splat(simd, f64::INFINITY);
        let mut high = -low;
        for block in blocks {
            for eight in block.along(simd, axis) {
                // A gap's NaN fails both comparisons.
                (low, high) = (
                    eight.simd_lt(low).select(eight, low),
                    eight.simd_gt(high).select(eight, high),
                );
            }
        }
        ranges[axis as usize] = [low.reduce_min(), high.reduce_max()];
    }
    let [[west, east], [south, north]] = ranges;
    Rect { min: Point::new(west, south), max: Point::new(east, north) }
}
