//! Sorting by a short integer key, in linear time.

use fearless_simd::{Simd, f32x16, f64x8, i32x16, prelude::*};

/// Below this, counting costs more than comparing.
const COMPARE_BELOW: usize = 64;
const MOST_DIGIT_BITS: u32 = 11;
/// Two digits.
pub(crate) const MOST_KEY_BITS: u32 = 2 * MOST_DIGIT_BITS;

/// Sorts entries that hold a key in their upper half and a number in the lower.
#[derive(Default)]
pub struct RadixSorter {
    entries: Vec<u64>,
    spare: Vec<u64>,
    counts: Vec<u32>,
    keys: Vec<u32>,
    numbers: [Vec<u32>; 2],
}

/// The entry for the item with this number.
#[inline]
pub fn entry(key: u32, number: usize) -> u64 {
    u64::from(key) << 32 | number as u64
}

/// The number of an entry's item.
#[inline]
pub fn number(entry: u64) -> usize {
    entry as u32 as usize
}

impl RadixSorter {
    /// Sorts `entries`, whose keys have at most `bits` bits.
    pub fn sort(&mut self, entries: impl Iterator<Item = u64>, bits: u32) -> &mut [u64] {
        self.entries.clear();
        self.entries.extend(entries);
        self.finish(bits)
    }

    /// Room for the caller to write `count` entries in, and then to [`finish`](Self::finish).
    pub fn entries(&mut self, count: usize) -> &mut [u64] {
        self.entries.resize(count, 0);
        &mut self.entries
    }

    /// Sorts the [`entries`](Self::entries), whose keys have at most `bits` bits.
    pub fn finish(&mut self, bits: u32) -> &mut [u64] {
        let length = self.entries.len();
        if length < COMPARE_BELOW {
            self.entries.sort_unstable();
            return &mut self.entries;
        }
        let passes = bits.div_ceil(MOST_DIGIT_BITS).max(1);
        let digit_bits = bits.div_ceil(passes);
        let mask = (1 << digit_bits) - 1;
        self.spare.resize(length, 0);
        for pass in 0..passes {
            let digit = |entry: u64| (entry >> (32 + pass * digit_bits)) as usize & mask;
            self.counts.clear();
            self.counts.resize(mask + 1, 0);
            let (counts, spare) = (&mut self.counts[..=mask], &mut self.spare[..]);
            for &entry in &self.entries {
                counts[digit(entry)] += 1;
            }
            to_starts(counts);
            for &entry in &self.entries {
                spare[take_place(&mut counts[digit(entry)])] = entry;
            }
            std::mem::swap(&mut self.entries, &mut self.spare);
        }
        &mut self.entries
    }

    /// Room for the caller to write `count` keys in, and then to ask for their [`order`](Self::order).
    pub(crate) fn keys(&mut self, count: usize) -> &mut [u32] {
        self.keys.resize(count, 0);
        &mut self.keys
    }

    /// The numbers of the [`keys`](Self::keys) in order, and those keys, which have at most
    /// [`MOST_KEY_BITS`] `bits`. It moves half as many bytes as entries would, so more stay in cache.
    pub(crate) fn order(&mut self, bits: u32) -> (&mut [u32], &[u32]) {
        const DIGITS: usize = 1 << MOST_DIGIT_BITS;
        let (Self { keys, numbers: [by_low, sorted], counts, .. }, low_bits) =
            (self, bits.div_ceil(2));
        let mask = (1 << low_bits) - 1;
        let digits = |key: u32| [key & mask, key >> low_bits].map(|digit| digit as usize % DIGITS);
        counts.resize(2 * DIGITS, 0);
        let [low, high] = counts.as_chunks_mut::<DIGITS>().0 else { unreachable!("there are two") };
        [&mut *low, &mut *high].into_iter().for_each(|counts| counts[..=mask as usize].fill(0));
        for &key in &*keys {
            low[digits(key)[0]] += 1;
            high[digits(key)[1]] += 1;
        }
        [&mut *low, &mut *high]
            .into_iter()
            .for_each(|counts| to_starts(&mut counts[..=mask as usize]));
        by_low.resize(keys.len(), 0);
        sorted.resize(keys.len(), 0);
        let (keys, by_low, sorted) = (&keys[..], &mut by_low[..], &mut sorted[..]);
        for (number, &key) in (0..).zip(keys) {
            by_low[take_place(&mut low[digits(key)[0]])] = number;
        }
        for &number in &*by_low {
            sorted[take_place(&mut high[digits(keys[number as usize])[1]])] = number;
        }
        (sorted, keys)
    }
}

/// Replaces each count with the sum of those before it.
#[inline(always)]
fn to_starts(counts: &mut [u32]) {
    counts.iter_mut().fold(0, |start, count| start + std::mem::replace(count, start));
}

#[inline(always)]
fn take_place(next: &mut u32) -> usize {
    std::mem::replace(next, *next + 1) as usize
}

/// Maps values to keys of a few bits, never putting a greater value before a lesser. The greatest key is left for NaN.
#[derive(Clone, Copy)]
pub(crate) struct KeyScale {
    low: f64,
    factor: f64,
    top: u32,
}

impl KeyScale {
    #[inline]
    pub fn new(low: f64, high: f64, bits: u32) -> Self {
        let top = (1 << bits) - 2;
        let factor = f64::from(top) / (high - low);
        Self { low, factor: if factor.is_finite() { factor } else { 0.0 }, top }
    }

    #[inline]
    pub fn key(&self, value: f64) -> u32 {
        (((value - self.low) * self.factor) as u32).min(self.top)
    }

    /// The keys of sixteen values that are within its range, or NaN. It must have at most [`MOST_KEY_BITS`].
    #[inline(always)]
    pub fn keys<S: Simd>(&self, simd: S, [first, second]: [f64x8<S>; 2]) -> [u32; 16] {
        let scaled =
            simd.narrow_f64x8((first - self.low) * self.factor, (second - self.low) * self.factor);
        let for_nan = f32x16::splat(simd, (self.top + 1) as f32);
        let keys: i32x16<S> = scaled.simd_lt(for_nan).select(scaled, for_nan).to_int();
        bytemuck::cast(<[i32; 16]>::from(keys))
    }
}
