//! Which areas hold each cell of a fine grid, worked out for the tiles where lookups are many.
//!
//! Most cells are crossed by no boundary. For a point in one, a lookup is then one read, whatever the areas' shapes.

use hashbrown::HashMap;
use prefetch_index::prefetch_index;

use super::part::PolygonPart;
use super::raster::{RasterCell, cells_along};
use crate::geometry::{Point, Rect};

/// A tile's cells along each axis.
const SIDE: usize = 64;
/// About as many cells lie across an area of the median size.
const CELLS_ACROSS: f64 = 48.0;
/// They take 16 MB.
const MOST_TILES: usize = 2048;
const SLOT_BITS: u32 = 12;
/// A tile is worth making after this many lookups, and more where there are many vertices to read.
const LOOKUPS_A_TILE: usize = 256;
const VERTICES_A_LOOKUP: usize = 128;
/// Lookups may be too spread out for any tile. So until one has been made, only a sample is counted, of which
/// about this many make a tile worthwhile.
const SAMPLES_A_TILE: usize = 16;
/// In cells. Further from the origin, rounding could pass the margins.
const FARTHEST: f64 = (1_u64 << 36) as f64;

/// Marks an item that holds all of its cell. Any other must be tested.
pub const HOLDS_CELL: u32 = 1 << 31;
/// Ends a list that has room to spare.
pub const NO_ITEM: u32 = u32::MAX;

/// The items that may hold a point of a cell.
type CellItems = [u32; 4];

/// The numbers of the list that is too long to keep, and of the empty one.
const CROWDED: u16 = 0;
const VACANT: u16 = 1;

/// One area, as the cache sees it.
pub struct CachedArea<'a> {
    /// It holds nothing outside this.
    pub cover: Rect,
    /// What to list where it must be tested.
    pub item: u32,
    /// A polygon, and what to list where that holds a whole cell.
    pub polygon: Option<(&'a PolygonPart, u32)>,
}

/// Tiles that collide take a slot from each other, until one has been made.
#[derive(Clone, Copy, Default)]
struct TileSlot {
    /// Its column and row.
    key: [i32; 2],
    lookups: u32,
    /// Where its cells start, or zero.
    start: u32,
}

/// It must be made anew whenever the areas change, which costs nothing until it is used.
#[derive(Default)]
pub struct TileCache {
    /// Cells a unit. It is a power of two, so that a point's cell is exact.
    scale: f64,
    /// Empty until the scale is chosen.
    slots: Vec<TileSlot>,
    cells: Vec<u16>,
    lists: Vec<CellItems>,
    numbers: HashMap<CellItems, u16>,
    /// What a tile must have had. Until the scale is chosen, what the whole cache must still have.
    lookups: usize,
    /// The slots of the tiles that are worth making.
    due: Vec<usize>,
    /// How many lookups each counted one stands for: a power of two.
    weight: u32,
    calls: u32,
}

impl TileCache {
    /// For this many areas.
    pub fn new(areas: usize) -> Self {
        Self { lookups: LOOKUPS_A_TILE + areas, ..Self::default() }
    }

    /// The place of a point's cell, if its tile has been made. That starts to load.
    #[inline(always)]
    pub fn locate(&mut self, at: Point) -> Option<u32> {
        if self.slots.is_empty() {
            self.lookups = self.lookups.saturating_sub(1);
            return None;
        }
        let weight = self.weight;
        self.calls = self.calls.wrapping_add(1);
        (self.calls & (weight - 1) == 0).then_some(())?;
        let scaled = [at.x, at.y].map(|own| own * self.scale);
        (scaled[0].abs() < FARTHEST && scaled[1].abs() < FARTHEST).then_some(())?;
        let [column, row] = scaled.map(|own| own as i64 - i64::from(own < own as i64 as f64));
        let key = [column, row].map(|own| own.div_euclid(SIDE as i64) as i32);
        let hash = (key[0] as u32)
            .wrapping_mul(0xC13F_A9A9)
            .wrapping_add((key[1] as u32).wrapping_mul(0x91E1_0DA5));
        let number = (hash >> (u32::BITS - SLOT_BITS)) as usize;
        let slot = &mut self.slots[number];
        if slot.start > 0 {
            let place = slot.start as usize + row as usize % SIDE * SIDE + column as usize % SIDE;
            prefetch_index(&self.cells, place);
            return (slot.key == key).then_some(place as u32);
        }
        let before = u32::from(slot.key == key) * slot.lookups;
        *slot = TileSlot { key, lookups: before.saturating_add(weight), start: 0 };
        if (before as usize + 1..=slot.lookups as usize).contains(&self.lookups)
            && self.cells.len() < MOST_TILES * SIDE * SIDE
        {
            self.due.push(number);
        }
        None
    }

    /// None if there are too many.
    #[inline(always)]
    pub fn items(&self, place: u32) -> Option<[u32; 4]> {
        let list = self.cells[place as usize];
        (list != CROWDED).then(|| self.lists[usize::from(list)])
    }

    /// Whether [`grow`](Self::grow) has anything to do.
    #[inline]
    pub fn is_due(&self) -> bool {
        self.lookups == 0 || !self.due.is_empty()
    }

