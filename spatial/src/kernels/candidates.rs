//! The vector kernels of searches that guess their radius: gather what a window holds, and rank it.
//! Neither branches on a single object, which is where a heap loses its time.

use bytemuck::{Pod, Zeroable};
use fearless_simd::{Simd, f64x8, mask32x16, prelude::*, u32x16, u64x8};

use super::block::Block;
use super::scan::{BLOCK, lanes};
use super::slot_id::SlotId;
use super::sorting_network;
use super::sorting_network::WIDTH;
use crate::geometry::{Axis, Point, Window};
use crate::with_simd;

/// A candidate is one 32-bit key. Its high bits are a rough squared distance, so keys sort by
/// distance. This many low bits say which object it is, among those that its search has read.
const NUMBER_BITS: u32 = 11;
/// The most blocks that one search can scan.
pub(crate) const MOST_BLOCKS: usize = (1 << NUMBER_BITS) / BLOCK;
/// Covers the rounding of a squared distance.
const ROUGHNESS: f64 = 1.0 + 1e-12;
/// The most candidates that can be ranked.
pub(crate) const CAPACITY: usize = 512;
/// With room for all that a search can read, gathering needs no test of the count.
const SLOTS: usize = (MOST_BLOCKS + 1) * BLOCK;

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
}

/// Every search's candidate of one rank.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct RankRow([u32; WIDTH]);

impl RankRow {
    #[inline(always)]
    pub fn of(&self, search: usize) -> Candidate {
        Candidate(self.0[search % WIDTH])
    }
}

/// A window as the kernel reads it.
///
/// The kernel adds the square of the radius to each squared distance. Inside the window, that at most
/// doubles it. So the upper word of the sum rises by at most 2^20, and is the rough distance.
#[derive(Clone, Copy, Default)]
pub(crate) struct KeyedWindow {
    centre: Point,
    scale_x: f64,
    square: f64,
    /// The greatest word inside, and what makes a key of a word.
    rim: u32,
    offset: u32,
}

#[inline(always)]
fn upper_word(value: f64) -> u32 {
    (value.to_bits() >> 32) as u32
}

/// The upper words of both, in turns.
#[inline(always)]
fn upper_words<S: Simd>(low: u64x8<S>, high: u64x8<S>) -> u32x16<S> {
    (low >> 32 | high & (u64::MAX << 32)).bitcast()
}

impl KeyedWindow {
    #[inline(always)]
    pub fn new(&Window { centre, scale_x, radius, .. }: &Window) -> Self {
        let square = radius * radius;
        let offset = (upper_word(square) << NUMBER_BITS).wrapping_neg();
        Self { centre, scale_x, square, rim: upper_word(2.0 * ROUGHNESS * square), offset }
    }

    /// Whether a candidate is surely outside a smaller window of this radius.
    #[inline(always)]
    pub fn excludes(&self, candidate: Candidate, radius: f64) -> bool {
        let rim = upper_word((self.square + radius * radius) * ROUGHNESS);
        candidate.0 >> NUMBER_BITS > rim - upper_word(self.square)
    }

    /// The rough distance of each of a block's slots, in the order of [`upper_words`].
    #[inline(always)]
    fn words<S: Simd>(&self, simd: S, block: &Block<impl SlotId>, is_scaled: bool) -> u32x16<S> {
        let (xs, ys) = (block.along(simd, Axis::X), block.along(simd, Axis::Y));
        let mut sums = [f64x8::splat(simd, self.square); 2];
        for (half, sum) in sums.iter_mut().enumerate() {
            let dx = f64x8::splat(simd, self.centre.x) - xs[half];
            let dy = f64x8::splat(simd, self.centre.y) - ys[half];
            let dx = if is_scaled { dx * self.scale_x } else { dx };
            *sum = dx.mul_add(dx, dy.mul_add(dy, *sum));
        }
        upper_words(sums[0].bitcast(), sums[1].bitcast())
    }
}

/// The objects inside the windows of up to [`WIDTH`] searches.
#[derive(Clone, Copy, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct Candidates {
    keys: [[u32; SLOTS]; WIDTH],
    /// Each search's in rough order of distance, and then one that is beyond everything.
    pub ranks: [RankRow; CAPACITY + 1],
    counts: [u32; WIDTH],
}

/// They are too large for the stack, and most of their memory is never touched.
pub(crate) struct BoxedCandidates(pub Box<Candidates>);

