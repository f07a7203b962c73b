//! The hash table from an id to its slot, for the registry and others that keep ids in rows.
//!
//! A lookup misses the cache, and general-purpose tables offer no way to fetch a bucket ahead of
//! its use. That alone is why this one exists; `docs/performance.md` has the figure.

use fearless_simd::{Level, Simd, prelude::*, u32x8};
use prefetch_index::prefetch_index;

const WAYS: usize = 8;
/// Entries in a bucket, on average, at which the table is rebuilt.
const MOST_LOAD: usize = 6;

#[derive(Clone, Copy, Default)]
#[repr(align(32))]
struct IdBucket([u32; WAYS]);

impl IdBucket {
    #[inline(always)]
    fn matching(&self, wanted: impl Fn(u32) -> bool) -> u32 {
        (0..WAYS).fold(0, |mask, way| mask | u32::from(wanted(self.0[way])) << way)
    }
}

/// Buckets of eight 32-bit words. A word is zero if it is free. Otherwise its low bits, those of
/// `slot_mask`, are a slot plus one, and the rest are bits of the id's hash, which rule out most
/// other ids without reading them.
///
/// A bucket fills from its first word, and a full one overflows into the next.
pub struct IdTable {
    buckets: Vec<IdBucket>,
    slot_mask: u32,
}

impl IdTable {
    /// A table for slots below `capacity`.
    pub fn with_capacity(capacity: usize) -> Self {
        let buckets = vec![IdBucket::default(); capacity / MOST_LOAD + 1];
        let most =
            u32::try_from(buckets.len() * MOST_LOAD).expect("a worker has fewer than 2^32 objects");
        Self { buckets, slot_mask: u32::MAX >> most.leading_zeros() }
    }

    /// The number of slots that it has room for.
    pub fn capacity(&self) -> usize {
        self.buckets.len() * MOST_LOAD
    }

    #[inline(always)]
    fn home(&self, hash: u64) -> usize {
        (((hash >> 32) * self.buckets.len() as u64) >> 32) as usize
    }

    #[inline(always)]
    fn word(&self, hash: u64, slot: usize) -> u32 {
        hash as u32 & !self.slot_mask | (slot as u32 + 1)
    }

    /// Starts to fetch a hash's bucket.
    #[inline(always)]
    pub fn prefetch(&self, hash: u64) {
        prefetch_index(&self.buckets, self.home(hash));
    }

    /// The likely slot of a hash, for prefetching. It can be any number, so it must be checked.
    #[inline(always)]
    pub fn guess(&self, hash: u64) -> Option<usize> {
        fearless_simd::dispatch!(Level::baseline(), simd => self.guess_with(simd, hash))
    }

    /// The same, with wider vectors than every processor has.
    #[inline(always)]
    pub fn guess_with<S: Simd>(&self, simd: S, hash: u64) -> Option<usize> {
        let IdBucket(words) = &self.buckets[self.home(hash)];
        let differences = (u32x8::from_slice(simd, words) ^ hash as u32) & !self.slot_mask;
        match words.get(differences.simd_eq(0).to_bitmask().trailing_zeros() as usize) {
            Some(word) => ((word & self.slot_mask) as usize).checked_sub(1),
            None if words[WAYS - 1] == 0 => None,
            None => self.find(hash, |_| true),
        }
    }

    /// The first slot that may be the hash's and that `is_it` accepts.
    #[inline(always)]
    pub fn find(&self, hash: u64, is_it: impl Fn(usize) -> bool) -> Option<usize> {
        let mut i = self.home(hash);
        loop {
            let bucket = &self.buckets[i];
            let mut ways =
                bucket.matching(|word| (word != 0) & ((word ^ hash as u32) & !self.slot_mask == 0));
            while ways != 0 {
                let slot =
                    (bucket.0[ways.trailing_zeros() as usize % WAYS] & self.slot_mask) as usize - 1;
                if is_it(slot) {
                    return Some(slot);
                }
                ways &= ways - 1;
            }
            if bucket.0[WAYS - 1] == 0 {
                return None;
            }
            i = if i + 1 == self.buckets.len() { 0 } else { i + 1 };
        }
    }

    /// The hashes and slots from the bucket of `start` on, in runs. Each run's hashes are above the last's.
    pub fn runs_from(
        &self,
        start: u64,
        hash_of: impl Fn(usize) -> u64,
    ) -> impl Iterator<Item = Vec<(u64, usize)>> {
        let (count, mut next) = (self.buckets.len(), self.home(start));
        std::iter::from_fn(move || {
            let (first, mut run) = ((next < count).then_some(next)?, Vec::new());
            // A run ends with a bucket that has not overflowed. The last may wrap around to the first.
            loop {
                let IdBucket(words) = &self.buckets[next % count];
                for slot in words
                    .iter()
                    .filter_map(|word| ((word & self.slot_mask) as usize).checked_sub(1))
                {
                    let (hash, wrapped) = (hash_of(slot), next.checked_sub(count));
                    let least = wrapped.map_or(first, |bucket| first.max(bucket + 1));
                    run.extend((least..=next).contains(&self.home(hash)).then_some((hash, slot)));
                }
                next += 1;
                if words[WAYS - 1] == 0 {
                    return Some(run);
                }
            }
        })
    }

