//! The vector kernels of searches that guess their radius: gather what a window holds, rank it, and
//! measure the leaders. None branches on a single object, which is where a heap loses its time.

use fearless_simd::{Simd, f64x8, i32x16, mask32x16, prelude::*, u32x16};

use super::block::Block;
use super::scan::BLOCK;
use super::slot_id::SlotId;
use super::sorting_network;
use super::sorting_network::WIDTH;
use crate::geometry::sphere::{SHORT_HAVERSINE, short_arc_m};
use crate::geometry::{Axis, Point, QueryMetric, Rect, TINY_SCORE, Window};

/// A candidate is one 32-bit key. Its high bits are a rough squared distance, so keys sort by
/// distance. This many low bits say which object it is, among those that its search has read.
const NUMBER_BITS: u32 = 11;
/// The most blocks that one search can scan.
pub(crate) const MOST_BLOCKS: usize = (1 << NUMBER_BITS) / BLOCK;
/// Coordinates are scaled so that a window's radius is this long, and its square fits a key.
const RIM: f64 = 1024.0;
/// Covers the rounding of a rough distance to 32 bits.
const ROUGHNESS: f64 = 1e-6;
/// The most candidates that can be ranked.
pub(crate) const CAPACITY: usize = 512;
const SLOTS: usize = CAPACITY + 3 * BLOCK;

/// An object inside a window.
#[derive(Clone, Copy)]
pub(crate) struct Candidate(u32);

impl Candidate {
    /// The number of its block among the search's, and its lane.
    #[inline(always)]
    pub fn block_and_lane(self) -> (usize, usize) {
        let number = self.0 as usize % (1 << NUMBER_BITS);
        (number / BLOCK, number % BLOCK)
    }

    /// Whether it is surely outside a window of this `share` of the radius that was gathered.
    #[inline(always)]
    pub fn is_beyond(self, share: f64) -> bool {
        f64::from(self.0 >> NUMBER_BITS) > (RIM * share).powi(2) * (1.0 + ROUGHNESS)
    }
}

/// A window as the kernel reads it.
#[derive(Clone, Copy, Default)]
pub(crate) struct ScaledWindow {
    centre: Point,
    scale: Point,
}

impl ScaledWindow {
    #[inline(always)]
    pub fn new(window: &Window) -> Self {
        let scale = RIM / window.radius;
        Self { centre: window.centre, scale: Point::new(scale * window.scale_x, scale) }
    }

    /// The share of the window's radius that a difference in y is.
    #[inline(always)]
    pub fn share(&self, rise: f64) -> f64 {
        rise * self.scale.y * (1.0 / RIM)
    }

    #[inline(always)]
    fn squares<S: Simd>(&self, xs: f64x8<S>, ys: f64x8<S>) -> f64x8<S> {
        let (dx, dy) = ((xs - self.centre.x) * self.scale.x, (ys - self.centre.y) * self.scale.y);
        dx * dx + dy * dy
    }
}

/// The objects inside the windows of up to [`WIDTH`] searches.
#[repr(C, align(64))]
pub(crate) struct Candidates {
    keys: [[u32; SLOTS]; WIDTH],
    /// By rank and search, for the searches that the network ranks.
    leaders: [[u32; WIDTH]; WIDTH],
    /// The keys of one other search, in order.
    ranked: [u32; SLOTS],
    counts: [usize; WIDTH],
}

impl Default for Candidates {
    fn default() -> Self {
        let (keys, leaders) = ([[0; SLOTS]; WIDTH], [[0; WIDTH]; WIDTH]);
        Self { keys, leaders, ranked: [0; SLOTS], counts: [0; WIDTH] }
    }
}

impl Candidates {
    #[inline(always)]
    pub fn clear(&mut self) {
        self.counts = [0; WIDTH];
    }

    /// Adds the objects that lie in a search's window, from the `visible` slots of its block
    /// with this `number`.
    #[inline(always)]
    pub fn gather<S: Simd>(
        &mut self,
        simd: S,
        search: usize,
        scaled_window: &ScaledWindow,
        block: &Block<impl SlotId>,
        visible: Option<u16>,
        number: u32,
    ) {
        let (xs, ys) = (block.along(simd, Axis::X), block.along(simd, Axis::Y));
        let rough = simd
            .narrow_f64x8(scaled_window.squares(xs[0], ys[0]), scaled_window.squares(xs[1], ys[1]));
        let mut inside = rough.simd_le((RIM * RIM * (1.0 + ROUGHNESS)) as f32);
        if let Some(visible) = visible {
            inside &= mask32x16::from_bitmask(simd, visible.into());
        }
        let lanes = u32x16::from_fn(simd, |lane| lane as u32) + number * BLOCK as u32;
        let keys = rough.to_int::<i32x16<S>>().bitcast::<u32x16<S>>() << NUMBER_BITS | lanes;
        let (count, bits) = (&mut self.counts[search % WIDTH], inside.to_bitmask());
        let room = &mut self.keys[search % WIDTH][(*count).min(CAPACITY)..][..BLOCK];
        if size_of::<S::u32s>() == size_of_val(&keys) {
            keys.compress(inside).store_slice(room);
        } else {
            // Narrower machines would join the halves with branches.
            let (keys, inside) = (keys.split(), simd.split_mask32x16(inside));
            keys.0.compress(inside.0).store_slice(&mut room[..8]);
            keys.1
                .compress(inside.1)
                .store_slice(&mut room[(bits as u8).count_ones() as usize..][..8]);
        }
        *count += bits.count_ones() as usize;
    }

