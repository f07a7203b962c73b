//! One worker's copy of the fences, and finding those that hold an object.

use std::cell::Cell;
use std::ops::Range;
use std::rc::Rc;

use fearless_simd::Simd;
use hashbrown::HashMap;
use nearflow_model::{
    Condition, Details, FenceCommand, FenceDefinition, FieldRecord, QueryForm, QueryRow, Selector,
};
use nearflow_spatial::{
    BoxGrid, CachedArea, HOLDS_CELL, InlineStr, NO_ITEM, Point, PolygonPart, QueryMetric, Rect,
    RoughRing, Space, StringArena, TileCache, prefetch_ends, read_wkb,
};
use prefetch_index::prefetch_index;

use super::last_lookups::FewFences;
use super::part::{FencePart, RoughPart};

/// The most filters that are kept, so that fences with the same one share it.
const MOST_CONDITIONS: usize = 256;
/// Marks a candidate whose part has a [`RoughPart`].
const IS_ROUGH: u32 = HOLDS_CELL >> 1;

/// One cache line.
#[repr(align(64))]
pub(super) struct Fence {
    pub name: InlineStr,
    /// A long name.
    pub arena: StringArena,
    pub dwell_ns: u64,
    /// For the fence of a standing query: how that measures, and what it wants of each object.
    pub watch: Option<Box<(QueryMetric, Details)>>,
    parts: Range<u32>,
}

impl Fence {
    fn parts(&self) -> Range<usize> {
        self.parts.start as usize..self.parts.end as usize
    }
}

/// What a candidate has turned out to be.
pub(super) struct FenceTest {
    pub fence: u32,
    pub holds: bool,
    /// Whether the same is true of any other object at that position.
    pub is_for_any: bool,
}

/// A fence keeps its number until it is removed.
pub(super) struct FenceSet {
    space: Space,
    fences: Vec<Option<Fence>>,
    /// By the id of its commands.
    numbers: HashMap<Vec<u8>, u32>,
    /// The numbers that are free, and those that will be at the next [`tidy`](Self::tidy).
    free: Vec<u32>,
    freed: Vec<u32>,
    /// None for one that is gone, and still in the grid.
    parts: Vec<Option<FencePart>>,
    /// By part, up to the last that has one.
    rough_parts: Vec<RoughPart>,
    /// Each cover of a part, with the part as a candidate.
    covers: Vec<(Rect, u32)>,
    grid: BoxGrid,
    tiles: TileCache,
    gone: usize,
    /// How often a lookup has met one of those.
    gone_met: Cell<usize>,
    /// By selector, without its polygon.
    conditions: HashMap<Vec<u8>, Rc<Condition>>,
    /// The fences that are not those of standing queries.
    pub with_events: usize,
}

impl FenceSet {
    pub fn new(space: Space) -> Self {
        let (fences, numbers, free, freed, parts, grid, gone_met, conditions, covers) =
            Default::default();
        Self {
            space,
            fences,
            numbers,
            free,
            freed,
            parts,
            rough_parts: Vec::new(),
            grid,
            covers,
            tiles: TileCache::new(0),
            gone: 0,
            gone_met,
            conditions,
            with_events: 0,
        }
    }

    pub fn number(&self, id: &[u8]) -> Option<u32> {
        self.numbers.get(id).copied()
    }

    /// None once it has been removed.
    #[inline]
    pub fn get(&self, number: u32) -> Option<&Fence> {
        self.fences[number as usize].as_ref()
    }

    /// Starts to load what [`get`](Self::get) gives.
    #[inline(always)]
    pub fn prefetch_fence(&self, number: u32) {
        prefetch_index(&self.fences, number as usize);
    }

