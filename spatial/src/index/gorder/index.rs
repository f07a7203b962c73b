//! One worker's objects, as the inner set of a join with each batch of searches.

use std::cell::RefCell;

use hashbrown::HashSet;

use super::classic::ClassicInnerSet;
use super::inner::InnerSet;
use super::settings::GorderSettings;
use crate::geometry::{Axis, AxisKey, Space};
use crate::index::local_index::{LocalIndex, SplitsAndMerges};
use crate::kernels::Scratch;
use crate::partition::RangeLoad;
use crate::search::{HitSpan, Hits, Object, Search};
use crate::strings::{InlineStr, StringArena};

/// The loads are worked out from a sample of this many objects.
const SAMPLE: usize = 4096;
/// With more than one change for this many objects, sorting them all costs less than a patch.
const OBJECTS_PER_CHANGE: usize = 8;

/// The inner set of a join, whose outer set is each batch of searches.
///
/// The tuned join takes a few changes in place. Otherwise any change makes the next batch sort all
/// n objects again.
pub struct GorderIndex {
    space: Space,
    settings: GorderSettings,
    is_classic: bool,
    /// The objects at the last commit. They are sorted only once a search needs that.
    set: RefCell<ObjectSet>,
    committed: usize,
    arriving: Vec<Object>,
    leaving: Vec<Object>,
    arena: StringArena,
    /// The bytes that `arena` held when it last had no dead strings.
    tidy_arena_bytes: usize,
}

enum ObjectSet {
    Unsorted(Vec<Object>),
    Tuned(InnerSet),
    Classic(ClassicInnerSet, Vec<Object>),
}

impl GorderIndex {
    /// An empty set, for the tuned join.
    pub fn new(space: Space, settings: GorderSettings) -> Self {
        Self {
            space,
            settings,
            is_classic: false,
            set: RefCell::new(ObjectSet::Unsorted(Vec::new())),
            committed: 0,
            arriving: Vec::new(),
            leaving: Vec::new(),
            arena: StringArena::default(),
            tidy_arena_bytes: 0,
        }
    }

    /// An empty set, for the join as published.
    pub fn classic(space: Space, settings: GorderSettings) -> Self {
        Self { is_classic: true, ..Self::new(space, settings) }
    }

    /// Takes out the committed objects.
    fn take_objects(&mut self) -> Vec<Object> {
        match self.set.replace(ObjectSet::Unsorted(Vec::new())) {
            ObjectSet::Unsorted(objects) | ObjectSet::Classic(_, objects) => objects,
            ObjectSet::Tuned(inner) => {
                let mut objects = Vec::with_capacity(self.committed);
                inner.objects().for_each(|object| objects.push(object));
                objects
            }
        }
    }

    /// Applies the changes to a plain list of the objects.
    fn commit_unsorted(&mut self, leaving: &[Object], mut arriving: Vec<Object>) {
        let mut objects = self.take_objects();
        if !leaving.is_empty() {
            let ids: HashSet<&[u8]> =
                leaving.iter().map(|object| self.arena.bytes(&object.id)).collect();
            objects.retain(|object| !ids.contains(self.arena.bytes(&object.id)));
        }
        if objects.len() < arriving.len() {
            std::mem::swap(&mut objects, &mut arriving);
        }
        objects.extend(arriving);
        if !self.arena.0.is_empty() {
            self.arena.compact(objects.iter_mut().map(|object| &mut object.id));
        }
        self.tidy_arena_bytes = self.arena.0.len();
        self.set.replace(ObjectSet::Unsorted(objects));
    }
}

fn adopted<'a>(
    objects: &'a [Object],
    from: &'a StringArena,
    to: &'a mut StringArena,
) -> impl Iterator<Item = Object> + 'a {
    objects.iter().map(|object| object.adopted(from, to))
}

impl LocalIndex for GorderIndex {
    fn insert(&mut self, objects: &[Object], arena: &StringArena) {
        self.arriving.extend(adopted(objects, arena, &mut self.arena));
    }

