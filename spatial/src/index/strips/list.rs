//! The list of strips: routing changes to them, and splitting and merging them.

use fearless_simd::Simd;

use super::cut::{Occupancy, cut};
use crate::geometry::{Axis, AxisKey, Point, Rect, Space};
use crate::index::local_index::{LocalIndex, PiecewiseSearch, SplitsAndMerges};
use crate::kernels::{KeyScale, RadixSorter, Scratch, Separators, entry};
use crate::partition::RangeLoad;
use crate::search::{HitSpan, Hits, Object, Search, SearchScope};
use crate::strings::{InlineStr, StringArena};
use crate::with_simd;

/// Searches are sorted by strip, and then by this many bits of their offset along it.
const OFFSET_BITS: u32 = 9;

/// How one strip keeps its objects. Long ids are in the list's arena.
pub trait Strip: Default {
    /// Whether a search can be of one strip alone.
    const HAS_SCOPES: bool;
    /// The objects, counting changes that have not been committed.
    fn len(&self) -> usize;
    /// Holds every committed object.
    fn bounds(&self) -> Rect;
    fn insert(&mut self, object: Object);
    fn remove(&mut self, object: Object, arena: &StringArena);
    fn clear(&mut self);
    /// Makes room for exactly this many insertions into an empty strip.
    fn reserve(&mut self, objects: usize);
    /// Appends the objects, counting changes that have not been committed.
    fn copy_to(&mut self, out: &mut Vec<Object>, arena: &StringArena);
    fn commit(&mut self, arena: &StringArena, scratch: &mut Scratch);
    fn ids_mut(&mut self) -> impl Iterator<Item = &mut InlineStr>;
    /// Starts to load what [`commit`](Self::commit) will read.
    fn prefetch_changes(&self) {}
    /// Runs the searches in `order`, whose entries also give the [`home`](StripIndex::home) of
    /// each.
    fn search(
        list: &StripIndex<Self>,
        order: &[u64],
        searches: &[Search],
        scratch: &mut Scratch,
        buffers: &mut [Hits],
        spans: &mut [HitSpan],
    );
}

/// Strips that together cover every key.
pub struct StripIndex<S> {
    pub(super) space: Space,
    pub(super) axis: Axis,
    occupancy: Occupancy,
    workers: usize,
    /// ξ and θ when all strips were last held to them.
    limits: (usize, usize),
    /// The least key of each strip.
    pub(super) lows: Vec<AxisKey>,
    /// The major coordinate of each of `lows`, in a form that is quick to search.
    pub(super) edges: Separators,
    pub(super) strips: Vec<S>,
    changed: Vec<bool>,
    /// The strips' bounds as a binary heap: node n covers nodes 2n and 2n + 1, and the second
    /// half is the strips themselves.
    pub(super) tree: Vec<Rect>,
    pub(super) arena: StringArena,
    live_arena_bytes: usize,
    /// The bytes of removed ids that the last compaction had to keep, because a block's gap or its
    /// lower bound still points to them.
    kept_arena_bytes: usize,
    len: usize,
}

impl<S: Strip> StripIndex<S> {
    /// An empty index that cuts along `axis`, for one of `workers` workers.
    pub fn new(space: Space, axis: Axis, occupancy: Occupancy, workers: usize) -> Self {
        let mut list = Self {
            space,
            axis,
            occupancy,
            workers,
            limits: (0, 0),
            lows: vec![AxisKey::MIN],
            edges: Separators::default(),
            strips: vec![S::default()],
            changed: vec![false],
            tree: Vec::new(),
            arena: StringArena::default(),
            live_arena_bytes: 0,
            kept_arena_bytes: 0,
            len: 0,
        };
        list.build_tree();
        list
    }

    /// The strip that holds `point`.
    #[inline(always)]
    fn locate<V: Simd>(&self, simd: V, point: Point) -> usize {
        let key = point.key(self.axis);
        let below = self.edges.below(simd, key.major);
        if self.edges.values().get(below) == Some(&key.major) {
            key.locate(&self.lows)
        } else {
            below - 1
        }
    }