    /// Returns the fence's number, unless it neither was nor is.
    pub fn apply(&mut self, command: FenceCommand<'_>) -> Option<u32> {
        self.tiles = TileCache::new(self.parts.len());
        let known = self.numbers.remove(command.id);
        if let Some(old) = known.and_then(|number| self.fences[number as usize].take()) {
            self.gone += old.parts.len();
            self.with_events -= usize::from(old.watch.is_none());
            self.parts[old.parts()].fill_with(|| None);
            let rough_parts = self.rough_parts.iter_mut().skip(old.parts().start);
            rough_parts.take(old.parts.len()).for_each(|rough| rough.fence = NO_ITEM);
        }
        let Some(definition) = FenceDefinition::read(command.definition) else {
            self.freed.extend(known);
            return known;
        };
        let number = known.or_else(|| self.free.pop()).unwrap_or(self.fences.len() as u32);
        let (start, mut watch, mut arena) = (self.parts.len(), None, StringArena::default());
        for part in &definition.parts {
            let selector = Selector::read(definition.arena.bytes(&part.selector));
            self.add_part(number, part, selector);
            watch = command
                .is_for_watch()
                .then(|| Box::new((QueryMetric::of(self.space, part.shape()).0, selector.details)));
        }
        self.with_events += usize::from(watch.is_none());
        let (name, parts) = (arena.add(command.name()), start as u32..self.parts.len() as u32);
        self.fences.resize_with(self.fences.len().max(number as usize + 1), || None);
        self.fences[number as usize] =
            Some(Fence { name, arena, dwell_ns: definition.dwell_ns, watch, parts });
        self.numbers.insert(command.id.into(), number);
        Some(number)
    }

    fn add_part(&mut self, fence: u32, query: &QueryRow, selector: Selector<'_>) {
        let (space, condition) = (self.space, self.condition(selector));
        let (area, polygons) = match selector.polygon {
            [] => (true, vec![None]),
            wkb => {
                let parts = read_wkb(wkb).expect("the polygon was checked").0;
                (
                    query.form != QueryForm::BOX,
                    parts.iter().map(|rings| Some(PolygonPart::new(rings, space))).collect(),
                )
            }
        };
        let area = area.then(|| Box::new(QueryMetric::of(space, query.shape())));
        for polygon in polygons {
            self.list(FencePart {
                fence,
                polygon,
                area: area.clone(),
                condition: condition.clone(),
            });
        }
    }

    fn list(&mut self, part: FencePart) {
        let mut candidate = self.parts.len() as u32;
        if let Some(ring) =
            part.polygon.as_ref().filter(|_| part.is_alone()).and_then(RoughRing::of)
        {
            self.rough_parts.resize(self.parts.len(), RoughPart::default());
            self.rough_parts.push(RoughPart { fence: part.fence, ring });
            candidate |= IS_ROUGH;
        }
        for cover in part.covers(self.space) {
            self.grid.insert(cover, candidate);
            self.covers.push((cover, candidate));
        }
        self.parts.push(Some(part));
    }

    fn condition(
        &mut self,
        selector @ Selector { kind, filter, .. }: Selector<'_>,
    ) -> Option<Rc<Condition>> {
        if kind.is_empty() && filter.is_empty() {
            return None;
        }
        if self.conditions.len() > MOST_CONDITIONS {
            self.conditions.clear();
        }
        let known = self.conditions.entry([kind, filter].join(&0xFF));
        Some(Rc::clone(known.or_insert_with(|| {
            Rc::new(selector.condition().unwrap_or_else(|| selector.kind_condition()))
        })))
    }

    /// Frees what removed fences have left, once that is worth a new grid.
    pub fn tidy(&mut self) {
        self.free.append(&mut self.freed);
        if 2 * self.gone <= self.parts.len() && self.gone_met.get() <= 16 * self.parts.len() {
            return;
        }
        let (mut old, mut fences) =
            (std::mem::take(&mut self.parts), std::mem::take(&mut self.fences));
        (self.rough_parts, self.covers, self.grid, self.gone, self.gone_met) = Default::default();
        for fence in fences.iter_mut().flatten() {
            let start = self.parts.len();
            old[fence.parts()].iter_mut().filter_map(Option::take).for_each(|part| self.list(part));
            fence.parts = start as u32..self.parts.len() as u32;
        }
        (self.fences, self.tiles) = (fences, TileCache::new(self.parts.len()));
    }

