//! Finding the rectangles that hold a point, in a time that does not grow with their number.
//!
//! It is a hierarchical hash grid. Each level's cells are four times as wide as the one before's, and a rectangle
//! is listed at the first level where it touches at most four. A lookup reads one bucket for each level in use.
//!
//! An entry has its rectangle's sides in *steps* from its cell's corner, a byte each. So a few
//! vector instructions test a point against all of a bucket's entries.

use fearless_simd::{Level, prelude::*, u8x16};
use prefetch_index::prefetch_index;

use crate::geometry::{Point, Rect};

const WAYS: usize = 12;
const LANES: usize = 16;
/// The table grows when its buckets have more entries than this on average.
const MOST_LOAD: usize = 5;

/// 2^64 over the golden ratio, and over the plastic ratio.
const GOLDEN: u64 = 0x9E37_79B9_7F4A_7C15;
const PLASTIC: u64 = 0xC13F_A9A9_02A6_328F;

/// A cell is 256 steps wide.
const STEP_BITS: u32 = u8::BITS;

/// Beyond every position, and small enough that no width overflows.
const FARTHEST: f64 = 1e300;

/// Rounding keeps the order of coordinates, so a rectangle's steps hold those of each of its points.
#[inline(always)]
fn steps(at: Point, scale: f64) -> [i64; 2] {
    [at.x, at.y].map(|coordinate| (coordinate * scale) as i64)
}

/// Two cache lines.
#[derive(Clone, Copy)]
#[repr(C, align(128))]
struct GridBucket {
    /// Five columns of a byte for each way: the steps to the west and the south sides, those from the east and
    /// the north ones to the far corner, and a tag, as cells that collide share a bucket. A vector from the
    /// start of any column ends within these.
    bytes: [u8; 4 * WAYS + LANES],
    /// The bucket with the earlier entries, or zero.
    overflow: u32,
    items: [u32; WAYS],
    len: usize,
}

/// No point is within these sides.
const EMPTY: GridBucket = GridBucket { bytes: [u8::MAX; _], overflow: 0, items: [0; WAYS], len: 0 };

impl GridBucket {
    /// A bit for each way that has this tag, and that holds a point at these steps.
    #[inline(always)]
    fn holding(&self, tag: u8, [x, y]: [u8; 2]) -> u16 {
        // The baseline needs no call, and has vectors of this size.
        fearless_simd::dispatch!(Level::baseline(), simd => {
            let column = |number: usize| u8x16::from_slice(simd, &self.bytes[number * WAYS..][..LANES]);
            let within = column(0).simd_le(x) & column(1).simd_le(y) & column(2).simd_le(!x) & column(3).simd_le(!y);
            (within & column(4).simd_eq(tag)).to_bitmask() as u16 & ((1 << WAYS) - 1)
        })
    }
}

/// Numbered rectangles. To remove some, make a new one.
#[derive(Default)]
pub struct BoxGrid {
    rects: Vec<(Rect, u32)>,
    /// The steps a unit, for each level in use.
    levels: Vec<f64>,
    /// The table, and then the overflow.
    buckets: Vec<GridBucket>,
    table_len: usize,
    entries: usize,
}

impl BoxGrid {
    /// Adds a rectangle that does not cross the antimeridian.
    pub fn insert(&mut self, rect: Rect, item: u32) {
        let [min, max] = [rect.min, rect.max]
            .map(|at| Point::new(at.x.clamp(-FARTHEST, FARTHEST), at.y.clamp(-FARTHEST, FARTHEST)));
        self.rects.push((Rect { min, max }, item));
        let mut first = self.rects.len() - 1;
        if self.entries >= MOST_LOAD * self.table_len {
            self.table_len = (2 * self.table_len).max(4);
            (self.buckets, self.entries, first) = (vec![EMPTY; self.table_len], 0, 0);
        }
        (first..self.rects.len()).for_each(|number| self.list(self.rects[number]));
    }

    fn list(&mut self, (Rect { min, max }, item): (Rect, u32)) {
        // Finer cells would only add levels.
        let least = min.x.abs().max(min.y.abs()).max(1e-12) * f64::from(f32::EPSILON);
        let level = ((max.x - min.x).max(max.y - min.y).max(least).log2() / 2.0).ceil();
        let scale = 0.25_f64.powi(level as i32) * f64::from(1 << STEP_BITS);
        if !self.levels.contains(&scale) {
            self.levels.push(scale);
        }
        let [[west, south], [east, north]] = [min, max].map(|corner| steps(corner, scale));
        for column in west >> STEP_BITS..=east >> STEP_BITS {
            for row in south >> STEP_BITS..=north >> STEP_BITS {
                let ([x, y], last) =
                    ([column, row].map(|own| own << STEP_BITS), i64::from(u8::MAX));
                let sides = [west - x, south - y, x + last - east, y + last - north];
                self.add(self.home(scale, [x, y]), sides.map(|side| side.max(0) as u8), item);
            }
        }
    }