    /// [`insert`](Self::insert), if the hash's own bucket has room, and shows that its id is new.
    #[inline(always)]
    pub fn try_insert_new(&mut self, hash: u64, slot: usize) -> bool {
        let (home, slot_mask, new) = (self.home(hash), self.slot_mask, self.word(hash, slot));
        let IdBucket(words) = &mut self.buckets[home];
        // A word that may be the id's counts as a full bucket.
        let weight = |word: u32| {
            u32::from(word != 0) + WAYS as u32 * u32::from((word ^ hash as u32) & !slot_mask == 0)
        };
        let free = words.iter().map(|&word| weight(word)).sum::<u32>() as usize;
        words.get_mut(free).map(|word| *word = new).is_some()
    }

    /// Adds a slot, which must be below the capacity.
    #[inline]
    pub fn insert(&mut self, hash: u64, slot: usize) {
        let mut i = self.home(hash);
        while self.buckets[i].0[WAYS - 1] != 0 {
            i = if i + 1 == self.buckets.len() { 0 } else { i + 1 };
        }
        let way = self.buckets[i].0.iter().map(|&word| u32::from(word != 0)).sum::<u32>() as usize;
        self.buckets[i].0[way] = self.word(hash, slot);
    }

    /// Takes out a slot, which must be there.
    pub fn remove(&mut self, slot: usize, hash_of: impl Fn(usize) -> u64) {
        let (count, slot_mask) = (self.buckets.len(), self.slot_mask);
        let slot_of = |word: u32| (word & slot_mask) as usize - 1;
        let (mut i, mut gap) = (self.home(hash_of(slot)), None);
        // The slot goes first. Then each gap in a full bucket takes a word that has overflowed past it.
        loop {
            let IdBucket(words) = self.buckets[i];
            let used = words.partition_point(|&word| word != 0);
            let steps_from = |bucket: usize| (i + count - bucket) % count;
            let goes = |&word: &u32| match gap {
                None => slot_of(word) == slot,
                Some(gap) => steps_from(self.home(hash_of(slot_of(word)))) >= steps_from(gap),
            };
            if let Some(way) = words[..used].iter().position(goes) {
                self.buckets[i].0[way] = words[used - 1];
                self.buckets[i].0[used - 1] = 0;
                if let Some(gap) = gap.replace(i) {
                    self.buckets[gap].0[WAYS - 1] = words[way];
                }
            }
            if used < WAYS {
                return;
            }
            i = (i + 1) % count;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_removal_leaves_the_others_to_be_found_however_the_buckets_overflow() {
        for (size, crowd) in [(5, 0), (200, 0), (200, u64::MAX << 61), (59, u64::MAX << 58)] {
            let hash = |slot: usize| {
                (slot as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15)
                    | if slot % 2 == 1 { crowd } else { 0 }
            };
            let (mut table, mut held) = (IdTable::with_capacity(size), vec![true; size]);
            (0..size).for_each(|slot| table.insert(hash(slot), slot));
            for slot in (0..4 * size).map(|step| (step * step + step / 3) % size) {
                if held[slot] {
                    table.remove(slot, hash)
                } else {
                    table.insert(hash(slot), slot)
                }
                held[slot] ^= true;
                let is_found = |slot| table.find(hash(slot), |own| own == slot).is_some();
                assert_eq!(Vec::from_iter((0..size).map(is_found)), held);
            }
        }
    }

    #[test]
    fn runs_give_each_slot_once_in_order_however_the_buckets_overflow() {
        for (size, crowd) in [(5, 0), (200, 0), (200, u64::MAX << 61), (59, u64::MAX << 58)] {
            let hash = |slot: usize| {
                (slot as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15)
                    | if slot % 2 == 1 { crowd } else { 0 }
            };
            let mut table = IdTable::with_capacity(size);
            (0..size).for_each(|slot| table.insert(hash(slot), slot));
            for start in (0..size).map(hash) {
                let sorted = |mut run: Vec<(u64, usize)>| {
                    run.sort();
                    run
                };
                let is_due = |entry: &(u64, usize)| entry.0 >= start;
                let due = sorted((0..size).map(|slot| (hash(slot), slot)).filter(is_due).collect());
                assert_eq!(
                    Vec::from_iter(table.runs_from(start, hash).flat_map(sorted).filter(is_due)),
                    due
                );
            }
        }
    }
}