    /// The strip that a search starts in, from its entry in the order of searches.
    #[inline(always)]
    pub(super) fn home(entry: u64) -> usize {
        (entry >> (32 + OFFSET_BITS)) as usize
    }

    /// Calls `apply` with each object, its id moved to this index, and its strip.
    #[inline]
    fn route(
        &mut self,
        objects: &[Object],
        arena: &StringArena,
        apply: impl Fn(&mut S, Object, &StringArena),
    ) {
        // Searching apart from storing lets the processor overlap the searches.
        for objects in objects.chunks(64) {
            let mut homes = [0; 64];
            with_simd!(|simd| for (i, object) in homes.iter_mut().zip(objects) {
                *i = self.locate(simd, object.at);
            });
            for (&i, object) in homes.iter().zip(objects) {
                let id = self.arena.adopt(object.id, arena);
                apply(&mut self.strips[i], Object { id, at: object.at }, &self.arena);
                self.changed[i] = true;
            }
        }
    }

    fn is_pile(&self, i: usize, theta: usize) -> bool {
        self.strips[i].len() > theta && self.lows.get(i + 1) == Some(&self.lows[i].next())
    }

    /// Joins each strip below `xi` to the smaller of its neighbours.
    fn merge(&mut self, xi: usize, theta: usize) -> u64 {
        let (mut i, mut merges, mut objects) = (0, 0, Vec::new());
        while i < self.strips.len() {
            let neighbours = [i.wrapping_sub(1), i + 1].into_iter();
            let partner = neighbours
                .filter(|_| self.strips[i].len() < xi)
                .filter(|&other| other < self.strips.len() && !self.is_pile(other, theta))
                .min_by_key(|&other| self.strips[other].len());
            let Some(partner) = partner else {
                i += 1;
                continue;
            };
            self.strips.remove(i).copy_to(&mut objects, &self.arena);
            self.lows.remove(i.max(partner));
            self.changed.remove(i);
            i = i.min(partner);
            objects.drain(..).for_each(|object| self.strips[i].insert(object));
            self.changed[i] = true;
            merges += 1;
        }
        merges
    }

    fn split(&mut self, theta: usize) -> u64 {
        let before = self.strips.len();
        for i in (0..before).rev() {
            if self.strips[i].len() <= theta || self.is_pile(i, theta) {
                continue;
            }
            let (mut objects, mut pieces) = (Vec::new(), Vec::new());
            objects.reserve_exact(self.strips[i].len());
            std::mem::take(&mut self.strips[i]).copy_to(&mut objects, &self.arena);
            cut(&mut objects, self.lows[i], self.axis, theta, &mut pieces);
            let mut rest = objects.into_iter();
            let strips = pieces.iter().map(|&(_, length)| {
                let mut strip = S::default();
                strip.reserve(length);
                rest.by_ref().take(length).for_each(|object| strip.insert(object));
                strip
            });
            self.strips.splice(i..=i, strips);
            self.lows.splice(i..=i, pieces.iter().map(|piece| piece.0));
            self.changed.splice(i..=i, pieces.iter().map(|_| true));
        }
        (self.strips.len() - before) as u64
    }

    fn build_tree(&mut self) {
        self.edges.fill(self.lows.iter().map(|low| low.major));
        let leaves = self.strips.len().next_power_of_two();
        self.tree.clear();
        self.tree.resize(leaves, Rect::EMPTY);
        self.tree.extend(self.strips.iter().map(S::bounds));
        self.tree.resize(2 * leaves, Rect::EMPTY);
        for node in (1..leaves).rev() {
            self.tree[node] = self.tree[2 * node].union(self.tree[2 * node + 1]);
        }
    }

