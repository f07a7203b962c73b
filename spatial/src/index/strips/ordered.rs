//! The tuned strip: blocks in order along it. A block keeps its own objects in no order, and has
//! gaps, so a move writes one slot.

use std::cmp::Ordering;

use fearless_simd::Simd;
use prefetch_index::prefetch_index;

use super::list::{Strip, StripIndex};
use super::mask::Unmasked;
use super::slot_values::{SlotAddress, SlotValues};
use crate::geometry::{Axis, Point, Rect};
use crate::kernels::{BLOCK, Block, Scratch, Separators, SlotId, lanes};
use crate::search::{HitSpan, Hits, Object, Relocation, Search};
use crate::strings::{InlineStr, StringArena};
use crate::with_simd;

/// How many changes ahead their blocks are fetched. A processor drops a burst of prefetches.
pub(super) const AHEAD: usize = 8;
/// Objects in a block after a rebuild.
pub(super) const FILL: usize = 13;
/// Patches leave the bounds loose and the gaps uneven, so a strip is rebuilt after this many
/// insertions for each of its objects.
const MOST_INSERTIONS_PER_OBJECT: usize = 4;

/// Objects are ordered by key along `axis`, and then by id.
pub(super) struct OrderedStrip<I = InlineStr> {
    /// The longer side: y for most strips, but x for a stretch of an east-west road.
    pub(super) axis: Axis,
    /// First the blocks in use, one for each of `firsts`. Those behind them hold the `waiting`
    /// insertions until the commit. So a strip that is cleared and filled again needs no more.
    pub(super) storage: Vec<Block<I>>,
    /// For each slot of `storage`.
    pub(super) values: SlotValues,
    pub(super) waiting: usize,
    /// Each block's lower bound: its own objects are at or after this, and those of earlier blocks
    /// before it.
    pub(super) firsts: Vec<Object>,
    /// The major coordinate of each of `firsts`, in a form that is quick to search.
    pub(super) separators: Separators,
    pub(super) bounds: Rect,
    pub(super) len: usize,
    /// The insertions since the last rebuild.
    pub(super) insertions: usize,
    /// The removals, which go nowhere, and the moves to another place in the strip.
    pub(super) leaving: Vec<Relocation>,
    /// The new values of each of those moves in turn.
    pub(super) leaving_values: Vec<u64>,
}

impl<I> Default for OrderedStrip<I> {
    fn default() -> Self {
        let (axis, storage, values, waiting, firsts, separators, bounds, len, insertions, leaving) =
            Default::default();
        Self {
            axis,
            storage,
            values,
            waiting,
            firsts,
            separators,
            bounds,
            len,
            insertions,
            leaving,
            leaving_values: Vec::new(),
        }
    }
}

impl<I: SlotId> OrderedStrip<I> {
    /// The same strip, with room for any id.
    pub(super) fn widened(self) -> OrderedStrip {
        let Self {
            axis,
            storage,
            values,
            waiting,
            firsts,
            separators,
            bounds,
            len,
            insertions,
            leaving,
            leaving_values,
        } = self;
        let storage = storage.iter().map(Block::widened).collect();
        OrderedStrip {
            axis,
            storage,
            values,
            waiting,
            firsts,
            separators,
            bounds,
            len,
            insertions,
            leaving,
            leaving_values,
        }
    }

    #[inline(always)]
    pub(super) fn blocks(&self) -> &[Block<I>] {
        &self.storage[..self.firsts.len()]
    }

    /// Those, and the blocks that the waiting insertions are in.
    #[inline]
    pub(super) fn blocks_in_use(&self) -> &[Block<I>] {
        &self.storage[..self.firsts.len() + self.waiting.div_ceil(BLOCK)]
    }

    /// The slot of the waiting insertion with this number.
    #[inline(always)]
    pub(super) fn waiting_slot(&self, number: usize) -> SlotAddress {
        (self.firsts.len() + number / BLOCK, number % BLOCK)
    }

    /// The waiting insertion with this number.
    #[inline(always)]
    pub(super) fn arrival(&self, number: usize) -> Object {
        let (block, lane) = self.waiting_slot(number);
        self.storage[block].object(lane)
    }

    #[inline]
    pub(super) fn order(&self, a: &Object, b: &Object, arena: &StringArena) -> Ordering {
        a.at.key(self.axis).order(&b.at.key(self.axis)).then_with(|| arena.order(&a.id, &b.id))
    }

    /// The first block that can hold a major of at least `major`.
    #[inline(always)]
    pub(super) fn block_of<S: Simd>(&self, simd: S, major: f64) -> usize {
        self.separators.below(simd, self.separators.rough(major)).saturating_sub(1)
    }

    /// Sets the length of `storage`, without the spare capacity that a vector would take.
    #[cold]
    pub(super) fn resize_storage(&mut self, blocks: usize) {
        self.storage.reserve_exact(blocks.saturating_sub(self.storage.len()));
        self.storage.resize(blocks, Block::EMPTY);
        self.storage.shrink_to_fit();
        self.values.resize(blocks);
    }

