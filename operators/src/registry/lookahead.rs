//! Looking up a run of ids with their cache misses overlapped.
//!
//! While one id is looked up, the entry of one a little further on is being fetched, and the
//! table's bucket for one further still.

use nearflow_spatial::{InlineStr, StringArena};

use super::Registry;

const STRIDE: usize = 24;
const RING: usize = 64;

pub(super) struct Lookahead<'a, F> {
    name: F,
    count: usize,
    text: &'a StringArena,
    hashes: [u64; RING],
    guesses: [usize; RING],
}

impl<'a, F: Fn(usize) -> &'a InlineStr> Lookahead<'a, F> {
    /// Prepares to look up `name(0)`, `name(1)` and so on, below `count`.
    #[inline(always)]
    pub fn new(registry: &Registry, name: F, count: usize, text: &'a StringArena) -> Self {
        let mut ahead = Self { name, count, text, hashes: [0; RING], guesses: [usize::MAX; RING] };
        (0..2 * STRIDE).for_each(|row| ahead.hash(registry, row));
        (0..STRIDE).for_each(|row| ahead.guess(registry, row));
        ahead
    }

    #[inline(always)]
    fn hash(&mut self, registry: &Registry, row: usize) {
        if row < self.count {
            self.hashes[row % RING] = self.text.hash((self.name)(row), registry.seed);
            registry.slots.prefetch(self.hashes[row % RING]);
        }
    }

    #[inline(always)]
    fn guess(&mut self, registry: &Registry, row: usize) {
        if row >= self.count {
            return;
        }
        let guess = registry.slots.guess(self.hashes[row % RING]);
        guess.inspect(|&slot| registry.entries.prefetch(slot));
        self.guesses[row % RING] = guess.unwrap_or(usize::MAX);
    }

    /// The slot of the next row's id, or else its hash. Objects may be enrolled between calls.
    #[inline(always)]
    pub fn find(&mut self, registry: &Registry, row: usize) -> Result<usize, u64> {
        self.hash(registry, row + 2 * STRIDE);
        self.guess(registry, row + STRIDE);
        let (name, hash, guess) =
            ((self.name)(row), self.hashes[row % RING], self.guesses[row % RING]);
        let is_it = |slot: usize| registry.text.same(&registry.entries[slot].name, name, self.text);
        if guess < registry.entries.len() && is_it(guess) {
            Ok(guess)
        } else {
            registry.slots.find(hash, is_it).ok_or(hash)
        }
    }
}