    fn remove(&mut self, objects: &[Object], arena: &StringArena) {
        self.leaving.extend(adopted(objects, arena, &mut self.arena));
    }

    fn clear(&mut self) {
        *self = Self { is_classic: self.is_classic, ..Self::new(self.space, self.settings) };
    }

    fn retain(&mut self, keep: &dyn Fn(&InlineStr, &StringArena) -> bool) {
        let mut objects = self.take_objects();
        objects.retain(|object| keep(&object.id, &self.arena));
        self.committed = objects.len();
        self.set.replace(ObjectSet::Unsorted(objects));
    }

    fn commit(&mut self, scratch: &mut Scratch) -> SplitsAndMerges {
        let (len, changes) = (self.len(), self.leaving.len() + self.arriving.len());
        let (leaving, arriving) =
            (std::mem::take(&mut self.leaving), std::mem::take(&mut self.arriving));
        match self.set.get_mut() {
            _ if changes == 0 => {}
            ObjectSet::Tuned(inner)
                if OBJECTS_PER_CHANGE * changes <= self.committed
                    && !inner.is_worn()
                    && !self.arena.is_wasteful(self.tidy_arena_bytes, len) =>
            {
                inner.patch(&leaving, &arriving, &self.arena, &mut scratch.sorter)
            }
            _ => self.commit_unsorted(&leaving, arriving),
        }
        self.committed = len;
        SplitsAndMerges::default()
    }

    fn len(&self) -> usize {
        self.committed + self.arriving.len() - self.leaving.len()
    }

    fn loads(&self) -> Vec<RangeLoad> {
        let stride = self.committed.div_ceil(SAMPLE).max(1);
        let key = |object: Object| object.at.key(Axis::X);
        let mut keys: Vec<AxisKey> = match &*self.set.borrow() {
            ObjectSet::Tuned(inner) => inner.objects().step_by(stride).map(key).collect(),
            ObjectSet::Unsorted(objects) | ObjectSet::Classic(_, objects) => {
                objects.iter().copied().step_by(stride).map(key).collect()
            }
        };
        keys.sort_unstable_by(AxisKey::order);
        let mut ranges = vec![RangeLoad { low: AxisKey::MIN, count: 0, extent: 0.0 }];
        for run in keys.chunk_by(|a, b| a == b) {
            match ranges.last_mut() {
                Some(range) if range.count < (self.committed / 256).max(1) as u64 => {
                    range.count += (run.len() * stride) as u64
                }
                _ => ranges.push(RangeLoad {
                    low: run[0],
                    count: (run.len() * stride) as u64,
                    extent: 0.0,
                }),
            }
        }
        ranges
    }

    fn list(&mut self, each: &mut dyn FnMut(&[Object], &StringArena)) {
        match self.set.get_mut() {
            ObjectSet::Tuned(inner) => each(&Vec::from_iter(inner.objects()), &self.arena),
            ObjectSet::Unsorted(objects) | ObjectSet::Classic(_, objects) => {
                each(objects, &self.arena)
            }
        }
    }

    fn search(
        &self,
        searches: &[Search],
        scratch: &mut Scratch,
        buffers: &mut [Hits],
        spans: &mut [HitSpan],
    ) {
        let (&Self { space, settings, ref arena, .. }, mut set) = (self, self.set.borrow_mut());
        if let ObjectSet::Unsorted(objects) = &mut *set {
            *set = if self.is_classic {
                let inner = ClassicInnerSet::new(space, settings, objects);
                ObjectSet::Classic(inner, std::mem::take(objects))
            } else {
                ObjectSet::Tuned(InnerSet::new(
                    space,
                    settings,
                    objects,
                    arena,
                    &mut scratch.sorter,
                ))
            };
        }
        match &*set {
            ObjectSet::Tuned(inner) => inner.join(searches, arena, scratch, buffers, spans),
            ObjectSet::Classic(inner, _) => inner.join(searches, arena, scratch, buffers, spans),
            ObjectSet::Unsorted(_) => unreachable!("it has just been sorted"),
        }
    }
}
