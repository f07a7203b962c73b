//! The strips for a run of a [`Delta`](super::Delta)'s versions, and the mask that picks out one
//! version.

use fearless_simd::{Simd, prelude::*, u16x16};

use super::cut::Occupancy;
use super::list::StripIndex;
use super::mask::Mask;
use super::ordered::OrderedStrip;
use super::validity::Validity;
use super::valued::Filtered;
use crate::geometry::{Axis, Space};
use crate::index::local_index::{LocalIndex, SlotFilter, ValuedIndex};
use crate::kernels::{BLOCK, Scratch};
use crate::search::{HitSpan, Hits, Object, Search};
use crate::strings::{InlineStr, StringArena};

/// Strips this large are about as wide as a search's circle in a period of a few thousand entries,
/// and spread the fixed cost of laying one out.
const THETA: usize = 1024;

/// A delta's entries, in columns.
#[derive(Default)]
pub(super) struct DeltaEntries {
    pub objects: Vec<Object>,
    pub validities: Vec<Validity>,
    pub arena: StringArena,
    /// Whether each slot keeps its entry's number as a value, for filters.
    pub are_numbered: bool,
}

/// The validities of a block's slots: one cache line.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
struct BlockValidities {
    firsts: [u16; BLOCK],
    lasts: [u16; BLOCK],
}

impl BlockValidities {
    /// No version sees a gap. Its value is left from an earlier epoch, and must not reach a filter.
    const GAPS: Self = Self { firsts: [1; BLOCK], lasts: [0; BLOCK] };
}

pub(super) struct Period {
    /// The entries that any of its versions sees.
    pub members: Vec<u32>,
    /// How many of them a version sees, on average.
    mean_valid: f64,
    is_indexed: bool,
    strips: StripIndex<OrderedStrip>,
    /// For every block, strip after strip.
    validities: Vec<BlockValidities>,
    /// Where each strip's start.
    strip_starts: Vec<usize>,
}

impl Period {
    pub fn new(space: Space) -> Self {
        Self {
            members: Vec::new(),
            mean_valid: 0.0,
            is_indexed: false,
            strips: StripIndex::new(space, Axis::X, Occupancy { theta: Some(THETA), xi: None }, 1),
            validities: Vec::new(),
            strip_starts: Vec::new(),
        }
    }

    /// Makes it empty. The strips keep their edges and memory, which are likely to suit again.
    pub fn reset(&mut self, mean_valid: f64) {
        self.members.clear();
        (self.mean_valid, self.is_indexed) = (mean_valid, false);
    }

    /// Lays the members out in strips, unless that is done.
    pub fn index(&mut self, entries: &DeltaEntries, scratch: &mut Scratch) {
        if std::mem::replace(&mut self.is_indexed, true) {
            return;
        }
        // Each entry goes in under its number, which finds its validity once it has a slot.
        let numbered = |&entry: &u32| Object {
            id: InlineStr::from_number(entry),
            at: entries.objects[entry as usize].at,
        };
        self.strips.clear();
        for members in self.members.chunks(256) {
            scratch.objects.clear();
            scratch.objects.extend(members.iter().map(numbered));
            if entries.are_numbered {
                let numbers = Vec::from_iter(members.iter().map(|&entry| u64::from(entry)));
                self.strips.insert_with_values(
                    &scratch.objects,
                    &numbers,
                    1,
                    &StringArena::default(),
                );
            } else {
                self.strips.insert(&scratch.objects, &StringArena::default());
            }
        }
        self.strips.commit(scratch);
        self.validities.clear();
        self.strip_starts.clear();
        for strip in &mut self.strips.strips {
            self.strip_starts.push(self.validities.len());
            for block in &mut strip.storage[..strip.firsts.len()] {
                let mut validities = BlockValidities::GAPS;
                for (lane, id) in block.ids.iter_mut().enumerate() {
                    if !id.is_none() {
                        let entry = id.to_number() as usize;
                        let Validity { first, last } = entries.validities[entry];
                        (validities.firsts[lane], validities.lasts[lane]) = (first, last);
                        *id = self.strips.arena.adopt(entries.objects[entry].id, &entries.arena);
                    }
                }
                self.validities.push(validities);
            }
        }
    }

    /// Runs the searches with these `numbers`.
    pub fn search(
        &self,
        filter: Option<&dyn SlotFilter>,
        numbers: &[u32],
        searches: &[Search],
        scratch: &mut Scratch,
        buffers: &mut [Hits],
        spans: &mut [HitSpan],
    ) {
        let mut sorter = std::mem::take(&mut scratch.sorter);
        let number = |nth: usize| numbers[nth] as usize;
        let order = self.strips.sort_by_position(numbers.len(), number, searches, &mut sorter);
        match filter.map(|filter| Filtered::new(self, &self.strips.strips, filter)) {
            Some(mask) => {
                self.strips.search_in_order(&mask, order, searches, scratch, buffers, spans)
            }
            None => self.strips.search_in_order(self, order, searches, scratch, buffers, spans),
        }
        scratch.sorter = sorter;
    }
}

impl Mask for Period {
    #[inline(always)]
    fn lanes<S: Simd>(&self, simd: S, strip: usize, block: usize, search: &Search) -> u16 {
        let BlockValidities { firsts, lasts } = &self.validities[self.strip_starts[strip] + block];
        let has_started = u16x16::from_slice(simd, firsts).simd_le(search.version);
        let has_not_ended = u16x16::from_slice(simd, lasts).simd_ge(search.version);
        (has_started & has_not_ended).to_bitmask() as u16
    }

    #[inline(always)]
    fn held_per_visible(&self, _: &Search) -> f64 {
        self.members.len() as f64 / self.mean_valid
    }
}
