//! The usual search of ordered strips: [`estimate`](super::estimate) a radius, and have the
//! [`BatchSearch`] read the few blocks that its window covers.

use std::ops::Range;

use fearless_simd::Simd;
use prefetch_index::prefetch_index;

use super::estimate::{Estimate, MOST_STRIPS};
use super::last_blocks::LastBlocks;
use super::list::StripIndex;
use super::mask::Mask;
use super::ordered::OrderedStrip;
use crate::geometry::{AxisKey, Point, QueryMetric, Rect, Window};
use crate::kernels::{BatchSearch, GROUP, Guess, Scratch, SlotId, number};
use crate::search::{HitSpan, Hits, Search};
use crate::with_simd;

impl<I: SlotId> StripIndex<OrderedStrip<I>> {
    pub(super) fn search_in_order<M: Mask>(
        &self,
        mask: &M,
        mut order: &[u64],
        searches: &[Search],
        scratch: &mut Scratch,
        buffers: &mut [Hits],
        spans: &mut [HitSpan],
    ) {
        let [first, last] =
            [order.first(), order.last()].map(|end| end.map_or(0, |&end| Self::home(end)));
        let (mut guesses, mut warmed) = (Vec::with_capacity(GROUP), first);
        let (mut windows, mut misses) = (Vec::with_capacity(GROUP), Vec::new());
        let mut estimate = Estimate::NONE;
        let is_dense = order.len() > 32 * (last - first + 1);
        let mut last_blocks = LastBlocks::new(is_dense);
        let mut batch = BatchSearch::new(&self.arena, is_dense, scratch, buffers);
        // Guesses that miss join the next group.
        while !(order.is_empty() && guesses.is_empty()) {
            let entries;
            (entries, order) = order.split_at(order.len().min(GROUP - guesses.len()));
            for &ahead in order.iter().skip(GROUP).take(entries.len()) {
                searches[number(ahead)].prefetch();
                prefetch_index(&*spans, number(ahead));
            }
            if is_dense {
                let due =
                    order.first().map_or(0, |&next| Self::home(next) + 3).min(self.strips.len());
                (warmed..due).for_each(|strip| self.strips[strip].separators.prefetch_all());
                warmed = warmed.max(due);
            } else {
                with_simd!(|simd| for &next in order.iter().take(entries.len()) {
                    let at = searches[number(next)].shape.anchor();
                    self.prefetch_separators(simd, Self::home(next), at);
                });
            }
            with_simd!(|simd| for &entry in entries {
                let search = &searches[number(entry)];
                match self.first_guess(simd, mask, search, entry, (&mut estimate, &mut last_blocks))
                {
                    Some(guess) => guesses.push(guess),
                    None => spans[number(entry)] = self.branch_and_bound(mask, search, &mut batch),
                }
            });
            // Knowing every guess's strips first keeps the loops over them from waiting.
            windows.clear();
            with_simd!(|simd| for guess in &guesses {
                windows.push(self.strips_under(simd, guess));
            });
            with_simd!(|simd| for (guess, window) in guesses.iter().zip(&windows) {
                let search = &searches[guess.number];
                if let Some((window, strips)) = window
                    && self.queue_blocks(
                        simd,
                        mask,
                        search,
                        (window, strips.clone()),
                        &mut last_blocks,
                        &mut batch,
                    )
                {
                    batch.add(guess, window);
                } else if let Some(narrowed) = guess.narrowed() {
                    misses.push(narrowed);
                } else {
                    spans[guess.number] = self.branch_and_bound(mask, search, &mut batch);
                }
            });
            guesses.clear();
            guesses.append(&mut misses);
            batch.run(spans, &mut guesses);
        }
    }

    #[inline(always)]
    fn prefetch_separators<S: Simd>(&self, simd: S, home: usize, at: Point) {
        for strip in &self.strips[home.saturating_sub(1)..self.strips.len().min(home + 2)] {
            strip.separators.prefetch_near(simd, at.key(strip.axis).major);
        }
    }

    #[inline(never)]
    fn branch_and_bound<M: Mask>(
        &self,
        mask: &M,
        search: &Search,
        batch: &mut BatchSearch<'_, '_, I>,
    ) -> HitSpan {
        let ((metric, radius), best) =
            (QueryMetric::of(self.space, search.shape), &mut batch.scratch.best);
        best.reset(search.k, radius);
        self.walk(&metric, best, |strip, best| {
            let visible = |block| with_simd!(|simd| mask.lanes(simd, strip, block, search));
            self.strips[strip].descend(&metric, M::HIDES_ANY.then_some(&visible), &self.arena, best)
        });
        best.finish(&self.arena, search.wants_positions, &mut batch.buffers[search.buffer as usize])
    }

    /// A guess's window and the strips that it covers, unless they are too many.
    #[inline(always)]
    fn strips_under<S: Simd>(&self, simd: S, guess: &Guess) -> Option<(Window, Range<usize>)> {
        let window = guess.window()?;
        let Rect { min, max } = window.bounds;
        let (from, to, home) = (min.on(self.axis), max.on(self.axis), guess.note);
        // Most windows reach no further than the next strip.
        if let Some([before, own, next, after]) = self.lows.get(home.wrapping_sub(1)..home + 3)
            && (before.major < from) & (to < after.major)
        {
            let first = home - usize::from(from <= own.major);
            return Some((window, first..home + 1 + usize::from(next.major <= to)));
        }
        let (first, count) = self.edges.covering(simd, from, to);
        let mut strips = first..first + count;
        if strips.len() > 8 {
            strips = self.narrowed(strips, guess.note, &window);
        }
        (self.strips.get(strips.clone())?.len() <= MOST_STRIPS).then_some((window, strips))
    }

    /// Strips that lie on one line follow each other along it, so only a few are near the window.
    #[inline(never)]
    fn narrowed(&self, strips: Range<usize>, home: usize, window: &Window) -> Range<usize> {
        let (all, line) = (self.tree[1], self.lows[home.max(1).min(self.lows.len() - 1)].major);
        if all.min.key(self.axis).major != line || all.max.key(self.axis).major != line {
            return strips;
        }
        let end =
            |corner: Point| AxisKey { major: line, ..corner.key(self.axis) }.locate(&self.lows);
        end(window.bounds.min)..end(window.bounds.max) + 1
    }

    /// Has the batch search read the blocks that a window covers. False if they are too many.
    #[inline(always)]
    fn queue_blocks<'a, S: Simd, M: Mask>(
        &'a self,
        simd: S,
        mask: &M,
        search: &Search,
        (window, strips): (&Window, Range<usize>),
        last_blocks: &mut LastBlocks,
        batch: &mut BatchSearch<'a, '_, I>,
    ) -> bool {
        for (i, strip) in (strips.start..).zip(&self.strips[strips]) {
            let Rect { min, max } = &window.bounds;
            let (first, count) = last_blocks.covering(
                simd,
                i,
                &strip.separators,
                [min.on(strip.axis), max.on(strip.axis)],
            );
            let count = if window.bounds.overlaps(&strip.bounds) { count } else { 0 };
            if !batch.read(&strip.storage[first..], count) {
                return false;
            }
            if M::HIDES_ANY {
                mask.lanes_of_run(simd, (i, first), search, batch.visible_lanes(count));
            }
        }
        true
    }
}
