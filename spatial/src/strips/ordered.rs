//! The tuned strip: objects in order along it, with gaps so that one move shifts only a few.

use std::cmp::Ordering;

use fearless_simd::{Level, dispatch};
use prefetch_index::prefetch_index;

use super::list::{Strip, Strips};
use crate::fences::{Fences, count};
use crate::geometry::{Axis, Key, Rect};
use crate::hits::{Hits, Span};
use crate::local::{Object, Scratch, Search};
use crate::name::{Name, Text};
use crate::scan::{BLOCK, lanes};

/// With more changes than one in this many objects, a rebuild is cheaper than patches.
const PATCH_BELOW_ONE_IN: usize = 24;
/// How many blocks an insertion looks through, each way, for a gap.
const GAP_SEARCH_BLOCKS: usize = 6;

/// Slots in whole blocks, sorted by key along `axis` and then by id. Insertions wait after them,
/// in the same arrays, for the settle.
///
/// A gap keeps a key and an id that fit its place, so binary search need not know about gaps.
#[derive(Default)]
pub struct OrderedStrip {
    /// The longer side: y for most strips, but x for a stretch of an east-west road.
    pub(super) axis: Axis,
    pub(super) majors: Vec<f64>,
    pub(super) minors: Vec<f64>,
    pub(super) names: Vec<Name>,
    /// The first major of each block.
    pub(super) fences: Fences,
    /// For each block, which slots hold an object.
    pub(super) live: Vec<u16>,
    pub(super) bounds: Rect,
    pub(super) len: usize,
    pub(super) leaving: Vec<Object>,
}

impl OrderedStrip {
    #[inline]
    pub(super) fn slots(&self) -> usize {
        self.live.len() * BLOCK
    }

    #[inline]
    pub(super) fn key(&self, slot: usize) -> Key {
        Key { major: self.majors[slot], minor: self.minors[slot] }
    }

    #[inline]
    pub(super) fn object(&self, slot: usize) -> Object {
        Object { name: self.names[slot], at: self.axis.point(self.majors[slot], self.minors[slot]) }
    }

    #[inline]
    pub(super) fn is_live(&self, slot: usize) -> bool {
        self.live[slot / BLOCK] >> (slot % BLOCK) & 1 == 1
    }

    /// The first block that can hold a major of at least `major`.
    #[inline(always)]
    pub(super) fn block_of(&self, major: f64) -> usize {
        self.fences.count(|fence| fence < major).saturating_sub(1)
    }

    #[inline]
    fn order(&self, slot: usize, key: Key, name: &Name, text: &Text) -> Ordering {
        self.key(slot).order(&key).then_with(|| text.order(&self.names[slot], name))
    }

    /// The first slot that does not come before the object.
    #[inline(always)]
    fn lower_bound(&self, key: Key, name: &Name, text: &Text) -> usize {
        let block = self.block_of(key.major);
        let mut low = block * BLOCK
            + count(&self.majors.as_chunks::<BLOCK>().0[block], |major| major < key.major);
        let precedes = |slot: usize| {
            slot < self.slots()
                && self.majors[slot] == key.major
                && self.order(slot, key, name, text).is_lt()
        };
        if !precedes(low) {
            return low;
        }
        let mut high = self.slots();
        while low < high {
            let middle = (low + high) / 2;
            if precedes(middle) { low = middle + 1 } else { high = middle }
        }
        low
    }

    pub(super) fn take_out_leavers(&mut self, text: &Text) {
        let mut leaving = std::mem::take(&mut self.leaving);
        dispatch!(Level::new(), _simd => for object in leaving.drain(..) {
            let mut slot = self.lower_bound(self.axis.key(object.at), &object.name, text);
            // Gaps may repeat the object's key.
            while !self.is_live(slot) {
                slot += 1;
            }
            debug_assert!(text.same(&self.names[slot], &object.name, text));
            self.live[slot / BLOCK] &= !(1 << (slot % BLOCK));
        });
        if leaving.capacity() <= self.len / 4 + BLOCK {
            self.leaving = leaving;
        }
    }

    /// The gap nearest to `slot`, unless all are far.
    fn gap_near(&self, slot: usize) -> Option<usize> {
        let home = (slot / BLOCK).min(self.live.len() - 1);
        let blocks =
            (0..=GAP_SEARCH_BLOCKS).flat_map(|away| [home + away, home.wrapping_sub(away)]);
        let mut gaps = blocks.filter_map(|block| {
            let gaps = lanes(!*self.live.get(block)?).map(|lane| block * BLOCK + lane);
            gaps.min_by_key(|gap| (2 * gap + 1).abs_diff(2 * slot))
        });
        gaps.next()
    }