    /// The bounds of each strip, side by side.
    #[inline]
    pub(super) fn leaves(&self) -> &[Rect] {
        &self.tree[self.tree.len() / 2..]
    }

    /// The key that brings searches near `point` together.
    #[inline(always)]
    fn sort_key(&self, strip: usize, point: Point) -> u32 {
        let bounds = self.leaves()[strip];
        let (low, high) = (bounds.min.key(self.axis).minor, bounds.max.key(self.axis).minor);
        let along = KeyScale::new(low, high, OFFSET_BITS).key(point.key(self.axis).minor);
        (strip as u32) << OFFSET_BITS | along
    }

    /// An entry for each of the searches with these `numbers`, with those near each other together.
    pub(super) fn sort_by_position<'a>(
        &self,
        numbers: impl ExactSizeIterator<Item = usize>,
        searches: &[Search],
        sorter: &'a mut RadixSorter,
    ) -> &'a [u64] {
        let (last, entries) = (self.strips.len() - 1, sorter.entries(numbers.len()));
        with_simd!(|simd| for (slot, number) in entries.iter_mut().zip(numbers) {
            let point = searches[number].shape.anchor();
            let strip = match searches[number].scope {
                SearchScope::Strip(strip) => (strip as usize).min(last),
                _ => self.locate(simd, point),
            };
            *slot = entry(self.sort_key(strip, point), number);
        });
        sorter.finish(self.key_bits())
    }

    fn key_bits(&self) -> u32 {
        (OFFSET_BITS + usize::BITS - (self.strips.len() - 1).leading_zeros()).min(32)
    }

    /// Panics unless every object is in its own strip and every strip is within its limits.
    pub fn check(&mut self) {
        let (_, theta) = self.occupancy.limits(self.len, self.workers);
        assert!(self.lows[0] == AxisKey::MIN && self.lows.is_sorted());
        let mut total = 0;
        for i in 0..self.strips.len() {
            let mut objects = Vec::new();
            self.strips[i].copy_to(&mut objects, &self.arena);
            assert_eq!(objects.len(), self.strips[i].len());
            assert!(objects.len() <= theta || self.is_pile(i, theta));
            for object in &objects {
                assert_eq!(object.at.key(self.axis).locate(&self.lows), i);
                assert!(self.leaves()[i].touches(&Rect::at(object.at)));
            }
            total += objects.len();
        }
        assert_eq!(total, self.len);
    }
}

/// Gives one strip new bounds in the tree.
fn set_leaf(tree: &mut [Rect], i: usize, bounds: Rect) {
    let mut node = tree.len() / 2 + i;
    if std::mem::replace(&mut tree[node], bounds) != bounds {
        while node > 1 {
            node /= 2;
            tree[node] = tree[2 * node].union(tree[2 * node + 1]);
        }
    }
}

fn spilled_bytes(objects: &[Object], arena: &StringArena) -> usize {
    if arena.0.is_empty() { 0 } else { objects.iter().map(|o| o.id.spilled_bytes()).sum() }
}

impl<S: Strip> LocalIndex for StripIndex<S> {
    fn insert(&mut self, objects: &[Object], arena: &StringArena) {
        self.route(objects, arena, |strip, object, _| strip.insert(object));
        self.len += objects.len();
        self.live_arena_bytes += spilled_bytes(objects, arena);
    }

    fn remove(&mut self, objects: &[Object], arena: &StringArena) {
        self.route(objects, arena, S::remove);
        self.len -= objects.len();
        self.live_arena_bytes -= spilled_bytes(objects, arena);
    }

    fn clear(&mut self) {
        self.strips.iter_mut().for_each(S::clear);
        self.changed.fill(true);
        self.arena.0.clear();
        (self.len, self.live_arena_bytes) = (0, 0);
    }

