//! The list of strips: routing changes to them, and splitting and merging them.

use fearless_simd::{Level, Simd, dispatch};

use super::cut::{Occupancy, cut};
use crate::fences::Separators;
use crate::geometry::{Axis, AxisKey, Point, Rect, Space};
use crate::hits::{HitSpan, Hits};
use crate::local::{LocalIndex, Object, RangeLoad, Scratch, Search, SearchScope, SplitsAndMerges};
use crate::name::{InlineStr, StringArena};
use crate::radix::{KeyScale, RadixSorter, entry};

/// Searches are sorted by strip, and then by this many bits of their place along it.
const PLACE_BITS: u32 = 9;

/// How one strip keeps its objects. Names belong to the list's text.
pub trait Strip: Default {
    /// The objects, counting changes that have not settled.
    fn len(&self) -> usize;
    /// Holds every settled object.
    fn bounds(&self) -> Rect;
    fn insert(&mut self, object: Object);
    fn remove(&mut self, object: Object, text: &StringArena);
    fn clear(&mut self);
    /// Makes room for exactly this many insertions into an empty strip.
    fn reserve(&mut self, objects: usize);
    /// Appends the objects, counting changes that have not settled.
    fn copy_to(&mut self, out: &mut Vec<Object>, text: &StringArena);
    fn settle(&mut self, text: &StringArena, scratch: &mut Scratch);
    fn names_mut(&mut self) -> impl Iterator<Item = &mut InlineStr>;
    /// Starts to load what [`settle`](Self::settle) will read.
    fn prefetch_changes(&self) {}
    /// Runs the searches in `order`, whose entries also give the [`home`](StripIndex::home) of each.
    fn search(
        list: &StripIndex<Self>,
        order: &[u64],
        searches: &[Search],
        scratch: &mut Scratch,
        trays: &mut [Hits],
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
    /// The majors of `lows`.
    pub(super) edges: Separators,
    pub(super) strips: Vec<S>,
    changed: Vec<bool>,
    /// The strips' bounds as a binary heap: node n covers nodes 2n and 2n + 1, and the second
    /// half is the strips themselves.
    pub(super) tree: Vec<Rect>,
    pub(super) text: StringArena,
    live_text_bytes: usize,
    /// The dead names that gaps and bounds kept through the last compaction.
    kept_text_bytes: usize,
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
            text: StringArena::default(),
            live_text_bytes: 0,
            kept_text_bytes: 0,
            len: 0,
        };
        list.plant_tree();
        list
    }

    /// The strip that holds `point`.
    #[inline(always)]
    fn locate<V: Simd>(&self, simd: V, point: Point) -> usize {
        let key = self.axis.key(point);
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
        (entry >> (32 + PLACE_BITS)) as usize
    }

    /// Calls `apply` with each object, under a name of this index, and its strip.
    #[inline]
    fn route(
        &mut self,
        objects: &[Object],
        text: &StringArena,
        apply: impl Fn(&mut S, Object, &StringArena),
    ) {
        // Searching apart from storing lets the processor overlap the searches.
        for objects in objects.chunks(64) {
            let mut places = [0; 64];
            dispatch!(Level::new(), simd => for (place, object) in places.iter_mut().zip(objects) {
                *place = self.locate(simd, object.at);
            });
            for (&place, object) in places.iter().zip(objects) {
                let name = self.text.adopt(object.name, text);
                apply(&mut self.strips[place], Object { name, at: object.at }, &self.text);
                self.changed[place] = true;
            }
        }
    }

    fn is_pile(&self, place: usize, theta: usize) -> bool {
        self.strips[place].len() > theta
            && self.lows.get(place + 1) == Some(&self.lows[place].next())
    }

    /// Joins each strip below `xi` to the smaller of its neighbours.
    fn merge(&mut self, xi: usize, theta: usize) -> u64 {
        let (mut place, mut merges, mut objects) = (0, 0, Vec::new());
        while place < self.strips.len() {
            let neighbours = [place.wrapping_sub(1), place + 1].into_iter();
            let partner = neighbours
                .filter(|_| self.strips[place].len() < xi)
                .filter(|&other| other < self.strips.len() && !self.is_pile(other, theta))
                .min_by_key(|&other| self.strips[other].len());
            let Some(partner) = partner else {
                place += 1;
                continue;
            };
            self.strips.remove(place).copy_to(&mut objects, &self.text);
            self.lows.remove(place.max(partner));
            self.changed.remove(place);
            place = place.min(partner);
            objects.drain(..).for_each(|object| self.strips[place].insert(object));
            self.changed[place] = true;
            merges += 1;
        }
        merges
    }

    fn split(&mut self, theta: usize) -> u64 {
        let before = self.strips.len();
        for place in (0..before).rev() {
            if self.strips[place].len() <= theta || self.is_pile(place, theta) {
                continue;
            }
            let (mut objects, mut pieces) = (Vec::new(), Vec::new());
            objects.reserve_exact(self.strips[place].len());
            std::mem::take(&mut self.strips[place]).copy_to(&mut objects, &self.text);
            cut(&mut objects, self.lows[place], self.axis, theta, &mut pieces);
            let mut rest = objects.into_iter();
            let strips = pieces.iter().map(|&(_, length)| {
                let mut strip = S::default();
                strip.reserve(length);
                rest.by_ref().take(length).for_each(|object| strip.insert(object));
                strip
            });
            self.strips.splice(place..=place, strips);
            self.lows.splice(place..=place, pieces.iter().map(|piece| piece.0));
            self.changed.splice(place..=place, pieces.iter().map(|_| true));
        }
        (self.strips.len() - before) as u64
    }

    fn plant_tree(&mut self) {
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
        let (low, high) = (self.axis.key(bounds.min).minor, self.axis.key(bounds.max).minor);
        let along = KeyScale::new(low, high, PLACE_BITS).key(self.axis.key(point).minor);
        (strip as u32) << PLACE_BITS | along
    }

    /// An entry for each of the searches with these `numbers`, with those near each other together.
    pub(super) fn sort_by_place<'a>(
        &self,
        numbers: impl ExactSizeIterator<Item = usize>,
        searches: &[Search],
        sorter: &'a mut RadixSorter,
    ) -> &'a [u64] {
        let (last, entries) = (self.strips.len() - 1, sorter.entries(numbers.len()));
        dispatch!(Level::new(), simd => for (slot, number) in entries.iter_mut().zip(numbers) {
            let point = searches[number].shape.anchor();
            let strip = match searches[number].scope {
                SearchScope::Part(part) => (part as usize).min(last),
                _ => self.locate(simd, point),
            };
            *slot = entry(self.sort_key(strip, point), number);
        });
        sorter.finish((PLACE_BITS + usize::BITS - last.leading_zeros()).min(32))
    }

    /// Panics unless every object is in its own strip and every strip is within its limits.
    pub fn check(&mut self) {
        let (_, theta) = self.occupancy.limits(self.len, self.workers);
        assert!(self.lows[0] == AxisKey::MIN && self.lows.is_sorted());
        let mut total = 0;
        for place in 0..self.strips.len() {
            let mut objects = Vec::new();
            self.strips[place].copy_to(&mut objects, &self.text);
            assert_eq!(objects.len(), self.strips[place].len());
            assert!(objects.len() <= theta || self.is_pile(place, theta));
            for object in &objects {
                assert_eq!(self.axis.key(object.at).locate(&self.lows), place);
                assert!(self.leaves()[place].touches(&Rect::at(object.at)));
            }
            total += objects.len();
        }
        assert_eq!(total, self.len);
    }
}

