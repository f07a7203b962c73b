//! The leaders of a group of searches, and their true distances.
//!
//! They are laid out by rank, with a vector lane for each search, so that no lane is idle whatever k is.

use fearless_simd::{Simd, f64x8, prelude::*};
use prefetch_index::prefetch_index;

use super::block::Block;
use super::candidates::RankRow;
use super::slot_id::SlotId;
use super::sorting_network::WIDTH;
use crate::geometry::sphere::{SHORT_HAVERSINE, short_arc_m};
use crate::geometry::{Point, QueryMetric, Rect, TINY_SCORE};
use crate::search::Hit;

/// Every search's leader of one rank.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
struct LeaderRow<'a, I> {
    xs: [f64; WIDTH],
    ys: [f64; WIDTH],
    distances: [f64; WIDTH],
    ids: [&'a I; WIDTH],
}

pub(super) struct Leaders<'a, I> {
    rows: Vec<LeaderRow<'a, I>>,
    /// By search: how many it has, its centre, and on the sphere the cosine of that latitude.
    counts: [f64; WIDTH],
    centres: [[f64; WIDTH]; 3],
    is_sphere: bool,
}

impl<I> Default for Leaders<'_, I> {
    fn default() -> Self {
        Self { rows: Vec::new(), counts: [0.0; _], centres: [[0.0; _]; _], is_sphere: false }
    }
}

impl<'a, I: SlotId> Leaders<'a, I> {
    #[inline(always)]
    pub fn clear(&mut self) {
        self.counts = [0.0; _];
    }

    /// Copies out the objects that a search has in these `ranks`, and starts to load their ids.
    #[inline(always)]
    pub fn pick(
        &mut self,
        (search, metric): (usize, &QueryMetric),
        ranks: &[RankRow],
        blocks: &[&'a Block<I>],
    ) {
        let search = search % WIDTH;
        if self.rows.len() < ranks.len() {
            self.grow(ranks.len());
        }
        for (row, rank) in self.rows.iter_mut().zip(ranks) {
            let (block, lane) = rank.of(search).block_and_lane();
            let block = blocks[block];
            Point { x: row.xs[search], y: row.ys[search] } = block.at(lane);
            prefetch_index(&block.ids[..], lane);
            row.ids[search] = &block.ids[lane];
        }
        let (centre, cos) = match *metric {
            QueryMetric::Sphere(centre, cos) => (centre, Some(cos)),
            QueryMetric::Plane(centre) | QueryMetric::Box(Rect { min: centre, .. }) => {
                (centre, None)
            }
        };
        let [xs, ys, cosines] = &mut self.centres;
        (xs[search], ys[search], cosines[search]) = (centre.x, centre.y, cos.unwrap_or(1.0));
        (self.counts[search], self.is_sphere) = (ranks.len() as i32 as f64, cos.is_some());
    }

    #[cold]
    fn grow(&mut self, ranks: usize) {
        let zeros = [0.0; WIDTH];
        self.rows
            .resize(ranks, LeaderRow { xs: zeros, ys: zeros, distances: zeros, ids: [I::NONE; _] });
    }

    /// Sets the distances. Returns a bit for each search for which the quick formula may be off, and
    /// one for each whose distances do not rise.
    #[inline(always)]
    pub fn measure<S: Simd>(&mut self, simd: S) -> [u16; 2] {
        let [low, high] = match self.is_sphere {
            true => [self.measure_eight(simd, 0, true), self.measure_eight(simd, 8, true)],
            false => [self.measure_eight(simd, 0, false), self.measure_eight(simd, 8, false)],
        };
        [low[0] | high[0] << 8, low[1] | high[1] << 8]
    }

    #[inline(always)]
    fn measure_eight<S: Simd>(&mut self, simd: S, first: usize, is_sphere: bool) -> [u16; 2] {
        let eight =
            |values: &[f64; WIDTH]| -> [f64; 8] { std::array::from_fn(|n| values[first + n]) };
        let ([from_x, from_y, cosines], counts) =
            (self.centres.each_ref().map(eight), f64x8::from_slice(simd, &eight(&self.counts)));
        let (mut rank, mut last) = (f64x8::splat(simd, 0.0), f64x8::splat(simd, -1.0));
        let (mut unusual, mut unordered) = (rank.simd_lt(0.0), rank.simd_lt(0.0));
        for row in self.rows.iter_mut().take(counts.reduce_max() as usize) {
            let (xs, ys) = (eight(&row.xs), eight(&row.ys));
            let (distances, is_unusual) = if is_sphere {
                let (mut scores, mut distances) = ([0.0; 8], [0.0; 8]);
                for lane in 0..8 {
                    let from =
                        QueryMetric::Sphere(Point::new(from_x[lane], from_y[lane]), cosines[lane]);
                    scores[lane] = from.score(Point::new(xs[lane], ys[lane]));
                    distances[lane] = short_arc_m(scores[lane]);
                }
                let scores = f64x8::from_slice(simd, &scores);
                (f64x8::from_slice(simd, &distances), scores.simd_gt(SHORT_HAVERSINE))
            } else {
                let dx = f64x8::from_slice(simd, &xs) - f64x8::from_slice(simd, &from_x);
                let dy = f64x8::from_slice(simd, &ys) - f64x8::from_slice(simd, &from_y);
                let scores = dx * dx + dy * dy;
                // An exact zero is common, and right as it stands.
                (scores.sqrt(), scores.simd_lt(TINY_SCORE) & (dx.abs() + dy.abs()).simd_gt(0.0))
            };
            distances.store_slice(&mut row.distances[first..first + 8]);
            let is_held = rank.simd_lt(counts);
            unusual |= is_held & is_unusual;
            unordered |= is_held & !last.simd_lt(distances);
            (rank, last) = (rank + 1.0, distances);
        }
        [unusual.to_bitmask() as u16, unordered.to_bitmask() as u16]
    }

    /// Sets the distances of one search by the full formula. Returns whether they rise.
    #[inline(never)]
    pub fn measure_singly(&mut self, search: usize, metric: &QueryMetric) -> bool {
        let rows = &mut self.rows[..self.counts[search] as usize];
        for row in &mut *rows {
            row.distances[search] = metric.distance(Point::new(row.xs[search], row.ys[search]));
        }
        rows.is_sorted_by(|a, b| a.distances[search] < b.distances[search])
    }

    /// The distance of the last of a search's `count`, or zero.
    #[inline(always)]
    pub fn farthest(&self, search: usize, count: usize) -> f64 {
        self.rows.get(count.wrapping_sub(1)).map_or(0.0, |row| row.distances[search % WIDTH])
    }

    #[inline(always)]
    pub fn hits(&self, search: usize, count: usize) -> impl Iterator<Item = Hit> {
        let search = search % WIDTH;
        let hit = move |row: &LeaderRow<'a, I>| Hit {
            id: row.ids[search].unpack(),
            distance: row.distances[search],
        };
        self.rows[..count].iter().map(hit)
    }

    pub fn positions(&self, search: usize, count: usize) -> impl Iterator<Item = Point> {
        self.rows[..count].iter().map(move |row| Point::new(row.xs[search], row.ys[search]))
    }
}
