//! The vector kernels of a search that guesses its radius: gather what a window holds, rank it, and
//! measure the leaders. None branches on a single object, which is where a heap loses its time.

use fearless_simd::{Simd, f64x8, prelude::*, u32x16};

use crate::gauge::{Gauge, TINY_SCORE, Window};
use crate::geometry::{Axis, Point};
use crate::scan::BLOCK;
use crate::sphere::{SHORT_HAVERSINE, short_arc_m};

/// A key is a rough squared distance, above the number of the object among those scanned.
const NUMBER_BITS: u32 = 11;
/// The most blocks that one search can scan.
pub(crate) const MOST_BLOCKS: usize = (1 << NUMBER_BITS) / BLOCK;
/// The window's radius in the unit of keys.
const RIM: f64 = 1024.0;
/// Covers the rounding of a rough distance to 32 bits.
const ROUGHNESS: f64 = 1e-6;
/// The most candidates that can be ranked.
pub(crate) const CAPACITY: usize = 512;
const SLOTS: usize = CAPACITY + 2 * BLOCK;

/// The objects inside a window.
pub(crate) struct Candidates {
    count: usize,
    keys: Box<[u32; SLOTS]>,
    /// The keys in ascending order.
    ranked: Box<[u32; SLOTS]>,
    /// The leaders' x and y, by rank, as the caller fills them in.
    pub coordinates: Box<[[f64; SLOTS]; 2]>,
    pub distances: Box<[f64; SLOTS]>,
}

impl Default for Candidates {
    fn default() -> Self {
        let (keys, distances) = (Box::new([0; SLOTS]), Box::new([0.0; SLOTS]));
        Self {
            count: 0,
            ranked: keys.clone(),
            keys,
            coordinates: Box::new([[0.0; SLOTS]; 2]),
            distances,
        }
    }
}

/// A window as the kernel reads it, for blocks along either axis.
pub(crate) struct Lens {
    centre: [f64; 2],
    scale: [f64; 2],
}

impl Lens {
    #[inline(always)]
    pub fn new(window: &Window) -> Self {
        let scale = RIM / window.radius;
        Self { centre: [window.centre.x, window.centre.y], scale: [scale * window.scale_x, scale] }
    }

    #[inline(always)]
    fn squares<S: Simd>(&self, simd: S, block: &Block<'_>, start: usize) -> f64x8<S> {
        let (major, minor) = (block.axis as usize, 1 - block.axis as usize);
        let majors = f64x8::from_slice(simd, &block.majors[start..start + 8]);
        let minors = f64x8::from_slice(simd, &block.minors[start..start + 8]);
        let along = (majors - self.centre[major]) * self.scale[major];
        let across = (minors - self.centre[minor]) * self.scale[minor];
        along * along + across * across
    }
}

/// One block of objects, with its coordinates along and across `axis`.
pub(crate) struct Block<'a> {
    pub axis: Axis,
    pub majors: &'a [f64; BLOCK],
    pub minors: &'a [f64; BLOCK],
    pub live: u16,
}

impl Candidates {
    #[inline(always)]
    pub fn clear(&mut self) {
        self.count = 0;
    }

    /// Adds the objects that lie in the window, from the search's block with this `number`.
    #[inline(always)]
    pub fn gather<S: Simd>(&mut self, simd: S, lens: &Lens, block: Block<'_>, number: usize) {
        let rough = simd.narrow_f64x8(lens.squares(simd, &block, 0), lens.squares(simd, &block, 8));
        let inside = rough.simd_le((RIM * RIM * (1.0 + ROUGHNESS)) as f32).to_bitmask()
            & u64::from(block.live);
        let lanes = u32x16::from_fn(simd, |lane| lane as u32) + (number * BLOCK) as u32;
        let keys = rough.to_int::<u32x16<S>>() << NUMBER_BITS | lanes;
        let room = &mut self.keys[self.count.min(CAPACITY)..][..BLOCK];
        keys.compress(SimdMask::from_bitmask(simd, inside)).store_slice(room);
        self.count += inside.count_ones() as usize;
    }

    /// How many objects were gathered. More than [`CAPACITY`] cannot be ranked.
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.count
    }

    /// Puts the candidates in rough order of distance, by counting those below each.
    #[inline(always)]
    pub fn rank<S: Simd>(&mut self, simd: S) {
        let count = self.count.min(CAPACITY);
        self.keys[count..count + 2 * BLOCK].fill(u32::MAX);
        for start in (0..count).step_by(2 * BLOCK) {
            let own = &self.keys[start..start + 2 * BLOCK];
            let (low, high) =
                (u32x16::from_slice(simd, &own[..BLOCK]), u32x16::from_slice(simd, &own[BLOCK..]));
            let (mut low_ranks, mut high_ranks) = (u32x16::splat(simd, 0), u32x16::splat(simd, 0));
            for keys in self.keys[..count.next_multiple_of(8)].as_chunks::<8>().0 {
                for &key in keys {
                    low_ranks = low.simd_gt(key).select(low_ranks + 1, low_ranks);
                    high_ranks = high.simd_gt(key).select(high_ranks + 1, high_ranks);
                }
            }
            let mut ranks = [0; 2 * BLOCK];
            low_ranks.store_slice(&mut ranks[..BLOCK]);
            high_ranks.store_slice(&mut ranks[BLOCK..]);
            // Padding all ranks just after the last candidate.
            for (rank, &key) in ranks.into_iter().zip(own) {
                self.ranked[(rank as usize).min(CAPACITY)] = key;
            }
        }
    }

    /// The number of the block, and the lane in it, of the candidate with this rank.
    #[inline(always)]
    pub fn place(&self, rank: usize) -> (usize, usize) {
        let number = self.ranked[rank] as usize % (1 << NUMBER_BITS);
        (number / BLOCK, number % BLOCK)
    }

    /// Whether every candidate from this rank on is surely outside a window of this `share` of the
    /// radius that was gathered.
    #[inline(always)]
    pub fn are_beyond(&self, rank: usize, share: f64) -> bool {
        rank >= self.count
            || f64::from(self.ranked[rank] >> NUMBER_BITS)
                > (RIM * share).powi(2) * (1.0 + ROUGHNESS)
    }

    /// Sets the true distances of the first `count`, from their coordinates. Returns whether they
    /// strictly rise.
    #[inline(always)]
    pub fn measure<S: Simd>(&mut self, simd: S, gauge: &Gauge, count: usize) -> bool {
        let [xs, ys] = &*self.coordinates;
        let mut odd = false;
        for start in (0..count).step_by(8) {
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
            odd |= unusual.to_bitmask() & ((1 << (count - start).min(8)) - 1) != 0;
        }
        if odd {
            for rank in 0..count {
                self.distances[rank] = gauge.distance(Point::new(xs[rank], ys[rank]));
            }
        }
        self.distances[..count].windows(2).fold(true, |all, pair| all & (pair[0] < pair[1]))
    }
}
