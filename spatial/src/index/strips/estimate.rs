//! A search's first guess of its radius, from how far apart a strip's separators are.

use std::f64::consts::PI;

use fearless_simd::Simd;

use super::last_blocks::LastBlocks;
use super::list::StripIndex;
use super::mask::Mask;
use super::ordered::OrderedStrip;
use crate::geometry::{Point, QueryMetric, Rect, Shape, least, most};
use crate::kernels::{Guess, SlotId, number, wanted};
use crate::search::Search;

/// Past this, a guess is bad, and branch and bound does less work.
pub(super) const MOST_STRIPS: usize = 256;
/// A strip counts as thin where a line of its objects would need this many times the radius of an area.
const THIN_STRIP_RATIO: f64 = 1.5;

/// A radius from the density around one search, which serves the next ones while they are near it.
pub(super) struct Estimate {
    /// The strip, k, and the objects held for each that is visible.
    subject: (usize, u32, f64),
    /// The place along the strip, and how far from there it holds.
    major: f64,
    reach: f64,
    radius: f64,
    /// Whether k is too large to be guessed for.
    is_short: bool,
}

impl Estimate {
    pub const NONE: Self =
        Self { subject: (0, 0, 0.0), major: 0.0, reach: 0.0, radius: 0.0, is_short: false };
}

impl<I: SlotId> StripIndex<OrderedStrip<I>> {
    /// None for a search that must go without. `estimate` is that of the search before.
    #[inline(always)]
    pub(super) fn first_guess<S: Simd>(
        &self,
        simd: S,
        mask: &impl Mask,
        search: &Search,
        entry: u64,
        (estimate, last_blocks): (&mut Estimate, &mut LastBlocks),
    ) -> Option<Guess> {
        let Shape::Circle { centre, radius: limit } = search.shape else { return None };
        let (metric, home) = (QueryMetric::around(self.space, centre), Self::home(entry));
        let subject = (home, search.k, mask.held_per_visible(search));
        let major = search.shape.anchor().on(self.strips[home].axis);
        if !(estimate.subject == subject && (major - estimate.major).abs() < estimate.reach) {
            *estimate = self.estimate(simd, subject, (&metric, centre), last_blocks)?;
        }
        let Estimate { radius, is_short, .. } = *estimate;
        (!is_short || limit <= radius)
            .then(|| Guess::new(search, [number(entry), home], metric, radius, limit))
    }

    #[inline(always)]
    fn estimate<S: Simd>(
        &self,
        simd: S,
        subject @ (home, k, held_per_visible): (usize, u32, f64),
        (metric, centre): (&QueryMetric, Point),
        last_blocks: &mut LastBlocks,
    ) -> Option<Estimate> {
        let (strip, wanted) = (&self.strips[home], wanted(k));
        let major = centre.on(strip.axis);
        let (block, _) = last_blocks.covering(simd, home, &strip.separators, [major; 2]);
        let (spacing, reach) = strip.spacing_at(block, major)?;
        let radii @ [by_area, by_line] =
            strip.radii_holding(wanted * held_per_visible, spacing, metric);
        let radius = if by_area > 0.0 && by_line > THIN_STRIP_RATIO * by_area {
            self.radius_in_thin_strip(simd, home, metric, centre, radii)
        } else {
            most(by_area, by_line)
        };
        let is_short = f64::from(k) > wanted;
        (radius > 0.0 && strip.distance_past_ends(metric, centre) < radius).then_some(Estimate {
            subject,
            major,
            reach,
            radius,
            is_short,
        })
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
        let (first, count) = self.edges.covering(simd, key.major - reach, key.major + reach);
        let runs_alongside = |strip: &OrderedStrip<I>| {
            let (min, max) = (strip.bounds.min.key(self.axis), strip.bounds.max.key(self.axis));
            strip.axis != self.axis && (min.minor..=max.minor).contains(&key.minor)
        };
        let others = (first..first + count).filter(|&strip| strip != home);
        let beside =
            others.take(MOST_STRIPS).filter(|&strip| runs_alongside(&self.strips[strip])).count();
        // A circle covers π/4 of the square around it.
        most(by_area, by_line / (1.0 + beside as f64 * (PI / 4.0)))
    }
}

impl<I: SlotId> OrderedStrip<I> {
    /// How far `centre` is beyond either end of the strip. Below zero between them.
    #[inline(always)]
    fn distance_past_ends(&self, metric: &QueryMetric, centre: Point) -> f64 {
        let (Rect { min, max }, centre) = (&self.bounds, centre.on(self.axis));
        most(min.on(self.axis) - centre, centre - max.on(self.axis)) * metric.units().on(self.axis)
    }

    /// The length of a block around this one, going by the nearest separators, and how far from
    /// `major`, which is in it, that is likely to hold.
    #[inline(always)]
    fn spacing_at(&self, block: usize, major: f64) -> Option<(f64, f64)> {
        let blocks = self.firsts.len();
        let (from, to) = (block.saturating_sub(2), (block + 3).min(blocks));
        let (near, end) =
            (self.separators.run::<8>(from), self.separators.rough(self.bounds.max.on(self.axis)));
        let separator = |block: usize| least(near[(block - from) % 8].into(), end.into());
        let (mean, own) = (
            (separator(to) - separator(from)) / f64::from((to - from) as u8),
            separator(block + 1) - separator(block),
        );
        // At the edge of a crowd, the query's own block is a better guide than the average of five.
        // But the last is short for having few objects, and one of ties has no length.
        let is_guide = own > 0.0 && block + 1 < blocks;
        let spacing = most(if is_guide { least(mean, 1.8 * own) } else { mean }, 0.6 * own);
        let ahead = separator(to) - f64::from(self.separators.rough(major));
        (blocks > 0).then_some((spacing, least(2.5 * spacing, ahead)))
    }

    /// The radius that should hold `wanted` objects where blocks have this `spacing`: if the objects fill
    /// an area, and if they lie on a line.
    #[inline(always)]
    fn radii_holding(&self, wanted: f64, spacing: f64, metric: &QueryMetric) -> [f64; 2] {
        let (Rect { min, max }, units, across) = (&self.bounds, metric.units(), self.axis.other());
        let blocks_an_object = self.firsts.len() as f64 / self.len as f64;
        let stretch = spacing * units.on(self.axis) * wanted * blocks_an_object;
        let width = (max.on(across) - min.on(across)) * units.on(across);
        [(stretch * width * (1.0 / PI)).sqrt(), stretch / 2.0]
    }
}

#[cfg(test)]
mod tests {
    use super::super::cut::Occupancy;
    use super::super::mask::Unmasked;
    use super::*;
    use crate::geometry::{Axis, Space};
    use crate::index::local_index::LocalIndex;
    use crate::kernels::Scratch;
    use crate::search::{Object, SearchScope};
    use crate::strings::{InlineStr, StringArena};
    use crate::with_simd;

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
        let entry = index.sort_by_position(1, |nth| nth, &[search], &mut scratch.sorter)[0];
        let mut estimate = Estimate::NONE;
        let guess = with_simd!(|simd| index.first_guess(
            simd,
            &Unmasked,
            &search,
            entry,
            (&mut estimate, &mut LastBlocks::new(false))
        ))
        .unwrap();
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