    /// How many objects a search gathered. More than [`CAPACITY`] cannot be ranked.
    #[inline(always)]
    pub fn count(&self, search: usize) -> usize {
        self.counts[search % WIDTH]
    }

    /// A search's candidates, in no order.
    pub fn all(&self, search: usize) -> impl Iterator<Item = Candidate> {
        self.keys[search][..self.counts[search]].iter().map(|&key| Candidate(key))
    }

    /// Whether [`rank_together`](Self::rank_together) finds a search's first k and the next.
    #[inline(always)]
    pub fn suits_network(&self, search: usize, k: u32) -> bool {
        let count = self.count(search);
        count < WIDTH || count <= CAPACITY && (k as usize) < WIDTH
    }

    /// Puts the leaders of the searches that suit the network in rough order of distance.
    #[inline(always)]
    pub fn rank_together<S: Simd>(&mut self, simd: S, ks: impl Iterator<Item = u32>) {
        let mut counts = [0; WIDTH];
        for (search, (count, k)) in counts.iter_mut().zip(ks).enumerate() {
            *count = if self.suits_network(search, k) { self.count(search) as u32 } else { 0 };
        }
        sorting_network::least_keys(simd, |search| &self.keys[search], &counts, &mut self.leaders);
    }

    /// The candidate with this rank, or else one that is beyond everything.
    #[inline(always)]
    pub fn leader(&self, search: usize, rank: usize) -> Candidate {
        Candidate(self.leaders[rank % WIDTH][search % WIDTH])
    }

    /// Puts all of one search's candidates in rough order of distance, by counting those below
    /// each.
    #[inline(always)]
    pub fn rank_alone<S: Simd>(&mut self, simd: S, search: usize) {
        let (count, keys) = (self.count(search).min(CAPACITY), &mut self.keys[search % WIDTH]);
        keys[count..count + 2 * BLOCK].fill(u32::MAX);
        for start in (0..count).step_by(2 * BLOCK) {
            let own = &keys[start..start + 2 * BLOCK];
            let low = u32x16::from_slice(simd, &own[..BLOCK]);
            let high = u32x16::from_slice(simd, &own[BLOCK..]);
            let (mut low_ranks, mut high_ranks) = (u32x16::splat(simd, 0), u32x16::splat(simd, 0));
            for keys in keys[..count.next_multiple_of(8)].as_chunks::<8>().0 {
                for &key in keys {
                    low_ranks = low.simd_gt(key).select(low_ranks + 1, low_ranks);
                    high_ranks = high.simd_gt(key).select(high_ranks + 1, high_ranks);
                }
            }
            let mut ranks = [0; 2 * BLOCK];
            low_ranks.store_slice(&mut ranks[..BLOCK]);
            high_ranks.store_slice(&mut ranks[BLOCK..]);
            for (rank, &key) in ranks.into_iter().zip(own) {
                self.ranked[(rank as usize).min(CAPACITY)] = key;
            }
        }
        self.ranked[count] = u32::MAX;
    }

    /// As [`leader`](Self::leader), for the search that was last ranked alone.
    #[inline(always)]
    pub fn ranked(&self, rank: usize) -> Candidate {
        Candidate(self.ranked[rank])
    }
}

/// Eight objects' coordinates, and their distances once they are measured.
#[derive(Clone, Copy, Default)]
#[repr(C, align(64))]
pub(crate) struct EightPoints {
    pub xs: [f64; 8],
    pub ys: [f64; 8],
    pub distances: [f64; 8],
}

impl EightPoints {
    /// Sets the true distances of the first `count`.
    #[inline(always)]
    pub fn measure<S: Simd>(&mut self, simd: S, metric: &QueryMetric, count: usize) {
        let Self { xs, ys, distances } = self;
        let unusual = match *metric {
            QueryMetric::Sphere(from, cos) => {
                let mut scores = [0.0; 8];
                for lane in 0..8 {
                    scores[lane] =
                        QueryMetric::Sphere(from, cos).score(Point::new(xs[lane], ys[lane]));
                    distances[lane] = short_arc_m(scores[lane]);
                }
                f64x8::from_slice(simd, &scores).simd_gt(SHORT_HAVERSINE)
            }
            QueryMetric::Plane(from) | QueryMetric::Box(Rect { min: from, .. }) => {
                let dx = f64x8::from_slice(simd, xs) - from.x;
                let dy = f64x8::from_slice(simd, ys) - from.y;
                let scores = dx * dx + dy * dy;
                scores.sqrt().store_slice(distances);
                // An exact zero is common, and right as it stands.
                scores.simd_lt(TINY_SCORE) & (dx.abs() + dy.abs()).simd_gt(0.0)
            }
        };
        if unusual.to_bitmask() & ((1 << count.min(8)) - 1) != 0 {
            self.measure_singly(metric);
        }
    }

    #[inline(never)]
    fn measure_singly(&mut self, metric: &QueryMetric) {
        for lane in 0..8 {
            self.distances[lane] = metric.distance(Point::new(self.xs[lane], self.ys[lane]));
        }
    }
}
