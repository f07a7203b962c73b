//! The list of strips, and committing their changes.

use super::cut::Occupancy;
use crate::geometry::{Axis, AxisKey, Rect, Space};
use crate::index::local_index::{LocalIndex, PiecewiseSearch, SplitsAndMerges};
use crate::kernels::{Scratch, Separators};
use crate::partition::RangeLoad;
use crate::search::{HitSpan, Hits, NarrowObject, Object, Relocation, Search};
use crate::strings::{InlineStr, StringArena};

/// With less growth than this, most strips can take what comes as they are.
const LEAST_PREPARED_GROWTH: f64 = 1.5;
/// Fewer objects than this say too little of where a strip should be cut.
const LEAST_CUT_SAMPLE: usize = 32;

/// How one strip keeps its objects. Long ids are in the list's arena.
pub trait Strip: Default {
    /// Whether a search can be of one strip alone.
    const HAS_SCOPES: bool;
    /// Memory that the strips share during a commit.
    type Spare: Default;
    /// The objects, counting changes that have not been committed.
    fn len(&self) -> usize;
    /// Holds every committed object.
    fn bounds(&self) -> Rect;
    fn insert(&mut self, object: Object);
    /// The same, for a strip that keeps values.
    fn insert_with(&mut self, object: Object, _values: &[u64]) {
        self.insert(object);
    }
    /// Keeps this many values for each object from now on.
    fn widen(&mut self, _width: usize) {}
    /// Appends the values of the objects that [`copy_to`](Self::copy_to) has just given.
    fn copy_values(&self, _out: &mut Vec<u64>) {}
    fn remove(&mut self, object: Object);
    /// Moves an object to another place in this strip, or removes it if that is nowhere.
    fn relocate(&mut self, relocation: Relocation) {
        self.remove(relocation.object);
        if relocation.to.exists() {
            self.insert(relocation.moved());
        }
    }
    fn clear(&mut self);
    /// Makes room for exactly this many insertions into an empty strip.
    fn reserve(&mut self, objects: usize);
    /// Appends the objects, counting changes that have not been committed.
    fn copy_to(&mut self, out: &mut Vec<Object>, arena: &StringArena);
    /// It may start to load what the commit of the `next` strip will read.
    fn commit(
        &mut self,
        arena: &StringArena,
        scratch: &mut Scratch,
        spare: &mut Self::Spare,
        next: Option<&Self>,
    );
    fn ids_mut(&mut self) -> impl Iterator<Item = &mut InlineStr>;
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
    pub(super) changed: Vec<bool>,
    /// The strips' bounds as a binary heap: node n covers nodes 2n and 2n + 1, and the second
    /// half is the strips themselves.
    pub(super) tree: Vec<Rect>,
    pub(super) arena: StringArena,
    pub(super) live_arena_bytes: usize,
    /// The bytes of removed ids that the last compaction had to keep, because a block's gap or its
    /// lower bound still points to them.
    kept_arena_bytes: usize,
    pub(super) len: usize,
    /// How many values each object has.
    pub(super) width: usize,
}

/// A copy of a strip's objects and their values.
#[derive(Default)]
pub(super) struct StripContents {
    pub objects: Vec<Object>,
    values: Vec<u64>,
}

impl StripContents {
    pub fn read(&mut self, strip: &mut impl Strip, arena: &StringArena) {
        self.objects.clear();
        self.values.clear();
        self.objects.reserve_exact(strip.len());
        strip.copy_to(&mut self.objects, arena);
        strip.copy_values(&mut self.values);
    }

    pub fn rows(&self) -> impl Iterator<Item = (Object, &[u64])> {
        let width = self.values.len() / self.objects.len().max(1);
        self.objects
            .iter()
            .enumerate()
            .map(move |(row, &object)| (object, &self.values[row * width..][..width]))
    }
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
            width: 0,
        };
        list.build_tree();
        list
    }

    /// The same index, with each strip in another form.
    pub(super) fn map_strips<T>(self, convert: impl FnMut(S) -> T) -> StripIndex<T> {
        StripIndex {
            space: self.space,
            axis: self.axis,
            occupancy: self.occupancy,
            workers: self.workers,
            limits: self.limits,
            lows: self.lows,
            edges: self.edges,
            strips: self.strips.into_iter().map(convert).collect(),
            changed: self.changed,
            tree: self.tree,
            arena: self.arena,
            live_arena_bytes: self.live_arena_bytes,
            kept_arena_bytes: self.kept_arena_bytes,
            len: self.len,
            width: self.width,
        }
    }

    fn build_tree(&mut self) {
        self.edges.fill(self.lows.len(), |i| self.lows[i].major);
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

impl<S: Strip> LocalIndex for StripIndex<S> {
    fn insert(&mut self, objects: &[Object], arena: &StringArena) {
        debug_assert!(self.width == 0 || objects.is_empty());
        self.insert_each(objects, arena, S::insert);
    }

    fn insert_narrow(&mut self, objects: &[NarrowObject]) {
        debug_assert_eq!(self.width, 0);
        self.route(objects, |own| own.at, |list, i, own| list.strips[i].insert(own.widened()));
        self.len += objects.len();
    }

    fn remove(&mut self, objects: &[Object], arena: &StringArena) {
        self.remove_each(objects, arena);
    }

    fn relocate(&mut self, moves: &[Relocation], arena: &StringArena) {
        self.relocate_each(
            moves,
            arena,
            |strip, one, _| strip.relocate(one),
            |strip, object, _| strip.insert(object),
        );
    }

    fn clear(&mut self) {
        self.strips.iter_mut().for_each(S::clear);
        self.changed.fill(true);
        self.arena.0.clear();
        (self.len, self.live_arena_bytes) = (0, 0);
    }

    fn clear_for(&mut self, coming: usize) {
        let growth = coming as f64 / self.len.max(1) as f64;
        if growth < LEAST_PREPARED_GROWTH || self.len == 0 {
            return self.clear();
        }
        // Cutting these few objects costs less than cutting all that come. A piece's count is rough,
        // so it is left some room below θ.
        let (_, theta) = self.occupancy.limits(coming, self.workers);
        self.split(((0.85 * theta as f64 / growth) as usize).max(LEAST_CUT_SAMPLE));
        for strip in &mut self.strips {
            let expected = (strip.len() as f64 * growth) as usize;
            strip.clear();
            strip.reserve(expected.min(theta));
        }
        self.clear();
        self.build_tree();
        self.limits = (0, 0);
    }

    fn retain(&mut self, keep: &dyn Fn(&InlineStr, &StringArena) -> bool) {
        let mut contents = StripContents::default();
        (self.len, self.live_arena_bytes) = (0, 0);
        for strip in &mut self.strips {
            contents.read(strip, &self.arena);
            strip.clear();
            for (object, values) in contents.rows().filter(|row| keep(&row.0.id, &self.arena)) {
                self.live_arena_bytes += object.id.spilled_bytes();
                strip.insert_with(object, values);
            }
            self.len += strip.len();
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
        let mut spare = S::Spare::default();
        while let Some(i) = changed.next() {
            let (until, later) = self.strips.split_at_mut(i + 1);
            let next = changed.peek().map(|&next| &later[next - i - 1]);
            until[i].commit(&self.arena, scratch, &mut spare, next);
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
        let order = self.sort_by_position(searches.len(), |nth| nth, searches, &mut sorter);
        S::search(self, order, searches, scratch, buffers, spans);
        scratch.sorter = sorter;
    }

    fn piecewise(&self) -> Option<&dyn PiecewiseSearch> {
        (!S::HAS_SCOPES).then_some(self)
    }
}
