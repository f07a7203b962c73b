//! Looking up a run of ids with their cache misses overlapped.
//!
//! While one id is looked up, the entry of one a little further on is being fetched, and the
//! table's bucket for one further still.

use nearflow_spatial::{InlineStr, StringArena};

use super::state::Registry;

const STRIDE: usize = 24;
const RING: usize = 64;

pub(super) struct Lookahead<'a, F> {
    id: F,
    count: usize,
    arena: &'a StringArena,
    hashes: [u64; RING],
    guesses: [usize; RING],
}

impl<'a, F: Fn(usize) -> &'a InlineStr> Lookahead<'a, F> {
    /// Prepares to look up `id(0)`, `id(1)` and so on, below `count`.
    #[inline(always)]
    pub fn new(registry: &Registry, id: F, count: usize, arena: &'a StringArena) -> Self {
        let mut ahead = Self { id, count, arena, hashes: [0; RING], guesses: [usize::MAX; RING] };
        (0..2 * STRIDE).for_each(|row| ahead.hash(registry, row));
        (0..STRIDE).for_each(|row| ahead.guess(registry, row));
        ahead
    }

    #[inline(always)]
    fn hash(&mut self, registry: &Registry, row: usize) {
        if row < self.count {
            self.hashes[row % RING] = self.arena.hash((self.id)(row), registry.seed);
            registry.slots.prefetch(self.hashes[row % RING]);
        }
    }

    #[inline(always)]
    fn guess(&mut self, registry: &Registry, row: usize) {
        if row >= self.count {
            return;
        }
        let guess = registry.slots.guess(self.hashes[row % RING]);
        if let Some(slot) = guess {
            registry.prefetch(slot);
        }
        self.guesses[row % RING] = guess.unwrap_or(usize::MAX);
    }

    /// The slot of the next row's id, or else its hash. Objects may be registered between calls.
    #[inline(always)]
    pub fn find(&mut self, registry: &Registry, row: usize) -> Result<usize, u64> {
        self.hash(registry, row + 2 * STRIDE);
        self.guess(registry, row + STRIDE);
        let (id, hash, guess) = ((self.id)(row), self.hashes[row % RING], self.guesses[row % RING]);
        if guess < registry.entries.len() && self.is_at(registry, id, guess) {
            Ok(guess)
        } else {
            registry.slots.find(hash, |slot| self.is_at(registry, id, slot)).ok_or(hash)
        }
    }

    #[inline(always)]
    fn is_at(&self, registry: &Registry, id: &InlineStr, slot: usize) -> bool {
        match id.inline() {
            Some(_) => registry.entries.has_id(slot, id),
            None => self.arena.same(id, &registry.entries.id(slot), &registry.arena),
        }
    }
}
