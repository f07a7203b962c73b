//! Each object's kind, as its number in a list that has each name once.

use hashbrown::HashTable;
use nearflow_model::flat::Sparse;
use nearflow_spatial::{InlineStr, StringArena};

use super::widening::Widening;

/// Long names are in the registry's arena.
pub(super) struct Kinds {
    /// By slot: zero, or one more than the kind's index in `names`; [`Sparse`].
    numbers: Widening<u8, u32>,
    names: Vec<InlineStr>,
    by_name: HashTable<u32>,
    seed: u64,
}

impl Kinds {
    pub fn new(seed: u64) -> Self {
        Self { numbers: Widening::default(), names: Vec::new(), by_name: HashTable::new(), seed }
    }

    /// Whether no object has had a kind.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.numbers.is_empty()
    }

    /// How many names it holds, whether in use or not.
    pub fn names(&self) -> usize {
        self.names.len()
    }

    #[inline]
    pub fn at(&self, slot: usize) -> InlineStr {
        self.numbers.at(slot).checked_sub(1).map_or(InlineStr::NONE, |i| self.names[i as usize])
    }

    #[inline]
    pub fn prefetch(&self, slot: usize) {
        self.numbers.prefetch(slot);
    }

    /// Sets a kind that belongs to `from`.
    pub fn put(
        &mut self,
        slot: usize,
        kind: InlineStr,
        from: &StringArena,
        arena: &mut StringArena,
    ) {
        if kind.is_none() {
            return self.numbers.put(slot, 0);
        }
        let Self { names, by_name, seed, .. } = self;
        let is_it = |&i: &u32| arena.same(&names[i as usize], &kind, from);
        let hash = |&i: &u32| arena.hash(&names[i as usize], *seed);
        let i = *by_name
            .entry(from.hash(&kind, *seed), is_it, hash)
            .or_insert(names.len() as u32)
            .get();
        if i as usize == names.len() {
            names.push(arena.adopt(kind, from));
        }
        self.numbers.put(slot, i + 1);
    }

    pub fn copy(&mut self, from: usize, to: usize) {
        self.numbers.put(to, self.numbers.at(from));
    }

    pub fn truncate(&mut self, len: usize) {
        self.numbers.truncate(len);
    }

    /// Keeps only the names in use, and moves them from one arena to another.
    pub fn compact(&mut self, from: &StringArena, to: &mut StringArena) {
        let old = std::mem::replace(self, Self::new(self.seed));
        (0..old.numbers.len()).for_each(|slot| self.put(slot, old.at(slot), from, to));
    }
}
