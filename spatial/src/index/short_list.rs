//! A handful of points in a plain list, where any index would be larger than they are.

use super::local_index::{LocalIndex, SplitsAndMerges};
use crate::geometry::{QueryMetric, Space};
use crate::kernels::Scratch;
use crate::partition::RangeLoad;
use crate::search::{Hit, HitSpan, Hits, Object, Search};
use crate::strings::{InlineStr, StringArena};

/// A removal or a search reads every object, whatever the search's scope.
pub struct ShortList {
    space: Space,
    objects: Vec<Object>,
    arena: StringArena,
}

impl ShortList {
    /// An empty list.
    pub fn new(space: Space) -> Self {
        Self { space, objects: Vec::new(), arena: StringArena::default() }
    }
}

impl LocalIndex for ShortList {
    fn insert(&mut self, objects: &[Object], arena: &StringArena) {
        self.objects.reserve_exact(objects.len());
        self.objects.extend(objects.iter().map(|object| object.adopted(arena, &mut self.arena)));
    }

    fn remove(&mut self, objects: &[Object], arena: &StringArena) {
        for leaver in objects {
            let is_it = |held: &Object| {
                held.at == leaver.at && arena.same(&leaver.id, &held.id, &self.arena)
            };
            let row = self.objects.iter().position(is_it);
            self.objects.swap_remove(row.expect("a removal names an object of the list"));
        }
    }

    fn clear(&mut self) {
        self.objects.clear();
    }

    fn retain(&mut self, keep: &dyn Fn(&InlineStr, &StringArena) -> bool) {
        self.objects.retain(|object| keep(&object.id, &self.arena));
    }

    fn commit(&mut self, _: &mut Scratch) -> SplitsAndMerges {
        let live_bytes: usize = self.objects.iter().map(|object| object.id.spilled_bytes()).sum();
        if self.arena.0.len() > 2 * live_bytes {
            self.arena.compact(self.objects.iter_mut().map(|object| &mut object.id));
        }
        SplitsAndMerges::default()
    }

    fn len(&self) -> usize {
        self.objects.len()
    }

    fn loads(&self) -> Vec<RangeLoad> {
        Vec::new()
    }

    fn list(&mut self, each: &mut dyn FnMut(&[Object], &StringArena)) {
        each(&self.objects, &self.arena);
    }

    fn search(
        &self,
        searches: &[Search],
        Scratch { best, .. }: &mut Scratch,
        buffers: &mut [Hits],
        spans: &mut [HitSpan],
    ) {
        for (search, span) in searches.iter().zip(spans) {
            let (metric, radius) = QueryMetric::of(self.space, search.shape);
            best.reset(search.k, radius);
            for &Object { id, at } in &self.objects {
                best.offer(Hit { id, distance: metric.distance(at) }, at, &self.arena);
            }
            let hits = &mut buffers[search.buffer as usize];
            *span = best.finish(&self.arena, search.wants_positions, hits);
        }
    }
}
