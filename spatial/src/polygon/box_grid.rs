//! Finding the rectangles that hold a point, in a time that does not grow with their number.
//!
//! It is a hierarchical hash grid. Each level's cells are four times as wide as the one before's, and a rectangle
//! is listed at the first level where it touches at most four. A lookup reads one bucket for each level in use.

use prefetch_index::prefetch_index;

use crate::geometry::{Point, Rect};

const WAYS: usize = 3;
/// The table grows when its buckets have more entries than this on average.
const MOST_LOAD: usize = 2;

/// A bucket's overflow lies in runs of this many, so that they can be fetched together.
const RUN: usize = 3;

/// West, south, and then east and north negated, so that four comparisons alike test a point.
type RoughSides = [f32; 4];

/// Rounding keeps the order of coordinates, so a rough rectangle holds the rough form of each of its points.
#[inline(always)]
fn rough(at: Point) -> [f32; 2] {
    [at.x, at.y].map(|coordinate| (coordinate as f32).clamp(f32::MIN, f32::MAX))
}

/// One cache line. Cells that collide share a bucket, as the sides tell their entries apart.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
struct GridBucket {
    /// NaN where there is no entry.
    sides: [RoughSides; WAYS],
    items: [u32; WAYS],
    /// The bucket with the earlier entries, or zero.
    overflow: u32,
}

const EMPTY: GridBucket =
    GridBucket { sides: [[f32::NAN; 4]; WAYS], items: [0; WAYS], overflow: 0 };

/// Numbered rectangles. To remove some, make a new one.
#[derive(Default)]
pub struct BoxGrid {
    rects: Vec<(RoughSides, u32)>,
    /// The cells a unit, for each level in use.
    levels: Vec<f64>,
    /// The table, and then the overflow.
    buckets: Vec<GridBucket>,
    table_len: usize,
    entries: usize,
}

impl BoxGrid {
    /// Adds a rectangle that does not cross the antimeridian.
    pub fn insert(&mut self, rect: Rect, item: u32) {
        let ([west, south], [east, north]) = (rough(rect.min), rough(rect.max));
        self.rects.push(([west, south, -east, -north], item));
        let mut first = self.rects.len() - 1;
        if self.entries >= MOST_LOAD * self.table_len {
            self.table_len = (2 * self.table_len).max(16);
            (self.buckets, self.entries, first) = (vec![EMPTY; self.table_len], 0, 0);
        }
        (first..self.rects.len()).for_each(|number| self.list(self.rects[number]));
    }

    fn list(&mut self, (sides, item): (RoughSides, u32)) {
        let [west, south, east, north] = [sides[0], sides[1], -sides[2], -sides[3]].map(f64::from);
        // Cells that are finer than the coordinates would only add levels.
        let least = west.abs().max(south.abs()).max(1e-12) * f64::from(f32::EPSILON);
        let level = ((east - west).max(north - south).max(least).log2() / 2.0).ceil();
        let scale = 0.25_f64.powi(level as i32);
        if !self.levels.contains(&scale) {
            self.levels.push(scale);
        }
        for column in (west * scale) as i64..=(east * scale) as i64 {
            for row in (south * scale) as i64..=(north * scale) as i64 {
                let home = self.home(scale, [column, row]);
                let free = self.buckets[home].sides.iter().position(|sides| sides[0].is_nan());
                if free.is_none() {
                    self.spill(home);
                }
                let (bucket, way) = (&mut self.buckets[home], free.unwrap_or(0));
                (bucket.sides[way], bucket.items[way]) = (sides, item);
                self.entries += 1;
            }
        }
    }

    /// Moves a full bucket to the front of its overflow. A run fills from its end.
    fn spill(&mut self, home: usize) {
        let mut front = self.buckets[home].overflow as usize;
        if front.saturating_sub(self.table_len).is_multiple_of(RUN) {
            front = self.buckets.len() + RUN;
            self.buckets.resize(front, EMPTY);
        }
        self.buckets[front - 1] = self.buckets[home];
        self.buckets[home] = GridBucket { overflow: front as u32 - 1, ..EMPTY };
    }

    #[inline(always)]
    fn home(&self, scale: f64, [column, row]: [i64; 2]) -> usize {
        let hash = (column as u64)
            .wrapping_mul(0x9E37_79B9_7F4A_7C15)
            .wrapping_add((row as u64).wrapping_mul(0xC13F_A9A9_02A6_328F));
        ((hash ^ scale.to_bits()) >> (u64::BITS - self.table_len.trailing_zeros())) as usize
    }

    #[inline(always)]
    fn homes(&self, [x, y]: [f32; 2]) -> impl Iterator<Item = usize> {
        self.levels
            .iter()
            .map(move |&scale| self.home(scale, [x, y].map(|own| (f64::from(own) * scale) as i64)))
    }

    /// Starts to load what [`find`](Self::find) will read.
    #[inline(always)]
    pub fn prefetch(&self, at: Point) {
        self.homes(rough(at)).for_each(|home| prefetch_index(&self.buckets, home));
    }

    /// Whether so many buckets overflow that [`prefetch_overflow`](Self::prefetch_overflow) pays.
    #[inline]
    pub fn is_crowded(&self) -> bool {
        self.buckets.len() > self.table_len + self.table_len / 4
    }

    /// Starts to load what `find` will read next, some time after [`prefetch`](Self::prefetch).
    #[inline(always)]
    pub fn prefetch_overflow(&self, at: Point) {
        for home in self.homes(rough(at)) {
            let front = self.buckets[home].overflow as usize;
            if front > 0 {
                let end = front + RUN - (front - self.table_len) % RUN;
                (front..end).for_each(|next| prefetch_index(&self.buckets, next));
            }
        }
    }

    /// Calls `found` with the item of each rectangle that holds `at`. It may also give one twice, or give one
    /// that the point is just outside.
    #[inline(always)]
    pub fn find(&self, at: Point, mut found: impl FnMut(u32)) {
        let at @ [x, y] = rough(at);
        let holds = |sides: &RoughSides| {
            sides.iter().zip([x, y, -x, -y]).fold(true, |all, (&side, own)| all & (side <= own))
        };
        for mut next in self.homes(at) {
            loop {
                let GridBucket { sides, items, overflow } = &self.buckets[next];
                let mut ways =
                    (0..WAYS).fold(0_u32, |ways, way| ways | u32::from(holds(&sides[way])) << way);
                while ways != 0 {
                    found(items[ways.trailing_zeros() as usize]);
                    ways &= ways - 1;
                }
                next = *overflow as usize;
                if next == 0 {
                    break;
                }
            }
        }
    }
}