    fn retain(&mut self, keep: &dyn Fn(&InlineStr, &StringArena) -> bool) {
        let mut objects = Vec::new();
        (self.len, self.live_arena_bytes) = (0, 0);
        for strip in &mut self.strips {
            strip.copy_to(&mut objects, &self.arena);
            strip.clear();
            objects.retain(|object| keep(&object.id, &self.arena));
            self.len += objects.len();
            self.live_arena_bytes += spilled_bytes(&objects, &self.arena);
            objects.drain(..).for_each(|object| strip.insert(object));
        }
        self.changed.fill(true);
    }

    fn commit(&mut self, scratch: &mut Scratch) -> SplitsAndMerges {
        if !self.changed.contains(&true) {
            return SplitsAndMerges::default();
        }
        let (xi, theta) = self.occupancy.limits(self.len, self.workers);
        // A few moves must not cost a visit to every strip.
        let is_within = |i: usize| (xi..=theta).contains(&self.strips[i].len());
        let keeps_shape = self.limits == (xi, theta)
            && (0..self.changed.len()).all(|i| !self.changed[i] || is_within(i));
        let mut upkeep = SplitsAndMerges::default();
        if !keeps_shape {
            upkeep = SplitsAndMerges { merges: self.merge(xi, theta), splits: self.split(theta) };
            self.limits = (xi, theta);
        }
        let mut changed = (0..self.changed.len()).filter(|&i| self.changed[i]).peekable();
        while let Some(i) = changed.next() {
            changed.peek().inspect(|&&next| self.strips[next].prefetch_changes());
            self.strips[i].commit(&self.arena, scratch);
            if keeps_shape {
                set_leaf(&mut self.tree, i, self.strips[i].bounds());
            }
        }
        self.changed.fill(false);
        if self.arena.is_wasteful(self.live_arena_bytes + self.kept_arena_bytes, self.len) {
            self.arena.compact(self.strips.iter_mut().flat_map(S::ids_mut));
            self.kept_arena_bytes = self.arena.0.len().saturating_sub(self.live_arena_bytes);
        }
        if !keeps_shape {
            self.build_tree();
        }
        upkeep
    }

    fn len(&self) -> usize {
        self.len
    }

    fn loads(&self) -> Vec<RangeLoad> {
        let strips = self.lows.iter().zip(&self.strips);
        strips
            .map(|(&low, strip)| RangeLoad { low, count: strip.len() as u64, extent: 0.0 })
            .collect()
    }

    fn list(&mut self, each: &mut dyn FnMut(&[Object], &StringArena)) {
        let mut objects = Vec::new();
        for strip in &mut self.strips {
            strip.copy_to(&mut objects, &self.arena);
            each(&objects, &self.arena);
            objects.clear();
        }
    }

    fn search(
        &self,
        searches: &[Search],
        scratch: &mut Scratch,
        buffers: &mut [Hits],
        spans: &mut [HitSpan],
    ) {
        let mut sorter = std::mem::take(&mut scratch.sorter);
        let order = self.sort_by_position(0..searches.len(), searches, &mut sorter);
        S::search(self, order, searches, scratch, buffers, spans);
        scratch.sorter = sorter;
    }

    fn piecewise(&self) -> Option<&dyn PiecewiseSearch> {
        (!S::HAS_SCOPES).then_some(self)
    }
}

impl<S: Strip> PiecewiseSearch for StripIndex<S> {
    fn order<'a>(&self, anchors: &[Point], sorter: &'a mut RadixSorter) -> &'a [u64] {
        let entries = sorter.entries(anchors.len());
        with_simd!(|simd| for (number, (slot, &point)) in
            entries.iter_mut().zip(anchors).enumerate()
        {
            *slot = entry(self.sort_key(self.locate(simd, point), point), number);
        });
        sorter.finish(self.key_bits())
    }

    fn search_piece(
        &self,
        order: &[u64],
        searches: &[Search],
        scratch: &mut Scratch,
        buffers: &mut [Hits],
        spans: &mut [HitSpan],
    ) {
        S::search(self, order, searches, scratch, buffers, spans);
    }
}
