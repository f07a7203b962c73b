//! One worker's objects, as the inner set of a join with each batch of searches.

use std::cell::OnceCell;

use hashbrown::HashSet;

use super::classic::ClassicInnerSet;
use super::join::InnerSet;
use super::settings::GorderSettings;
use crate::geometry::{Axis, AxisKey, Space};
use crate::index::local_index::{LocalIndex, SplitsAndMerges};
use crate::kernels::Scratch;
use crate::partition::RangeLoad;
use crate::search::{HitSpan, Hits, Object, Search};
use crate::strings::{InlineStr, StringArena};

/// The loads are worked out from a sample of this many objects.
const SAMPLE: usize = 4096;

/// The inner set of a join, whose outer set is each batch of searches.
///
/// Any change makes the next batch sort all n objects again, so this suits large batches.
pub struct GorderIndex {
    space: Space,
    settings: GorderSettings,
    objects: Vec<Object>,
    /// How many of the objects were there at the last commit.
    committed: usize,
    leaving: Vec<Object>,
    arena: StringArena,
    is_classic: bool,
    inner: OnceCell<SortedSet>,
}

enum SortedSet {
    Tuned(InnerSet),
    Classic(ClassicInnerSet),
}

impl GorderIndex {
    /// An empty set, for the tuned join.
    pub fn new(space: Space, settings: GorderSettings) -> Self {
        Self {
            space,
            settings,
            objects: Vec::new(),
            committed: 0,
            leaving: Vec::new(),
            arena: StringArena::default(),
            is_classic: false,
            inner: OnceCell::new(),
        }
    }

    /// An empty set, for the join as published.
    pub fn classic(space: Space, settings: GorderSettings) -> Self {
        Self { is_classic: true, ..Self::new(space, settings) }
    }
}

impl LocalIndex for GorderIndex {
    fn insert(&mut self, objects: &[Object], arena: &StringArena) {
        self.objects.extend(
            objects
                .iter()
                .map(|object| Object { id: self.arena.adopt(object.id, arena), ..*object }),
        );
    }

    fn remove(&mut self, objects: &[Object], arena: &StringArena) {
        self.leaving.extend(
            objects
                .iter()
                .map(|object| Object { id: self.arena.adopt(object.id, arena), ..*object }),
        );
    }

    fn clear(&mut self) {
        *self = Self { is_classic: self.is_classic, ..Self::new(self.space, self.settings) };
    }

    fn retain(&mut self, keep: &dyn Fn(&InlineStr, &StringArena) -> bool) {
        self.objects.retain(|object| keep(&object.id, &self.arena));
        self.committed = self.objects.len();
        self.inner.take();
    }

    fn commit(&mut self, _: &mut Scratch) -> SplitsAndMerges {
        if self.committed != self.objects.len() || !self.leaving.is_empty() {
            self.inner.take();
        }
        if !self.leaving.is_empty() {
            let (leaving, mut i) = (std::mem::take(&mut self.leaving), 0);
            let ids: HashSet<&[u8]> =
                leaving.iter().map(|object| self.arena.bytes(&object.id)).collect();
            self.objects.retain(|object| {
                i += 1;
                i > self.committed || !ids.contains(self.arena.bytes(&object.id))
            });
            drop(ids);
            self.arena.compact(self.objects.iter_mut().map(|object| &mut object.id));
        }
        self.committed = self.objects.len();
        SplitsAndMerges::default()
    }

    fn len(&self) -> usize {
        self.objects.len() - self.leaving.len()
    }

    fn loads(&self) -> Vec<RangeLoad> {
        let stride = self.objects.len().div_ceil(SAMPLE).max(1);
        let mut keys: Vec<AxisKey> =
            self.objects.iter().step_by(stride).map(|object| object.at.key(Axis::X)).collect();
        keys.sort_unstable_by(AxisKey::order);
        let mut ranges = vec![RangeLoad { low: AxisKey::MIN, count: 0, extent: 0.0 }];
        for run in keys.chunk_by(|a, b| a == b) {
            match ranges.last_mut() {
                Some(range) if range.count < (self.objects.len() / 256).max(1) as u64 => {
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

    fn search(
        &self,
        searches: &[Search],
        scratch: &mut Scratch,
        buffers: &mut [Hits],
        spans: &mut [HitSpan],
    ) {
        let Self { space, settings, objects, arena, .. } = self;
        let sort = || match self.is_classic {
            true => SortedSet::Classic(ClassicInnerSet::new(*space, *settings, objects)),
            false => SortedSet::Tuned(InnerSet::new(
                *space,
                *settings,
                objects,
                arena,
                &mut scratch.sorter,
            )),
        };
        match self.inner.get_or_init(sort) {
            SortedSet::Tuned(inner) => inner.join(searches, arena, scratch, buffers, spans),
            SortedSet::Classic(inner) => inner.join(searches, arena, scratch, buffers, spans),
        }
    }
}