    /// Moves the last waiting insertion to its place. False when no gap is near.
    #[inline(always)]
    fn patch(&mut self, text: &Text) -> bool {
        let last = self.names.len() - 1;
        let (key, object) = (self.key(last), self.object(last));
        let next = self.lower_bound(key, &object.name, text);
        let Some(gap) = self.gap_near(next) else { return false };
        let (moved, to, slot) =
            if gap >= next { (next..gap, next + 1, next) } else { (gap + 1..next, gap, next - 1) };
        self.majors.copy_within(moved.clone(), to);
        self.minors.copy_within(moved.clone(), to);
        self.names.copy_within(moved, to);
        (self.majors[slot], self.minors[slot]) = (key.major, key.minor);
        self.names[slot] = object.name;
        self.truncate(last);
        // No other gap lies between, so the one that was filled is the only change to the masks.
        let (first, end) = (gap.min(slot), gap.max(slot));
        self.live[gap / BLOCK] |= 1 << (gap % BLOCK);
        for block in first.div_ceil(BLOCK)..=end / BLOCK {
            self.fences.set(block, self.majors[block * BLOCK]);
        }
        self.bounds = self.bounds.union(Rect::at(object.at));
        true
    }

    fn is_patchable(&self) -> bool {
        let changes = self.leaving.len() + self.names.len() - self.slots();
        changes * PATCH_BELOW_ONE_IN <= self.slots() && 3 * self.len >= 2 * self.slots()
    }

    pub(super) fn truncate(&mut self, length: usize) {
        self.majors.truncate(length);
        self.minors.truncate(length);
        self.names.truncate(length);
    }

    #[cold]
    fn grow(&mut self, more: usize) {
        self.majors.reserve_exact(more);
        self.minors.reserve_exact(more);
        self.names.reserve_exact(more);
    }
}

impl Strip for OrderedStrip {
    fn len(&self) -> usize {
        self.len
    }

    fn bounds(&self) -> Rect {
        self.bounds
    }

    #[inline]
    fn insert(&mut self, object: Object) {
        // Doubling would leave a third of the index empty.
        if self.names.len() == self.names.capacity() {
            self.grow(self.names.len() / 6 + BLOCK);
        }
        let key = self.axis.key(object.at);
        // A batch writes to hundreds of strips, more than the processor can follow unaided.
        prefetch_index(&self.majors, self.names.len() + 8);
        prefetch_index(&self.minors, self.names.len() + 8);
        prefetch_index(&self.names, self.names.len() + 4);
        self.majors.push(key.major);
        self.minors.push(key.minor);
        self.names.push(object.name);
        self.len += 1;
    }

    #[inline]
    fn remove(&mut self, object: Object, _: &Text) {
        prefetch_index(&self.leaving, self.leaving.len() + 2);
        self.leaving.push(object);
        self.len -= 1;
    }

    fn clear(&mut self) {
        self.truncate(0);
        self.fences.fill(std::iter::empty());
        self.live.clear();
        self.len = 0;
    }

    fn reserve(&mut self, objects: usize) {
        self.grow(objects + objects / 6 + BLOCK);
    }

    fn copy_to(&mut self, out: &mut Vec<Object>, text: &Text) {
        self.take_out_leavers(text);
        let held = (0..self.names.len()).filter(|&slot| slot >= self.slots() || self.is_live(slot));
        out.extend(held.map(|slot| self.object(slot)));
    }

    fn settle(&mut self, text: &Text, scratch: &mut Scratch) {
        if self.is_patchable() {
            self.take_out_leavers(text);
            dispatch!(Level::new(), _simd => while self.names.len() > self.slots() && self.patch(text) {});
            if self.names.len() == self.slots() && self.len > 0 {
                return;
            }
        }
        self.rebuild(text, scratch);
    }

    fn prefetch_changes(&self) {
        if !self.is_patchable() {
            return;
        }
        let leaving = self.leaving.iter().map(|object| self.axis.key(object.at).major);
        let majors = leaving.chain(self.majors[self.slots()..].iter().copied());
        dispatch!(Level::new(), _simd => for major in majors {
            let block = self.block_of(major);
            prefetch_index(&self.live, block);
            for slot in [block * BLOCK, block * BLOCK + 8] {
                prefetch_index(&self.majors, slot);
                prefetch_index(&self.minors, slot);
                prefetch_index(&self.names, slot);
                prefetch_index(&self.names, slot + 4);
            }
        });
    }

    fn names_mut(&mut self) -> &mut [Name] {
        &mut self.names
    }

    fn search(
        list: &Strips<Self>,
        order: &[u64],
        searches: &[Search],
        scratch: &mut Scratch,
        trays: &mut [Hits],
        spans: &mut [Span],
    ) {
        list.search_in_order(order, searches, scratch, trays, spans);
    }
}