    /// Caches the fences where lookups have been many.
    #[inline]
    pub fn grow_tiles(&mut self) {
        if self.tiles.is_due() {
            self.tiles.grow(self.covers.iter().map(|&(cover, item)| {
                let part = self.parts[(item & !IS_ROUGH) as usize].as_ref();
                let polygon = part.and_then(|part| part.whole_polygon(item));
                CachedArea { cover, item, polygon }
            }));
        }
    }

    /// A lookup has four steps, of which each starts to load what the next will read. The first gives the
    /// point's place in the cache, if it has one.
    #[inline(always)]
    pub fn locate(&mut self, at: Point) -> Option<u32> {
        let place = self.tiles.locate(at);
        if place.is_none() {
            self.grid.prefetch(at);
        }
        place
    }

    /// Whether the cache shows that just these fences hold a place.
    #[inline(always)]
    pub fn is_held_by(&self, place: Option<u32>, [first, second, third]: FewFences) -> bool {
        place.and_then(|place| self.tiles.items(place)) == Some([first, second, third, NO_ITEM])
    }

    /// The second gives `each` the point's *candidates*: the parts that must be tested, and marked with
    /// [`HOLDS_CELL`] the fences that need no test. As with [`BoxGrid::offer`], it is told which are real.
    #[inline(always)]
    pub fn candidates(&self, at: Point, place: Option<u32>, mut each: impl FnMut(u32, bool)) {
        match place.and_then(|place| self.tiles.items(place)) {
            Some(items) => items
                .into_iter()
                .take_while(|&item| item != NO_ITEM)
                .for_each(|item| each(item, true)),
            None => self.grid.offer(at, each),
        }
    }

    /// Starts to load what the third will read.
    #[inline(always)]
    pub fn prefetch_part(&self, candidate: u32) {
        if candidate & IS_ROUGH != 0 {
            prefetch_index(&self.rough_parts, (candidate & !IS_ROUGH) as usize);
        } else if candidate & HOLDS_CELL == 0 {
            prefetch_ends(&self.parts, candidate as usize);
        }
    }

    /// The third only loads.
    #[inline(always)]
    pub fn prefetch(&self, at: Point, candidate: u32) {
        match self.parts.get(candidate as usize) {
            Some(Some(FencePart { polygon: Some(polygon), .. })) => polygon.prefetch(at),
            Some(Some(FencePart { area: Some(area), .. })) => {
                prefetch_index(std::slice::from_ref(&**area), 0)
            }
            _ => {}
        }
    }

    /// The last tests a candidate against an object, whose `record` is read only if it matters.
    #[inline(always)]
    pub fn test<'r, S: Simd>(
        &self,
        simd: S,
        at: Point,
        record: impl FnOnce() -> FieldRecord<'r>,
        candidate: u32,
    ) -> FenceTest {
        if let Some(&RoughPart { fence, ref ring }) =
            self.rough_parts.get((candidate ^ IS_ROUGH) as usize)
            && fence != NO_ITEM
            && let Some(holds) = ring.holds(simd, at)
        {
            return FenceTest { fence, holds, is_for_any: true };
        }
        self.test_exactly(at, record, candidate)
    }

    #[inline(always)]
    fn test_exactly<'r>(
        &self,
        at: Point,
        record: impl FnOnce() -> FieldRecord<'r>,
        candidate: u32,
    ) -> FenceTest {
        match self.parts.get((candidate & !IS_ROUGH) as usize) {
            None => FenceTest { fence: candidate & !HOLDS_CELL, holds: true, is_for_any: true },
            Some(Some(part)) => FenceTest {
                fence: part.fence,
                holds: part.holds(at, record),
                is_for_any: part.condition.is_none(),
            },
            Some(None) => {
                self.gone_met.set(self.gone_met.get() + 1);
                FenceTest { fence: NO_ITEM, holds: false, is_for_any: true }
            }
        }
    }

    /// A whole lookup, without the cache. It replaces `found` with the numbers of the fences that hold an object, in order.
    pub fn find(&self, at: Point, record: FieldRecord<'_>, found: &mut Vec<u32>) {
        found.clear();
        self.grid.find(at, |candidate| {
            let FenceTest { fence, holds, .. } = self.test_exactly(at, || record, candidate);
            found.extend(holds.then_some(fence));
        });
        found.sort_unstable();
        found.dedup();
    }
}
