//! The order in which searches run: those near each other together, so that they share the cache.

use super::list::{Strip, StripIndex};
use crate::geometry::{Point, Rect};
use crate::index::local_index::PiecewiseSearch;
use crate::kernels::{KeyScale, RUN, RadixSorter, Scratch, entry};
use crate::search::{HitSpan, Hits, Search, SearchScope};

/// Searches are sorted by strip, and then by this many bits of their offset along it.
const OFFSET_BITS: u32 = 13;

impl<S: Strip> StripIndex<S> {
    /// The strip that a search starts in, from its entry in the order of searches.
    #[inline(always)]
    pub(super) fn home(entry: u64) -> usize {
        (entry >> (32 + OFFSET_BITS)) as usize
    }

    /// An entry for each of `count` searches, which have these numbers, in the order to run them.
    pub(super) fn sort_by_position<'a>(
        &self,
        count: usize,
        number: impl Fn(usize) -> usize,
        searches: &[Search],
        sorter: &'a mut RadixSorter,
    ) -> &'a [u64] {
        let start = |nth: usize| {
            let search = &searches[number(nth)];
            (number(nth), search.shape.anchor(), search.scope)
        };
        self.sort_starts(count, start, sorter)
    }

    /// The same, from each search's number, anchor and scope.
    #[inline]
    fn sort_starts<'a>(
        &self,
        count: usize,
        start: impl Fn(usize) -> (usize, Point, SearchScope),
        sorter: &'a mut RadixSorter,
    ) -> &'a [u64] {
        let (last, along) = (self.strips.len() - 1, self.axis.other());
        let scale =
            |Rect { min, max }: &Rect| KeyScale::new(min.on(along), max.on(along), OFFSET_BITS);
        // With fewer searches than strips, their order within one does not matter.
        let scales = Vec::from_iter(
            self.leaves().iter().take(if count > last { last + 1 } else { 0 }).map(scale),
        );
        for (first, entries) in (0..).step_by(RUN).zip(sorter.entries(count).chunks_mut(RUN)) {
            let homes = self.locate_each(entries.len(), |nth| start(first + nth).1);
            for (nth, (slot, home)) in (first..).zip(entries.iter_mut().zip(homes)) {
                let (number, at, scope) = start(nth);
                let strip = match scope {
                    SearchScope::Strip(strip) => (strip as usize).min(last),
                    _ => home as usize,
                };
                let offset = scales.get(strip).map_or(0, |scale| scale.key(at.on(along)));
                *slot = entry((strip as u32) << OFFSET_BITS | offset, number);
            }
        }
        sorter.finish((OFFSET_BITS + usize::BITS - last.leading_zeros()).min(32))
    }
}

impl<S: Strip> PiecewiseSearch for StripIndex<S> {
    fn order<'a>(&self, anchors: &[Point], sorter: &'a mut RadixSorter) -> &'a [u64] {
        self.sort_starts(
            anchors.len(),
            |number| (number, anchors[number], SearchScope::All),
            sorter,
        )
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