/// Gives one strip new bounds in the tree.
fn set_leaf(tree: &mut [Rect], place: usize, bounds: Rect) {
    let mut node = tree.len() / 2 + place;
    if std::mem::replace(&mut tree[node], bounds) != bounds {
        while node > 1 {
            node /= 2;
            tree[node] = tree[2 * node].union(tree[2 * node + 1]);
        }
    }
}

fn spilled_bytes(objects: &[Object], text: &StringArena) -> usize {
    if text.0.is_empty() { 0 } else { objects.iter().map(|o| o.name.spilled_bytes()).sum() }
}

impl<S: Strip> LocalIndex for StripIndex<S> {
    fn insert(&mut self, objects: &[Object], text: &StringArena) {
        self.route(objects, text, |strip, object, _| strip.insert(object));
        self.len += objects.len();
        self.live_text_bytes += spilled_bytes(objects, text);
    }

    fn remove(&mut self, objects: &[Object], text: &StringArena) {
        self.route(objects, text, S::remove);
        self.len -= objects.len();
        self.live_text_bytes -= spilled_bytes(objects, text);
    }

    fn clear(&mut self) {
        self.strips.iter_mut().for_each(S::clear);
        self.changed.fill(true);
        self.text.0.clear();
        (self.len, self.live_text_bytes) = (0, 0);
    }