    /// Makes the tiles that lookups have paid for.
    pub fn grow<'a>(&mut self, areas: impl Iterator<Item = CachedArea<'a>> + Clone) {
        if self.slots.is_empty() {
            return self.choose_scale(areas);
        }
        while let Some(number) = self.due.pop() {
            let (corner, start) =
                (self.slots[number].key.map(|own| f64::from(own) * SIDE as f64), self.cells.len());
            (self.slots[number].start, self.weight) = (start as u32, 1);
            self.cells.resize(start + SIDE * SIDE, VACANT);
            let point = |offset: f64| {
                Point::new((corner[0] + offset) / self.scale, (corner[1] + offset) / self.scale)
            };
            let tile = Rect { min: point(0.0), max: point(SIDE as f64) };
            areas
                .clone()
                .filter(|area| area.cover.touches(&tile))
                .for_each(|area| self.add(&area, corner, start));
        }
    }

    fn choose_scale<'a>(&mut self, areas: impl Iterator<Item = CachedArea<'a>> + Clone) {
        let vertices = |area: CachedArea<'_>| area.polygon.map_or(0, |own| own.0.vertices().len());
        let longest = areas.clone().map(vertices).max().unwrap_or(0);
        let mut sides =
            Vec::from_iter(areas.map(|CachedArea { cover: Rect { min, max }, .. }| {
                (max.x - min.x).max(max.y - min.y)
            }));
        let middle = sides.len() / 2;
        let median = if sides.is_empty() {
            1.0
        } else {
            *sides.select_nth_unstable_by(middle, f64::total_cmp).1
        };
        self.scale = 2_f64.powi((CELLS_ACROSS / median).log2().round().clamp(-100.0, 100.0) as i32);
        self.lookups = LOOKUPS_A_TILE + (sides.len() * 16 + longest) / VERTICES_A_LOOKUP;
        self.weight = 1 << (self.lookups / SAMPLES_A_TILE).ilog2().min(16);
        (self.slots, self.cells, self.lists) =
            (vec![TileSlot::default(); 1 << SLOT_BITS], vec![CROWDED], vec![[NO_ITEM; 4]; 2]);
    }

    /// Lists an area in the tile whose least corner and first cell these are.
    fn add(&mut self, area: &CachedArea<'_>, corner: [f64; 2], start: usize) {
        let scale = self.scale;
        let local = |at: Point| Point::new(at.x * scale - corner[0], at.y * scale - corner[1]);
        let span = |from: f64, to: f64| (from - 1.0) as usize..((to + 2.0) as usize).min(SIDE);
        let (min, max, mut states) =
            (local(area.cover.min), local(area.cover.max), [RasterCell::Unknown; SIDE * SIDE]);
        for ends in area.polygon.iter().flat_map(|own| own.0.vertices().windows(2)) {
            let [a, b] = [local(ends[0]), local(ends[1])];
            let margin = 1e-4 + 1e-12 * (a.x.abs() + a.y.abs() + b.x.abs() + b.y.abs());
            let is_near = |a: f64, b: f64| a.max(b) >= -margin && a.min(b) <= SIDE as f64 + margin;
            if is_near(a.x, b.x) && is_near(a.y, b.y) {
                cells_along([a, b], [SIDE; 2], margin).for_each(|(row, columns)| {
                    states[row * SIDE..][columns].fill(RasterCell::Boundary)
                });
            }
        }
        // By whether the area holds the cell: the last list that it was added to, and what that became.
        let mut last = [(CROWDED, CROWDED); 2];
        for row in span(min.y, max.y) {
            let mut is_inside = None;
            for column in span(min.x, max.x) {
                let sure =
                    area.polygon.filter(|_| states[row * SIDE + column] != RasterCell::Boundary);
                let centre = || {
                    Point::new(
                        (corner[0] + column as f64 + 0.5) / scale,
                        (corner[1] + row as f64 + 0.5) / scale,
                    )
                };
                // No edge comes between the cells of a run, so one point speaks for them all.
                is_inside =
                    sure.map(|(polygon, _)| is_inside.unwrap_or_else(|| polygon.holds(centre())));
                if is_inside != Some(false) {
                    let (place, last) =
                        (start + row * SIDE + column, &mut last[usize::from(sure.is_some())]);
                    if last.0 != self.cells[place] {
                        *last = (
                            self.cells[place],
                            self.with(self.cells[place], sure.map_or(area.item, |own| own.1)),
                        );
                    }
                    self.cells[place] = last.1;
                }
            }
        }
    }

    /// The number of a list with one more item.
    fn with(&mut self, list: u16, item: u32) -> u16 {
        let mut items = self.lists[usize::from(list)];
        let free = items.iter().position(|&own| own == NO_ITEM).filter(|_| list != CROWDED);
        let (Some(free), Ok(next)) = (free, u16::try_from(self.lists.len())) else {
            return CROWDED;
        };
        items[free] = item;
        *self.numbers.entry(items).or_insert_with(|| {
            self.lists.push(items);
            next
        })
    }
}