    fn add(&mut self, (home, tag): (usize, u8), sides: [u8; 4], item: u32) {
        if self.buckets[home].len == WAYS {
            let fresh = GridBucket { overflow: self.buckets.len() as u32, ..EMPTY };
            let full = std::mem::replace(&mut self.buckets[home], fresh);
            self.buckets.push(full);
        }
        let (way, bucket) = (self.buckets[home].len, &mut self.buckets[home]);
        for (column, byte) in sides.into_iter().chain([tag]).enumerate() {
            bucket.bytes[column * WAYS + way] = byte;
        }
        (bucket.items[way], bucket.len) = (item, way + 1);
        self.entries += 1;
    }

    /// The bucket and the tag of the cell at these steps.
    ///
    /// A row of cells is a run of buckets, and the golden ratio spreads the rows evenly. So the cells of one
    /// region do not collide, which would make a crowded one overflow.
    #[inline(always)]
    fn home(&self, scale: f64, steps: [i64; 2]) -> (usize, u8) {
        let [column, row] = steps.map(|own| (own >> STEP_BITS) as u64);
        let bits = self.table_len.trailing_zeros();
        // A row that is longer than the table starts afresh each time it wraps, or regular steps along it would collide.
        let wraps = column.wrapping_add(self.table_len as u64 / 2) >> bits;
        let start = (row.wrapping_add(scale.to_bits() >> 32).wrapping_mul(GOLDEN))
            .wrapping_add(wraps.wrapping_mul(PLASTIC));
        let bucket = (start >> (u64::BITS - bits)).wrapping_add(column);
        let tag = column.wrapping_add(start >> 24).wrapping_mul(GOLDEN) >> (u64::BITS - u8::BITS);
        (bucket as usize & (self.table_len - 1), tag as u8)
    }

    /// Starts to load what [`find`](Self::find) will read.
    #[inline(always)]
    pub fn prefetch(&self, at: Point) {
        for &scale in &self.levels {
            let bucket = &self.buckets[self.home(scale, steps(at, scale)).0];
            prefetch_index(&bucket.bytes[..], 0);
            prefetch_index(&bucket.items[..], 0);
        }
    }

    /// Calls `found` with the item of each rectangle that holds `at`. It may also give one twice, one
    /// that the point is just outside, and rarely any other.
    #[inline(always)]
    pub fn find(&self, at: Point, mut found: impl FnMut(u32)) {
        self.offer(at, |item, is_found| {
            if is_found {
                found(item)
            }
        });
    }

    /// The same, for a caller that can do without a branch, as whether a point is in any rectangle cannot be
    /// predicted. `each` also gets a few items that are not found, and is told which are.
    #[inline(always)]
    pub fn offer(&self, at: Point, mut each: impl FnMut(u32, bool)) {
        for &scale in &self.levels {
            let steps = steps(at, scale);
            let (mut next, tag) = self.home(scale, steps);
            loop {
                let bucket = &self.buckets[next];
                let mut ways = bucket.holding(tag, steps.map(|own| own as u8));
                loop {
                    each(bucket.items[(ways.trailing_zeros() as usize).min(WAYS - 1)], ways != 0);
                    ways &= ways.wrapping_sub(1);
                    if ways == 0 {
                        break;
                    }
                }
                next = bucket.overflow as usize;
                if next == 0 {
                    break;
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn few_buckets_overflow_in_a_crowded_region_or_on_any_lattice() {
        let steps = [0.4, 1.0, 3.0, 64.0, 4096.0, 65_536.0];
        for (step, columns) in
            steps.into_iter().flat_map(|step| [1, 100, 10_000].map(|n| (step, n)))
        {
            let mut grid = BoxGrid::default();
            for number in 0..10_000 {
                let [x, y] =
                    [number % columns, number / columns].map(|n| (f64::from(n) - 50.0) * step);
                // Far from the origin, a smaller one would be listed at a coarser level.
                let side = if step < 4096.0 { 0.3 } else { 100.0 };
                grid.insert(Rect { min: Point::new(x, y), max: Point::new(x + side, y + side) }, 0);
            }
            let overflow = grid.buckets.len() - grid.table_len;
            assert!(overflow < grid.entries / 100, "{step}, {columns}: {overflow}");
        }
    }
}
