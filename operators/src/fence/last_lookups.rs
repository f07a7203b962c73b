//! What each object's last report found, which spares the next one a lookup of where it comes from.

use nearflow_spatial::{HOLDS_CELL, NO_ITEM, Point};
use prefetch_index::prefetch_index;

/// The numbers of some fences, each marked with [`HOLDS_CELL`], and then [`NO_ITEM`]s.
pub(super) type FewFences = [u32; 3];

pub(super) const NO_FENCES: FewFences = [NO_ITEM; 3];

/// It is true of its position, whichever object has its slot now.
#[derive(Clone, Copy)]
#[repr(align(32))]
struct LastLookup {
    at: Point,
    fences: FewFences,
    generation: u32,
}

/// By the object's slot in the registry.
#[derive(Default)]
pub(super) struct LastLookups {
    lookups: Vec<LastLookup>,
    /// It goes up whenever a fence changes.
    generation: u32,
}

/// None if they are too many.
#[inline(always)]
pub(super) fn few(fences: &[u32]) -> Option<FewFences> {
    let marked = |place: usize| fences.get(place).map_or(NO_ITEM, |fence| fence | HOLDS_CELL);
    (fences.len() <= NO_FENCES.len()).then(|| std::array::from_fn(marked))
}

impl LastLookups {
    pub fn forget(&mut self) {
        self.generation = self.generation.wrapping_add(1);
        if self.generation == 0 {
            self.lookups.clear();
        }
    }

    #[inline(always)]
    pub fn prefetch(&self, slot: usize) {
        prefetch_index(&self.lookups, slot);
    }

    #[inline(always)]
    pub fn get(&self, slot: usize, at: Point) -> Option<FewFences> {
        let own = self.lookups.get(slot)?;
        ((own.at.x == at.x) & (own.at.y == at.y) & (own.generation == self.generation))
            .then_some(own.fences)
    }

    /// These must be the fences that hold any object there.
    #[inline(always)]
    pub fn set(&mut self, slot: usize, at: Point, fences: FewFences) {
        if slot >= self.lookups.len() {
            self.lookups.resize(slot + 1, LastLookup { at: Point::NOWHERE, fences, generation: 0 });
        }
        self.lookups[slot] = LastLookup { at, fences, generation: self.generation };
    }
}
