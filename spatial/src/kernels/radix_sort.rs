//! Sorting by a short integer key, in linear time.

/// Below this, counting costs more than comparing.
const COMPARE_BELOW: usize = 64;
const MOST_DIGIT_BITS: u32 = 11;

/// Sorts entries that hold a key in their upper half and a number in the lower.
#[derive(Default)]
pub struct RadixSorter {
    entries: Vec<u64>,
    spare: Vec<u64>,
    counts: Vec<u32>,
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
            let mut start = 0;
            for count in counts.iter_mut() {
                start += std::mem::replace(count, start);
            }
            for &entry in &self.entries {
                let i = &mut counts[digit(entry)];
                spare[*i as usize] = entry;
                *i += 1;
            }
            std::mem::swap(&mut self.entries, &mut self.spare);
        }
        &mut self.entries
    }
}

/// Maps values to keys of a few bits, never putting a greater value before a lesser.
#[derive(Clone, Copy)]
pub(crate) struct KeyScale {
    low: f64,
    factor: f64,
    top: u32,
}

impl KeyScale {
    #[inline]
    pub fn new(low: f64, high: f64, bits: u32) -> Self {
        let top = (1 << bits) - 1;
        let factor = f64::from(top) / (high - low);
        Self { low, factor: if factor.is_finite() { factor } else { 0.0 }, top }
    }

    #[inline]
    pub fn key(&self, value: f64) -> u32 {
        (((value - self.low) * self.factor) as u32).min(self.top)
    }
}
