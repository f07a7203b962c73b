//! The usual search of ordered strips: guess a radius from the density, and have the
//! [`BatchSearch`] read the few blocks that its window covers.

use std::f64::consts::PI;
use std::ops::Range;

use fearless_simd::Simd;
use prefetch_index::prefetch_index;

use super::list::StripIndex;
use super::mask::Mask;
use super::ordered::OrderedStrip;
use crate::geometry::{AxisKey, Point, QueryMetric, Shape, Window, least, most};
use crate::kernels::{BatchSearch, GROUP, Guess, Scratch, SlotId, number, wanted};
use crate::search::{HitSpan, Hits, Search};
use crate::with_simd;

/// Past this, a guess is bad, and branch and bound does less work.
const MOST_STRIPS: usize = 256;
/// A strip counts as thin where a line of its objects would need this many times the radius of an area.
const THIN_STRIP_RATIO: f64 = 1.5;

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
        let mut batch = BatchSearch::new(&self.arena, scratch, buffers);
        let [first, last] =
            [order.first(), order.last()].map(|end| end.map_or(0, |&end| Self::home(end)));
        let (mut guesses, mut warmed) = (Vec::with_capacity(GROUP), first);
        let (mut windows, mut misses) = (Vec::with_capacity(GROUP), Vec::new());
        let is_dense = order.len() > 32 * (last - first + 1);
        // Guesses that miss join the next group.
        with_simd!(|simd| while !(order.is_empty() && guesses.is_empty()) {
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
                for &next in order.iter().take(entries.len()) {
                    self.prefetch_separators(
                        simd,
                        Self::home(next),
                        searches[number(next)].shape.anchor(),
                    );
                }
            }
            for &entry in entries {
                let search = &searches[number(entry)];
                match self.first_guess(simd, mask, search, entry) {
                    Some(guess) => guesses.push(guess),
                    None => spans[number(entry)] = self.branch_and_bound(mask, search, &mut batch),
                }
            }
            // Knowing every guess's strips first keeps the loops over them from waiting.
            windows.clear();
            for guess in &guesses {
                windows.push(self.strips_under(simd, guess));
            }
            for (guess, window) in guesses.iter().zip(&windows) {
                let search = &searches[guess.number];
                if let Some((window, strips)) = window
                    && self.queue_blocks(simd, mask, search, window, strips.clone(), &mut batch)
                {
                    batch.add(guess, window);
                } else if let Some(narrowed) = guess.narrowed() {
                    misses.push(narrowed);
                } else {
                    spans[guess.number] = self.branch_and_bound(mask, search, &mut batch);
                }
            }
            guesses.clear();
            guesses.append(&mut misses);
            batch.run(simd, M::HIDES_ANY, spans, &mut guesses);
        });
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

    #[inline(always)]
    fn first_guess<S: Simd>(
        &self,
        simd: S,
        mask: &impl Mask,
        search: &Search,
        entry: u64,
    ) -> Option<Guess> {
        let Shape::Circle { centre, radius: limit } = search.shape else { return None };
        let (metric, wanted) = (QueryMetric::around(self.space, centre), wanted(search.k));
        let held = wanted * mask.held_per_visible(search);
        let (home, strip) = (Self::home(entry), &self.strips[Self::home(entry)]);
        let radii @ [by_area, by_line] = strip.radii_holding(simd, held, &metric, centre)?;
        let radius = if by_area > 0.0 && by_line > THIN_STRIP_RATIO * by_area {
            self.radius_in_thin_strip(simd, home, &metric, centre, radii)
        } else {
            most(by_area, by_line)
        };
        if !(radius > 0.0 && strip.distance_past_ends(&metric, centre) < radius) {
            return None;
        }
        if f64::from(search.k) > wanted && radius < limit {
            return None;
        }
        Some(Guess::new(search, [number(entry), home], metric, radius, limit))
    }

    /// A strip that is thin for its spacing may be a line of objects, with nothing beside it. But in the outskirts of
    /// a crowd it has many like it beside it, and each holds a share of the circle.
    #[inline(always)]
    fn radius_in_thin_strip<S: Simd>(
        &self,
        simd: S,
        home: usize,
        metric: &QueryMetric,
        centre: Point,
        [by_area, by_line]: [f64; 2],
    ) -> f64 {
        let (key, reach) = (centre.key(self.axis), by_area / metric.units().key(self.axis).major);
        let first = self.edges.below(simd, key.major - reach).saturating_sub(1);
        let end = self.edges.below(simd, key.major + reach);
        let runs_alongside = |strip: &OrderedStrip<I>| {
            let (min, max) = (strip.bounds.min.key(self.axis), strip.bounds.max.key(self.axis));
            strip.axis != self.axis && (min.minor..=max.minor).contains(&key.minor)
        };
        let others = (first..end).filter(|&strip| strip != home);
        let beside =
            others.take(MOST_STRIPS).filter(|&strip| runs_alongside(&self.strips[strip])).count();
        // A circle covers π/4 of the square around it.
        most(by_area, by_line / (1.0 + beside as f64 * (PI / 4.0)))
    }

    /// A guess's window and the strips that it covers, unless they are too many.
    #[inline(always)]
    fn strips_under<S: Simd>(&self, simd: S, guess: &Guess) -> Option<(Window, Range<usize>)> {
        let window = guess.window()?;
        let (from, to) =
            (window.bounds.min.key(self.axis).major, window.bounds.max.key(self.axis).major);
        let first = self.edges.below(simd, from).saturating_sub(1);
        let mut strips = first..self.edges.at_most(simd, least(to, f64::MAX), first);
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
        window: &Window,
        strips: Range<usize>,
        batch: &mut BatchSearch<'a, '_, I>,
    ) -> bool {
        for (i, strip) in (strips.start..).zip(&self.strips[strips]) {
            let (from, to) =
                (window.bounds.min.key(strip.axis).major, window.bounds.max.key(strip.axis).major);
            let first = strip.block_of(simd, from);
            let end = strip.separators.at_most(simd, to, first);
            let count = if window.bounds.touches(&strip.bounds) { end - first } else { 0 };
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

impl<I: SlotId> OrderedStrip<I> {
    /// How far `centre` is beyond either end of the strip. Below zero between them.
    #[inline(always)]
    fn distance_past_ends(&self, metric: &QueryMetric, centre: Point) -> f64 {
        let [min, max, centre, units] = [self.bounds.min, self.bounds.max, centre, metric.units()]
            .map(|at| at.key(self.axis).major);
        most(min - centre, centre - max) * units
    }

    /// The radius that should hold `wanted` objects around `centre`, going by how far apart the
    /// nearest separators are: if the objects fill an area, and if they lie on a line.
    #[inline(always)]
    fn radii_holding<S: Simd>(
        &self,
        simd: S,
        wanted: f64,
        metric: &QueryMetric,
        centre: Point,
    ) -> Option<[f64; 2]> {
        let (min, max) = (self.bounds.min.key(self.axis), self.bounds.max.key(self.axis));
        let (centre, units) = (centre.key(self.axis), metric.units().key(self.axis));
        let (separators, block) = (self.separators.values(), self.block_of(simd, centre.major));
        let separator = |block: usize| separators.get(block).copied().unwrap_or(max.major);
        let (from, to) = (block.saturating_sub(2), (block + 3).min(separators.len()));
        // Beside a crowd, the query's own block is a better guide than the average of five.
        let spacing = most(
            (separator(to) - separators.get(from)?) / (to - from) as f64,
            0.6 * (separator(block + 1) - separator(block)),
        );
        let stretch = spacing * units.major * wanted * separators.len() as f64 / self.len as f64;
        Some([(stretch * (max.minor - min.minor) * units.minor * (1.0 / PI)).sqrt(), stretch / 2.0])
    }
}

#[cfg(test)]
mod tests {
    use super::super::cut::Occupancy;
    use super::super::mask::Unmasked;
    use super::*;
    use crate::geometry::{Axis, Space};
    use crate::index::local_index::LocalIndex;
    use crate::search::{Object, SearchScope};
    use crate::strings::{InlineStr, StringArena};

    /// The objects within the first guess at `centre`, where `place` moves each point of an even lattice.
    fn held_by_first_guess(centre: Point, place: fn(u32, Point) -> Point) -> usize {
        let object = |number: u32| {
            let [x, y] =
                [0.754_877_666, 0.569_840_291].map(|step| (f64::from(number) * step).fract());
            Object { id: InlineStr::from_number(number), at: place(number, Point::new(x, y)) }
        };
        let (objects, scratch) =
            (Vec::from_iter((0..100_000).map(object)), &mut Scratch::default());
        let mut index =
            StripIndex::<OrderedStrip>::new(Space::Plane, Axis::X, Occupancy::default(), 1);
        index.insert(&objects, &StringArena::default());
        index.commit(scratch);
        let shape = Shape::Circle { centre, radius: f64::INFINITY };
        let search = Search {
            shape,
            k: 10,
            buffer: 0,
            version: 0,
            wants_positions: false,
            filter: 0,
            scope: SearchScope::All,
        };
        let entry = index.sort_by_position(0..1, &[search], &mut scratch.sorter)[0];
        let guess = with_simd!(|simd| index.first_guess(simd, &Unmasked, &search, entry)).unwrap();
        objects.iter().filter(|object| guess.metric.distance(object.at) <= guess.radius).count()
    }

    #[test]
    fn a_first_guess_holds_a_little_over_k_beside_a_crowd_and_on_a_road() {
        let places: [fn(u32, Point) -> Point; 4] = [
            |_, at| at,
            |number, at| {
                if number % 10 < 7 { Point::new(0.45 + at.x / 10.0, at.y / 10.0) } else { at }
            },
            |_, at| Point::new(0.5, at.y),
            |_, at| Point::new(at.x, 0.7),
        ];
        let held = places.map(|place| held_by_first_guess(Point::new(0.5, 0.7), place));
        assert!(held.iter().all(|count| (10..40).contains(count)), "{held:?}");
    }
}