    /// Adds an object to those that wait.
    #[inline]
    pub(super) fn enqueue(&mut self, Object { id, at }: Object) {
        let (block, lane) = self.waiting_slot(self.waiting);
        if block == self.storage.len() {
            // Doubling would leave a third of the index empty.
            self.resize_storage(block + self.waiting / (5 * BLOCK) + block / 32 + 1);
        }
        // A batch writes to hundreds of strips, more than the processor can follow unaided.
        self.storage[block].prefetch_part_of_next(lane);
        self.storage[block].set(lane, id, at);
        self.waiting += 1;
    }

    /// Starts to load what a commit will read first.
    fn prefetch_changes(&self) {
        if self.leaving.len() + self.waiting > 4 * AHEAD {
            self.separators.prefetch_all();
        }
        let leavers = self.leaving.len().min(AHEAD);
        let arrivals = if self.is_patchable() { self.waiting.min(AHEAD) } else { 0 };
        let at = |nth: usize| match nth.checked_sub(leavers) {
            None => self.leaving[nth].object.at,
            Some(nth) => self.arrival(self.waiting - 1 - nth).at,
        };
        let blocks = self.likely_blocks(leavers + arrivals, at);
        blocks[..leavers].iter().for_each(|&block| self.prefetch_block(block, false));
        blocks[leavers..][..arrivals].iter().for_each(|&block| self.prefetch_block(block, true));
    }

    fn is_patchable(&self) -> bool {
        let slots = self.firsts.len() * BLOCK;
        3 * self.waiting <= self.len
            && (slots * 5 / 8..slots * 15 / 16).contains(&self.len)
            && self.insertions <= MOST_INSERTIONS_PER_OBJECT * self.len
    }
}

impl<I: SlotId> Strip for OrderedStrip<I> {
    const HAS_SCOPES: bool = false;
    type Spare = Vec<Block<I>>;

    fn len(&self) -> usize {
        self.len
    }

    fn bounds(&self) -> Rect {
        self.bounds
    }

    #[inline]
    fn insert(&mut self, object: Object) {
        self.enqueue(object);
        self.len += 1;
    }

    #[inline]
    fn insert_with(&mut self, object: Object, values: &[u64]) {
        self.insert(object);
        self.values.set(self.waiting_slot(self.waiting - 1), values);
    }

    fn widen(&mut self, width: usize) {
        self.values.widen(self.storage.len(), width);
    }

    fn copy_values(&self, out: &mut Vec<u64>) {
        if self.values.width() == 0 {
            return;
        }
        with_simd!(|simd| for (number, block) in self.blocks().iter().enumerate() {
            for lane in lanes(!block.gaps(simd, self.axis)) {
                out.extend(self.values.get((number, lane)));
            }
        });
        (0..self.waiting).for_each(|number| out.extend(self.values.get(self.waiting_slot(number))));
    }

    #[inline]
    fn remove(&mut self, object: Object) {
        self.relocate(Relocation { object, to: Point::NOWHERE });
    }

    #[inline]
    fn relocate(&mut self, relocation: Relocation) {
        prefetch_index(&self.leaving, self.leaving.len() + 3);
        self.leaving.push(relocation);
        self.len -= usize::from(!relocation.to.exists());
    }

    fn clear(&mut self) {
        self.firsts.clear();
        (self.len, self.waiting) = (0, 0);
    }

    fn reserve(&mut self, objects: usize) {
        self.resize_storage(Self::blocks_for(objects));
    }

    fn copy_to(&mut self, out: &mut Vec<Object>, arena: &StringArena) {
        self.take_out_leavers(arena);
        with_simd!(|simd| for block in self.blocks() {
            out.extend(lanes(!block.gaps(simd, self.axis)).map(|lane| block.object(lane)));
        });
        out.extend((0..self.waiting).map(|number| self.arrival(number)));
    }

    fn commit(
        &mut self,
        arena: &StringArena,
        scratch: &mut Scratch,
        spare: &mut Self::Spare,
        next: Option<&Self>,
    ) {
        next.inspect(|next| next.prefetch_changes());
        self.take_out_leavers(arena);
        self.insertions += self.waiting;
        if !(self.is_patchable() && self.patch(arena)) {
            let rebuilt_next = next.filter(|next| !next.is_patchable());
            self.rebuild(arena, scratch, spare, rebuilt_next.map_or(&[], Self::blocks_in_use));
        }
    }

    fn ids_mut(&mut self) -> impl Iterator<Item = &mut InlineStr> {
        let slots = self.storage[..self.firsts.len()].iter_mut().flat_map(|block| &mut block.ids);
        slots.filter_map(I::as_wide).chain(self.firsts.iter_mut().map(|first| &mut first.id))
    }

    fn search(
        list: &StripIndex<Self>,
        order: &[u64],
        searches: &[Search],
        scratch: &mut Scratch,
        buffers: &mut [Hits],
        spans: &mut [HitSpan],
    ) {
        list.search_in_order(&Unmasked, order, searches, scratch, buffers, spans);
    }
}
