//! The order in which searches run: those near each other together, so that they share the cache.

use super::list::{Strip, StripIndex};
use crate::geometry::Point;
use crate::index::local_index::PiecewiseSearch;
use crate::kernels::{KeyScale, RadixSorter, Scratch, entry};
use crate::search::{HitSpan, Hits, Search, SearchScope};
use crate::with_simd;

/// Searches are sorted by strip, and then by this many bits of their offset along it.
const OFFSET_BITS: u32 = 9;

impl<S: Strip> StripIndex<S> {
    /// The strip that a search starts in, from its entry in the order of searches.
    #[inline(always)]
    pub(super) fn home(entry: u64) -> usize {
        (entry >> (32 + OFFSET_BITS)) as usize
    }

    /// The key that brings searches near `point` together.
    #[inline(always)]
    fn sort_key(&self, strip: usize, point: Point) -> u32 {
        let bounds = self.leaves()[strip];
        let (low, high) = (bounds.min.key(self.axis).minor, bounds.max.key(self.axis).minor);
        let along = KeyScale::new(low, high, OFFSET_BITS).key(point.key(self.axis).minor);
        (strip as u32) << OFFSET_BITS | along
    }

    /// An entry for each of the searches with these `numbers`, in the order to run them.
    pub(super) fn sort_by_position<'a>(
        &self,
        numbers: impl ExactSizeIterator<Item = usize>,
        searches: &[Search],
        sorter: &'a mut RadixSorter,
    ) -> &'a [u64] {
        let start =
            |number: usize| (number, searches[number].shape.anchor(), searches[number].scope);
        self.sort_starts(numbers.map(start), sorter)
    }

    /// The same, from each search's number, anchor and scope.
    #[inline]
    fn sort_starts<'a>(
        &self,
        starts: impl ExactSizeIterator<Item = (usize, Point, SearchScope)>,
        sorter: &'a mut RadixSorter,
    ) -> &'a [u64] {
        let (last, entries) = (self.strips.len() - 1, sorter.entries(starts.len()));
        with_simd!(|simd| for (slot, (number, point, scope)) in entries.iter_mut().zip(starts) {
            let strip = match scope {
                SearchScope::Strip(strip) => (strip as usize).min(last),
                _ => self.locate(simd, point),
            };
            *slot = entry(self.sort_key(strip, point), number);
        });
        sorter.finish((OFFSET_BITS + usize::BITS - last.leading_zeros()).min(32))
    }
}

impl<S: Strip> PiecewiseSearch for StripIndex<S> {
    fn order<'a>(&self, anchors: &[Point], sorter: &'a mut RadixSorter) -> &'a [u64] {
        let starts = anchors.iter().enumerate().map(|(number, &at)| (number, at, SearchScope::All));
        self.sort_starts(starts, sorter)
    }

    fn search_piece(
        &self,
        order: &[u64],
        searches: &[Search],
        scratch: &mut Scratch,
        buffers: &mut [Hits],
        spans: &mut [HitSpan],
    ) {
        S::search(self, order, searches, scratch, buffers, spans);
    }
}
