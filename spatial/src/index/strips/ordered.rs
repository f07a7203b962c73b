//! The tuned strip: blocks in order along it. A block keeps its own objects in no order, and has
//! gaps, so a move writes one slot.

use std::cmp::Ordering;

use bytemuck::{Zeroable, cast_slice, cast_slice_mut};
use fearless_simd::Simd;
use prefetch_index::prefetch_index;

use super::list::{Strip, StripIndex};
use super::mask::Unmasked;
use crate::geometry::{Axis, Rect};
use crate::kernels::{BLOCK, Block, Scratch, Separators, lanes};
use crate::search::{HitSpan, Hits, Object, Search};
use crate::strings::{InlineStr, StringArena};
use crate::with_simd;

/// How many changes ahead their blocks are fetched. A processor drops a burst of prefetches.
pub(super) const AHEAD: usize = 16;
/// Objects in a block after a rebuild.
pub(super) const FILL: usize = 13;
/// Patches leave the bounds loose and the gaps uneven, so a strip is rebuilt after this many
/// insertions for each of its objects.
const MOST_INSERTIONS_PER_OBJECT: usize = 4;

/// Objects are ordered by key along `axis`, and then by id.
#[derive(Default)]
pub struct OrderedStrip {
    /// The longer side: y for most strips, but x for a stretch of an east-west road.
    pub(super) axis: Axis,
    /// First the blocks in use, one for each of `firsts`. Behind them, the same memory holds the
    /// `waiting` insertions as plain objects until the commit. So a strip that is cleared and
    /// filled again needs no more.
    pub(super) storage: Vec<Block>,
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
    pub(super) leaving: Vec<Object>,
}

impl OrderedStrip {
    #[inline(always)]
    pub(super) fn blocks(&self) -> &[Block] {
        &self.storage[..self.firsts.len()]
    }

    #[inline(always)]
    pub(super) fn arrivals(&self) -> &[Object] {
        &cast_slice(&self.storage[self.firsts.len()..])[..self.waiting]
    }

    #[inline]
    pub(super) fn order(&self, a: &Object, b: &Object, arena: &StringArena) -> Ordering {
        a.at.key(self.axis).order(&b.at.key(self.axis)).then_with(|| arena.order(&a.id, &b.id))
    }

    /// The first block that can hold a major of at least `major`.
    #[inline(always)]
    pub(super) fn block_of<S: Simd>(&self, simd: S, major: f64) -> usize {
        self.separators.below(simd, major).saturating_sub(1)
    }

    /// Sets the length of `storage`, without the spare capacity that a vector would take.
    #[cold]
    pub(super) fn resize_storage(&mut self, blocks: usize) {
        self.storage.reserve_exact(blocks.saturating_sub(self.storage.len()));
        self.storage.resize(blocks, Block::zeroed());
        self.storage.shrink_to_fit();
    }

    /// Appends the objects of the blocks.
    pub(super) fn copy_committed(&self, out: &mut Vec<Object>) {
        with_simd!(|simd| for block in self.blocks() {
            let held = lanes(!block.gaps(simd, self.axis));
            out.extend(held.map(|lane| Object { id: block.ids[lane], at: block.at(lane) }));
        });
    }

    fn is_patchable(&self) -> bool {
        let slots = self.firsts.len() * BLOCK;
        3 * self.waiting <= self.len
            && (slots * 5 / 8..slots * 15 / 16).contains(&self.len)
            && self.insertions <= MOST_INSERTIONS_PER_OBJECT * self.len
    }
}

impl Strip for OrderedStrip {
    const HAS_SCOPES: bool = false;

    fn len(&self) -> usize {
        self.len
    }

    fn bounds(&self) -> Rect {
        self.bounds
    }

    #[inline]
    fn insert(&mut self, object: Object) {
        let slot = self.firsts.len() * BLOCK + self.waiting;
        if slot == self.storage.len() * BLOCK {
            // Doubling would leave a third of the index empty.
            self.resize_storage(
                self.storage.len() + self.waiting / (5 * BLOCK) + self.storage.len() / 32 + 1,
            );
        }
        let slots: &mut [Object] = cast_slice_mut(&mut self.storage);
        // A batch writes to hundreds of strips, more than the processor can follow unaided.
        prefetch_index(&*slots, slot + 4);
        slots[slot] = object;
        self.waiting += 1;
        self.len += 1;
    }

    #[inline]
    fn remove(&mut self, object: Object, _: &StringArena) {
        prefetch_index(&self.leaving, self.leaving.len() + 4);
        self.leaving.push(object);
        self.len -= 1;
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
        self.copy_committed(out);
        out.extend_from_slice(self.arrivals());
    }

    fn commit(&mut self, arena: &StringArena, scratch: &mut Scratch) {
        self.take_out_leavers(arena);
        self.insertions += self.waiting;
        if !(self.is_patchable() && self.patch(arena)) {
            self.rebuild(arena, scratch);
        }
    }

    fn prefetch_changes(&self) {
        if self.leaving.len() + self.waiting > 4 * AHEAD {
            self.separators.prefetch_all();
        }
        with_simd!(|simd| {
            for object in self.leaving.iter().take(AHEAD) {
                self.block_near(simd, object).prefetch_along(self.axis);
            }
            for object in
                self.arrivals().iter().rev().take(2 * AHEAD).filter(|_| self.is_patchable())
            {
                self.block_near(simd, object).prefetch_along(self.axis);
            }
        });
    }

    fn ids_mut(&mut self) -> impl Iterator<Item = &mut InlineStr> {
        let slots = self.storage[..self.firsts.len()].iter_mut().flat_map(|block| &mut block.ids);
        slots.chain(self.firsts.iter_mut().map(|first| &mut first.id))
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
