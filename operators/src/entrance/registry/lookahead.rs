//! Looking up a run of ids with their cache misses overlapped.
//!
//! One pass hashes the ids and fetches their buckets, and the next reads those and fetches the
//! entries. Each loop is short enough to stay in registers, which one loop for all steps is not.

use nearflow_spatial::{InlineStr, StringArena, with_simd};

use super::state::Registry;

/// The most ids in a run.
pub(super) const RUN: usize = 64;

pub(super) struct Lookahead {
    pub hashes: [u64; RUN],
    /// Each id's likely slot, which must be checked.
    pub guesses: [usize; RUN],
    len: usize,
}

impl Lookahead {
    #[inline(always)]
    pub fn new() -> Self {
        Self { hashes: [0; RUN], guesses: [usize::MAX; RUN], len: 0 }
    }

    /// Prepares to look up the ids of at most [`RUN`] items.
    #[inline(never)]
    pub fn prepare<T>(
        &mut self,
        registry: &Registry,
        items: &[T],
        id: impl Fn(&T) -> &InlineStr,
        arena: &StringArena,
    ) {
        self.hash(registry, items.iter().map(|item| *id(item)), arena, |hash| {
            registry.slots.prefetch(hash)
        });
        self.guess(registry, |slot| registry.entries.prefetch(slot));
        if registry.has_side_columns() {
            let found = self.guesses[..self.len].iter().filter(|&&guess| guess != usize::MAX);
            found.for_each(|&slot| registry.prefetch_side_columns(slot));
        }
    }

    /// The first pass, over at most [`RUN`] ids. `each` hears their hashes.
    #[inline(always)]
    pub fn hash(
        &mut self,
        registry: &Registry,
        ids: impl ExactSizeIterator<Item = InlineStr>,
        arena: &StringArena,
        each: impl Fn(u64),
    ) {
        self.len = ids.len();
        let (hashes, seed) = (&mut self.hashes, registry.seed);
        // The length of a narrow id takes an instruction that not every processor has.
        with_simd!(|_simd| for (hash, id) in hashes.iter_mut().zip(ids) {
            *hash = arena.hash(&id, seed);
            each(*hash);
        });
    }

    /// The second pass. `each` hears the guesses.
    #[inline(always)]
    pub fn guess(&mut self, registry: &Registry, each: impl Fn(usize)) {
        let (guesses, hashes) = (&mut self.guesses[..self.len], &self.hashes);
        with_simd!(|simd| for (guess, &hash) in guesses.iter_mut().zip(hashes) {
            *guess = registry.slots.guess_with(simd, hash).unwrap_or(usize::MAX);
            each(*guess);
        });
    }

    /// The slot of the run's `nth` id, or else its hash. Objects may be registered between calls.
    #[inline(always)]
    pub fn find(
        &self,
        registry: &Registry,
        nth: usize,
        id: &InlineStr,
        arena: &StringArena,
    ) -> Result<usize, u64> {
        let is_at = |slot: usize| match id.inline() {
            Some(_) => registry.entries.has_id(slot, id),
            None => arena.same(id, &registry.entries.id(slot), &registry.arena),
        };
        let (hash, guess) = (self.hashes[nth], self.guesses[nth]);
        if guess < registry.entries.len() && is_at(guess) {
            Ok(guess)
        } else {
            registry.slots.find(hash, is_at).ok_or(hash)
        }
    }
}
