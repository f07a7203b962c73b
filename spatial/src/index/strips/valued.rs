//! Ordered strips whose objects have values: inserting them, reading them, and searching by them.

use fearless_simd::Simd;

use super::list::{Strip, StripIndex};
use super::mask::{Mask, Unmasked};
use super::ordered::OrderedStrip;
use crate::index::local_index::{SlotFilter, ValuedIndex, ValuedVisitor};
use crate::kernels::{BlockValues, Scratch, SlotId, ValueTest, lanes};
use crate::search::{HitSpan, Hits, Object, Relocation, Search};
use crate::strings::StringArena;
use crate::with_simd;

/// Searches run along a strip, so later ones will need the values this many blocks on.
const BLOCKS_AHEAD: usize = 6;

/// Hides what another mask does, and what does not pass a filter.
pub(super) struct Filtered<'a, M, I> {
    before: &'a M,
    strips: &'a [OrderedStrip<I>],
    filter: &'a dyn SlotFilter,
    plain_tests: &'a [Vec<ValueTest>],
}

impl<'a, M, I> Filtered<'a, M, I> {
    pub fn new(before: &'a M, strips: &'a [OrderedStrip<I>], filter: &'a dyn SlotFilter) -> Self {
        Self { before, strips, filter, plain_tests: filter.plain_tests() }
    }
}

impl<M: Mask, I: SlotId> Mask for Filtered<'_, M, I> {
    #[inline(always)]
    fn lanes<S: Simd>(&self, simd: S, strip: usize, block: usize, search: &Search) -> u16 {
        let among = self.before.lanes(simd, strip, block, search);
        self.filter.lanes(search.filter, self.strips[strip].values.of_block(block), among)
    }

    #[inline(always)]
    fn lanes_of_run<'a, S: Simd>(
        &self,
        simd: S,
        (strip, first): (usize, usize),
        search: &Search,
        visible: impl Iterator<Item = &'a mut u16>,
    ) {
        let tests = self.plain_tests.get(search.filter as usize).map_or(&[][..], Vec::as_slice);
        let values = &self.strips[strip].values;
        for (block, visible) in (first..).zip(visible) {
            if tests.is_empty() {
                *visible = self.lanes(simd, strip, block, search);
                continue;
            }
            *visible = self.before.lanes(simd, strip, block, search);
            for test in tests {
                values.prefetch_column(block + BLOCKS_AHEAD, test.column());
                *visible &= test.lanes_with(simd, values.of_block(block));
            }
        }
    }

    #[inline(always)]
    fn held_per_visible(&self, search: &Search) -> f64 {
        self.before.held_per_visible(search) * self.filter.held_per_passing(search.filter)
    }
}

impl<I: SlotId> OrderedStrip<I> {
    fn occupied(&self, block: usize) -> u16 {
        with_simd!(|simd| !self.storage[block].gaps(simd, self.axis))
    }
}

impl<I: SlotId> StripIndex<OrderedStrip<I>> {
    fn widen(&mut self, width: usize) {
        if width > self.width {
            self.width = width;
            for strip in &mut self.strips {
                // Their new values are of the old width.
                strip.take_out_leavers(&self.arena);
                strip.widen(width);
            }
        }
    }
}

impl<I: SlotId> ValuedIndex for StripIndex<OrderedStrip<I>> {
    fn insert_with_values(
        &mut self,
        objects: &[Object],
        values: &[u64],
        width: usize,
        arena: &StringArena,
    ) {
        self.widen(width);
        let mut row = 0;
        self.insert_each(objects, arena, |strip, object| {
            strip.insert_with(object, &values[row * width..][..width]);
            row += 1;
        });
    }

    fn relocate_with_values(
        &mut self,
        moves: &[Relocation],
        values: &[u64],
        width: usize,
        arena: &StringArena,
    ) {
        self.widen(width);
        let own = |number: usize| &values[number * width..][..width];
        let depart = |strip: &mut OrderedStrip<I>, one: Relocation, number: usize| {
            strip.relocate(one);
            if one.to.exists() {
                strip.leaving_values.extend(own(number).iter().copied());
            }
        };
        self.relocate_each(moves, arena, depart, |strip, object, number| {
            strip.insert_with(object, own(number))
        });
    }

    fn values_of(&self, object: Object, arena: &StringArena, out: &mut Vec<u64>) {
        with_simd!(|simd| {
            let strip = &self.strips[self.locate(simd, object.at)];
            out.extend(strip.values.get(strip.slot_of(simd, &object, arena, &self.arena)));
        });
    }

    fn change_values(&mut self, change: &mut dyn FnMut(&mut u64)) {
        self.strips.iter_mut().flat_map(|strip| strip.values.all_mut()).for_each(change);
    }

    fn sample(
        &self,
        blocks: usize,
        passing: &dyn Fn(&[BlockValues], u16) -> u16,
    ) -> (usize, usize) {
        let (mut passed, mut seen) = (0, 0);
        for number in 0..blocks {
            let strip = &self.strips[(2 * number + 1) * self.strips.len() / (2 * blocks)];
            // Steps of the golden ratio spread evenly along the strips, however many there are.
            let along = u64::from((number as u32 + 1).wrapping_mul(0x9E37_79B9));
            let block = ((along * strip.firsts.len() as u64) >> 32) as usize;
            if block < strip.firsts.len() {
                let occupied = strip.occupied(block);
                passed += passing(strip.values.of_block(block), occupied).count_ones() as usize;
                seen += occupied.count_ones() as usize;
            }
        }
        (passed, seen)
    }

    fn select(&self, passing: &dyn Fn(&[BlockValues], u16) -> u16, each: ValuedVisitor<'_>) {
        let (mut objects, mut values) = (Vec::new(), Vec::new());
        for strip in &self.strips {
            for (number, block) in strip.blocks().iter().enumerate() {
                // The gaps are left out afterwards, so that most blocks' positions are never read.
                for lane in lanes(passing(strip.values.of_block(number), u16::MAX)) {
                    if block.at(lane).exists() {
                        objects.push(block.object(lane));
                        values.extend(strip.values.get((number, lane)));
                    }
                }
            }
            each(&objects, &values, &self.arena);
            objects.clear();
            values.clear();
        }
    }

    fn search_where(
        &self,
        filter: &dyn SlotFilter,
        order: &[u64],
        searches: &[Search],
        scratch: &mut Scratch,
        (buffers, spans): (&mut [Hits], &mut [HitSpan]),
    ) {
        let mask = Filtered::new(&Unmasked, &self.strips, filter);
        self.search_in_order(&mask, order, searches, scratch, buffers, spans);
    }
}