impl Default for BoxedCandidates {
    fn default() -> Self {
        Self(bytemuck::zeroed_box())
    }
}

impl Candidates {
    #[inline(always)]
    pub fn clear(&mut self) {
        self.counts = [0; WIDTH];
    }

    /// Adds the objects that lie in a search's window, from a run of its blocks that starts with this
    /// `number`. `visible`, if any, has the slots of each that it may see.
    #[inline(always)]
    pub fn gather<S: Simd>(
        &mut self,
        simd: S,
        (search, window, is_scaled): (usize, KeyedWindow, bool),
        (number, blocks): (u32, &[Block<impl SlotId>]),
        visible: Option<&[u16]>,
    ) {
        let lane = |first: u64| u64x8::from_fn(simd, |lane| (first + lane as u64) << 32);
        let (lanes, mut count) = (upper_words(lane(0), lane(8)), self.count(search));
        let mut numbers = lanes + window.offset.wrapping_add(number * BLOCK as u32);
        for (nth, block) in blocks.iter().enumerate() {
            let words = window.words(simd, block, is_scaled);
            // The word of a gap's NaN is above any rim.
            let mut inside = words.simd_le(window.rim);
            if let Some(visible) = visible {
                let bits = u32x16::splat(simd, 1) << lanes;
                inside &= (bits & u32::from(visible[nth])).simd_eq(bits);
            }
            let room = &mut self.keys[search % WIDTH][count % (MOST_BLOCKS * BLOCK)..][..BLOCK];
            count += store_chosen(simd, (words << NUMBER_BITS) + numbers, inside, room);
            numbers += BLOCK as u32;
        }
        self.counts[search % WIDTH] = count as u32;
    }

    /// How many objects a search gathered. More than [`CAPACITY`] cannot be ranked.
    #[inline(always)]
    pub fn count(&self, search: usize) -> usize {
        self.counts[search % WIDTH] as usize
    }

    /// A search's candidates, in no order.
    pub fn all(&self, search: usize) -> impl Iterator<Item = Candidate> {
        self.keys[search][..self.count(search)].iter().map(|&key| Candidate(key))
    }

    /// Ranks at least the first k candidates of each search and the next, unless it has too many.
    #[inline(never)]
    pub fn rank(&mut self, ks: &[u32; WIDTH]) {
        with_simd!(|simd| {
            let (counts, ks) =
                (u32x16::from_slice(simd, &self.counts), u32x16::from_slice(simd, ks));
            let can_rank = counts.simd_le(CAPACITY as u32);
            let suits_network = can_rank & counts.min(ks).simd_lt(WIDTH as u32);
            let mut own = [0; WIDTH];
            suits_network.select(counts, u32x16::splat(simd, 0)).store_slice(&mut own);
            let ranks =
                self.ranks.first_chunk_mut::<WIDTH>().expect("there are more ranks than that");
            sorting_network::least_keys(simd, &self.keys, &own, bytemuck::cast_mut(ranks));
            for search in lanes((can_rank & !suits_network).to_bitmask() as u16) {
                self.rank_alone(simd, search);
            }
        });
    }

    /// Puts all of one search's candidates in rough order of distance, by counting those below
    /// each.
    #[inline(always)]
    fn rank_alone<S: Simd>(&mut self, simd: S, search: usize) {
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
                self.ranks[(rank as usize).min(CAPACITY)].0[search % WIDTH] = key;
            }
        }
        self.ranks[count].0[search % WIDTH] = u32::MAX;
    }
}

/// Writes the `chosen` keys to the start of `room`, and returns how many they are.
#[inline(always)]
fn store_chosen<S: Simd>(
    simd: S,
    keys: u32x16<S>,
    chosen: mask32x16<S>,
    room: &mut [u32],
) -> usize {
    if size_of::<S::u32s>() == size_of_val(&keys) {
        keys.compress(chosen).store_slice(room);
        return chosen.to_bitmask().count_ones() as usize;
    }
    // Narrower machines would join the halves with branches.
    let (keys, chosen) = (keys.split(), simd.split_mask32x16(chosen));
    let first = (chosen.0.to_bitmask() as u8).count_ones() as usize;
    keys.0.compress(chosen.0).store_slice(&mut room[..8]);
    keys.1.compress(chosen.1).store_slice(&mut room[first..][..8]);
    first + (chosen.1.to_bitmask() as u8).count_ones() as usize
}