    fn retain(&mut self, keep: &dyn Fn(&InlineStr, &StringArena) -> bool) {
        let mut objects = Vec::new();
        (self.len, self.live_text_bytes) = (0, 0);
        for strip in &mut self.strips {
            strip.copy_to(&mut objects, &self.text);
            strip.clear();
            objects.retain(|object| keep(&object.name, &self.text));
            self.len += objects.len();
            self.live_text_bytes += spilled_bytes(&objects, &self.text);
            objects.drain(..).for_each(|object| strip.insert(object));
        }
        self.changed.fill(true);
    }

    fn settle(&mut self, scratch: &mut Scratch) -> SplitsAndMerges {
        if !self.changed.contains(&true) {
            return SplitsAndMerges::default();
        }
        let (xi, theta) = self.occupancy.limits(self.len, self.workers);
        // A few moves must not cost a visit to every strip.
        let is_within = |place: usize| (xi..=theta).contains(&self.strips[place].len());
        let keeps_shape = self.limits == (xi, theta)
            && (0..self.changed.len()).all(|place| !self.changed[place] || is_within(place));
        let mut upkeep = SplitsAndMerges::default();
        if !keeps_shape {
            upkeep = SplitsAndMerges { merges: self.merge(xi, theta), splits: self.split(theta) };
            self.limits = (xi, theta);
        }
        let mut changed = (0..self.changed.len()).filter(|&place| self.changed[place]).peekable();
        while let Some(place) = changed.next() {
            changed.peek().inspect(|&&next| self.strips[next].prefetch_changes());
            self.strips[place].settle(&self.text, scratch);
            if keeps_shape {
                set_leaf(&mut self.tree, place, self.strips[place].bounds());
            }
        }
        self.changed.fill(false);
        if self.text.is_wasteful(self.live_text_bytes + self.kept_text_bytes, self.len) {
            self.text.compact(self.strips.iter_mut().flat_map(S::names_mut));
            self.kept_text_bytes = self.text.0.len().saturating_sub(self.live_text_bytes);
        }
        if !keeps_shape {
            self.plant_tree();
        }
        upkeep
    }

    fn len(&self) -> usize {
        self.len
    }

    fn census(&self) -> Vec<RangeLoad> {
        let strips = self.lows.iter().zip(&self.strips);
        strips
            .map(|(&low, strip)| RangeLoad { low, count: strip.len() as u64, extent: 0.0 })
            .collect()
    }

    fn search(
        &self,
        searches: &[Search],
        scratch: &mut Scratch,
        trays: &mut [Hits],
        spans: &mut [HitSpan],
    ) {
        let mut sorter = std::mem::take(&mut scratch.sorter);
        let order = self.sort_by_place(0..searches.len(), searches, &mut sorter);
        S::search(self, order, searches, scratch, trays, spans);
        scratch.sorter = sorter;
    }
}
