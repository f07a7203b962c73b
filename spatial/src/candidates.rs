//! The vector kernels of a search that guesses its radius: gather what a window holds, then rank
//! it. Neither branches on a single object, which is where a heap loses its time.

use fearless_simd::{Simd, f64x8, prelude::*, u32x16, u64x8};

use crate::gauge::{Gauge, TINY_SCORE, Window};
use crate::geometry::{Axis, Point};
use crate::scan::BLOCK;
use crate::sphere::{SHORT_HAVERSINE, short_arc_m};

/// The most candidates that can be ranked. A candidate's number takes the low bits of its key.
const NUMBER_BITS: u32 = 9;
pub(crate) const CAPACITY: usize = 1 << NUMBER_BITS;
const SLOTS: usize = CAPACITY + BLOCK;

/// The objects inside a window.
pub(crate) struct Candidates {
    count: usize,
    /// x, then y.
    coordinates: Box<[[f64; SLOTS]; 2]>,
    addresses: Box<[u64; SLOTS]>,
    distances: Box<[f64; SLOTS]>,
    keys: Box<[u32; SLOTS]>,
    /// The keys in ascending order.
    ranked: Box<[u32; SLOTS]>,
}

impl Default for Candidates {
    fn default() -> Self {
        Self {
            count: 0,
            coordinates: Box::new([[0.0; SLOTS]; 2]),
            addresses: Box::new([0; SLOTS]),
            distances: Box::new([0.0; SLOTS]),
            keys: Box::new([0; SLOTS]),
            ranked: Box::new([0; SLOTS]),
        }
    }
}

/// One block of objects, with its coordinates along and across `axis`.
pub(crate) struct Block<'a> {
    pub axis: Axis,
    pub majors: &'a [f64; BLOCK],
    pub minors: &'a [f64; BLOCK],
    pub live: u16,
    /// The caller's name for the first slot. The others count up from it.
    pub address: u64,
}

impl Candidates {
    #[inline(always)]
    pub fn clear(&mut self) {
        self.count = 0;
    }

    /// Adds the block's objects that lie in the window. False when there is no room.
    #[inline(always)]
    pub fn gather<S: Simd>(&mut self, simd: S, window: &Window, block: Block<'_>) -> bool {
        let mut count = self.count;
        if count > CAPACITY - BLOCK {
            return false;
        }
        let centre = block.axis.key(window.centre);
        let scale = block.axis.key(Point::new(window.scale_x, 1.0));
        let major_row = usize::from(block.axis == Axis::Y);
        for start in [0, 8] {
            let majors = f64x8::from_slice(simd, &block.majors[start..start + 8]);
            let minors = f64x8::from_slice(simd, &block.minors[start..start + 8]);
            let along = (majors - centre.major) * scale.major;
            let across = (minors - centre.minor) * scale.minor;
            let inside = (along * along + across * across).simd_le(window.radius * window.radius);
            let bits = inside.to_bitmask() & u64::from(block.live >> start) & 0xFF;
            let mask = SimdMask::from_bitmask(simd, bits);
            let lanes = u64x8::from_fn(simd, |lane| (start + lane) as u64);
            let room = count..count + 8;
            majors.compress(mask).store_slice(&mut self.coordinates[major_row][room.clone()]);
            minors.compress(mask).store_slice(&mut self.coordinates[1 - major_row][room.clone()]);
            (lanes + block.address).compress(mask).store_slice(&mut self.addresses[room]);
            count += bits.count_ones() as usize;
        }
        self.count = count;
        true
    }

