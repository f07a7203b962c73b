//! The tuned index, which keeps ids in eight bytes until one comes that needs more.

use super::cut::Occupancy;
use super::list::StripIndex;
use super::ordered::OrderedStrip;
use crate::geometry::{Axis, Space};
use crate::index::local_index::{LocalIndex, PiecewiseSearch, SplitsAndMerges, ValuedIndex};
use crate::kernels::{NarrowId, Scratch};
use crate::partition::RangeLoad;
use crate::search::{HitSpan, Hits, NarrowObject, Object, Relocation, Search};
use crate::strings::{InlineStr, StringArena};

/// The tuned strip index.
///
/// With n objects in strips of about √n, a move costs O(log n), and a search reads O(k) objects
/// where the density is smooth and O(k + log n) blocks elsewhere.
pub struct OrderedStrips(IdWidth);

enum IdWidth {
    Narrow(StripIndex<OrderedStrip<NarrowId>>),
    Wide(StripIndex<OrderedStrip>),
}

impl OrderedStrips {
    /// An empty index that cuts along `axis`, for one of `workers` workers.
    pub fn new(space: Space, axis: Axis, occupancy: Occupancy, workers: usize) -> Self {
        Self(IdWidth::Narrow(StripIndex::new(space, axis, occupancy, workers)))
    }

    /// Panics unless every object is in its own strip and every strip is within its limits.
    pub fn check(&mut self) {
        match &mut self.0 {
            IdWidth::Narrow(index) => index.check(),
            IdWidth::Wide(index) => index.check(),
        }
    }

    fn index(&self) -> &dyn ValuedIndex {
        match &self.0 {
            IdWidth::Narrow(index) => index,
            IdWidth::Wide(index) => index,
        }
    }

    fn index_mut(&mut self) -> &mut dyn ValuedIndex {
        match &mut self.0 {
            IdWidth::Narrow(index) => index,
            IdWidth::Wide(index) => index,
        }
    }

    /// The index, with room for the ids of these objects.
    fn index_for(&mut self, objects: &[Object]) -> &mut dyn ValuedIndex {
        if let IdWidth::Narrow(index) = &mut self.0
            && !objects.iter().all(|object| NarrowId::fits(&object.id))
        {
            let empty = StripIndex::new(index.space, index.axis, Occupancy::default(), 1);
            self.0 =
                IdWidth::Wide(std::mem::replace(index, empty).map_strips(OrderedStrip::widened));
        }
        self.index_mut()
    }
}

impl LocalIndex for OrderedStrips {
    fn insert(&mut self, objects: &[Object], arena: &StringArena) {
        self.index_for(objects).insert(objects, arena);
    }

    fn insert_narrow(&mut self, objects: &[NarrowObject]) {
        self.index_mut().insert_narrow(objects);
    }

    fn valued(&self) -> Option<&dyn ValuedIndex> {
        Some(self.index())
    }

    fn valued_for(&mut self, objects: &[Object]) -> Option<&mut dyn ValuedIndex> {
        Some(self.index_for(objects))
    }

    fn remove(&mut self, objects: &[Object], arena: &StringArena) {
        self.index_mut().remove(objects, arena);
    }

    fn relocate(&mut self, moves: &[Relocation], arena: &StringArena) {
        self.index_mut().relocate(moves, arena);
    }

    fn clear(&mut self) {
        self.index_mut().clear();
    }

    fn clear_for(&mut self, coming: usize) {
        self.index_mut().clear_for(coming);
    }

    fn retain(&mut self, keep: &dyn Fn(&InlineStr, &StringArena) -> bool) {
        self.index_mut().retain(keep);
    }

    fn commit(&mut self, scratch: &mut Scratch) -> SplitsAndMerges {
        self.index_mut().commit(scratch)
    }

    fn len(&self) -> usize {
        self.index().len()
    }

    fn loads(&self) -> Vec<RangeLoad> {
        self.index().loads()
    }

    fn list(&mut self, each: &mut dyn FnMut(&[Object], &StringArena)) {
        self.index_mut().list(each);
    }

    fn search(
        &self,
        searches: &[Search],
        scratch: &mut Scratch,
        buffers: &mut [Hits],
        spans: &mut [HitSpan],
    ) {
        self.index().search(searches, scratch, buffers, spans);
    }

    fn piecewise(&self) -> Option<&dyn PiecewiseSearch> {
        self.index().piecewise()
    }
}
