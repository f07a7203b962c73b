//! A set of slots, as one bit for each. It is small enough to stay in cache.

use nearflow_model::flat::Sparse;
use prefetch_index::prefetch_index;

#[derive(Default)]
pub(super) struct SlotSet(Vec<u64>);

impl SlotSet {
    #[inline(always)]
    pub fn contains(&self, slot: usize) -> bool {
        self.0.at(slot / 64) >> (slot % 64) & 1 != 0
    }

    #[inline(always)]
    pub fn insert(&mut self, slot: usize) {
        self.0.put(slot / 64, self.0.at(slot / 64) | 1 << (slot % 64));
    }

    #[inline(always)]
    pub fn remove(&mut self, slot: usize) {
        if let Some(word) = self.0.get_mut(slot / 64) {
            *word &= !(1 << (slot % 64));
        }
    }

    #[inline(always)]
    pub fn prefetch(&self, slot: usize) {
        prefetch_index(&self.0, slot / 64);
    }
}