    /// How many objects were gathered.
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.count
    }

    /// Puts the candidates in order of distance. Returns false when the first `k` and the next
    /// are too close to tell apart this way, so that the caller must compare them in full.
    #[inline(always)]
    pub fn rank<S: Simd>(&mut self, simd: S, gauge: &Gauge, k: usize) -> bool {
        let count = self.count.min(CAPACITY);
        let blocks = count.div_ceil(BLOCK);
        self.measure(simd, gauge, blocks);
        let keys = &mut self.keys[..blocks * BLOCK];
        for (number, (key, distance)) in keys.iter_mut().zip(self.distances.iter()).enumerate() {
            // The bits of a positive float rise with its value.
            let rough = (*distance as f32).to_bits() << 1 >> NUMBER_BITS << NUMBER_BITS;
            *key = rough | number as u32;
        }
        for block in 0..blocks {
            let own = u32x16::from_slice(simd, &keys[block * BLOCK..][..BLOCK]);
            let mut ranks = u32x16::splat(simd, 0);
            for &key in &keys[..count] {
                ranks = own.simd_gt(key).select(ranks + 1, ranks);
            }
            let real = (count - block * BLOCK).min(BLOCK);
            for (rank, key) in ranks.to_array().into_iter().zip(own.to_array()).take(real) {
                self.ranked[rank as usize % CAPACITY] = key;
            }
        }
        self.settle_close_calls(count, k)
    }

    /// Keys hold only the leading bits of a distance, so neighbours with equal keys are put in
    /// order by the whole of it.
    #[inline(always)]
    fn settle_close_calls(&mut self, count: usize, k: usize) -> bool {
        let ranked = &mut self.ranked[..count];
        let close = |a: u32, b: u32| (a ^ b) >> NUMBER_BITS == 0;
        let leaders = &ranked[..count.min(k + 1)];
        if !leaders.windows(2).fold(false, |any, pair| any | close(pair[0], pair[1])) {
            return true;
        }
        let distance = |key: u32| self.distances[key as usize % CAPACITY];
        ranked.sort_by(|&a, &b| distance(a).total_cmp(&distance(b)));
        ranked[..count.min(k + 1)].windows(2).all(|pair| distance(pair[0]) < distance(pair[1]))
    }

    #[inline(always)]
    fn measure<S: Simd>(&mut self, simd: S, gauge: &Gauge, blocks: usize) {
        let [xs, ys] = &*self.coordinates;
        let mut odd = false;
        for start in (0..blocks * BLOCK).step_by(8) {
            if start >= self.count {
                break;
            }
            let (xs, ys) = (&xs[start..start + 8], &ys[start..start + 8]);
            let out = &mut self.distances[start..start + 8];
            let unusual = match *gauge {
                Gauge::Sphere(from, cos) => {
                    let mut scores = [0.0; 8];
                    for lane in 0..8 {
                        scores[lane] =
                            Gauge::Sphere(from, cos).score(Point::new(xs[lane], ys[lane]));
                        out[lane] = short_arc_m(scores[lane]);
                    }
                    f64x8::from_slice(simd, &scores).simd_gt(SHORT_HAVERSINE)
                }
                Gauge::Plane(from) | Gauge::Box(crate::Rect { min: from, .. }) => {
                    let dx = f64x8::from_slice(simd, xs) - from.x;
                    let dy = f64x8::from_slice(simd, ys) - from.y;
                    let scores = dx * dx + dy * dy;
                    scores.sqrt().store_slice(out);
                    // An exact zero is common, and right as it stands.
                    scores.simd_lt(TINY_SCORE) & (dx.abs() + dy.abs()).simd_gt(0.0)
                }
            };
            odd |= unusual.to_bitmask() & ((1 << (self.count - start).min(8)) - 1) != 0;
        }
        if odd {
            for number in 0..self.count {
                self.distances[number] = gauge.distance(Point::new(xs[number], ys[number]));
            }
        }
    }

    /// The address, distance and position of the candidate with this rank.
    #[inline(always)]
    pub fn at(&self, rank: usize) -> (u64, f64, Point) {
        let number = self.ranked[rank % CAPACITY] as usize % CAPACITY;
        let at = Point::new(self.coordinates[0][number], self.coordinates[1][number]);
        (self.addresses[number], self.distances[number], at)
    }
}
