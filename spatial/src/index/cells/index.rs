//! One worker's cells, each a list of objects in no order.

use hashbrown::HashMap;

use crate::geometry::{Axis, Point, Rect};
use crate::index::extended::{ExtendedObject, take_out};
use crate::index::local_index::{LocalIndex, SplitsAndMerges};
use crate::kernels::Scratch;
use crate::partition::{Grid, HistogramBucket, Quad, RangeLoad};
use crate::search::{FarCorner, HitSpan, Hits, Object, Search};
use crate::strings::{InlineStr, StringArena};

const SAMPLE: usize = 2048;
/// A rectangle that touches more cells than this is kept apart, and looked at by every search.
const MOST_COPIES: u32 = 256;

#[derive(Default)]
pub(super) struct CellContents {
    pub points: Vec<Object>,
    pub rects: Vec<ExtendedObject>,
}

/// Points, and rectangles in every cell that they touch.
///
/// A move costs a scan of one cell, and a search reads the cells around its query.
pub struct CellIndex {
    pub(super) grid: Grid,
    /// By [`Quad::number`]. None is empty after a commit.
    pub(super) cells: HashMap<u32, CellContents>,
    /// For each larger quad, how many cells in it are in use.
    pub(super) in_use: HashMap<u32, u32>,
    pub(super) wide: Vec<ExtendedObject>,
    /// With the number of their cell, or `u32::MAX` if wide.
    leaving: Vec<(u32, ExtendedObject)>,
    pub(super) arena: StringArena,
    live_arena_bytes: usize,
    len: usize,
}

impl CellIndex {
    /// No objects, in one cell until there is a grid.
    pub fn new(grid: Grid) -> Self {
        let (cells, in_use, arena) = (HashMap::new(), HashMap::new(), StringArena::default());
        Self {
            grid,
            cells,
            in_use,
            wide: Vec::new(),
            leaving: Vec::new(),
            arena,
            live_arena_bytes: 0,
            len: 0,
        }
    }

    /// The numbers of the cells that an object touches, or `u32::MAX` alone if it is wide.
    fn cell_numbers(
        grid: &Grid,
        (object, far): ExtendedObject,
    ) -> impl Iterator<Item = u32> + use<> {
        let [low, high] = if far.exists() {
            grid.cells(&Rect { min: object.at, max: far })
        } else {
            [grid.cell(object.at); 2]
        };
        let (columns, rows) = (high[0] - low[0] + 1, high[1] - low[1] + 1);
        let is_wide = columns * rows > MOST_COPIES;
        let number = move |n: u32| {
            Quad { level: 0, at: [low[0] + n % columns, low[1] + n / columns] }.number()
        };
        (0..if is_wide { 1 } else { columns * rows })
            .map(move |n| if is_wide { u32::MAX } else { number(n) })
    }

    fn count_in_use(in_use: &mut HashMap<u32, u32>, grid: &Grid, cell: u32, change: i32) {
        for number in
            (1..=grid.order).map(|level| Quad::around(Quad::numbered(cell).at, level).number())
        {
            let count = in_use.entry(number).or_default();
            *count = count.wrapping_add_signed(change);
            if *count == 0 {
                in_use.remove(&number);
            }
        }
    }

    fn add(&mut self, extended: ExtendedObject) {
        self.len += 1;
        self.live_arena_bytes += extended.0.id.spilled_bytes();
        for cell in Self::cell_numbers(&self.grid, extended) {
            if cell == u32::MAX {
                return self.wide.push(extended);
            }
            let contents = self.cells.entry(cell).or_insert_with(|| {
                Self::count_in_use(&mut self.in_use, &self.grid, cell, 1);
                CellContents::default()
            });
            if extended.1.exists() {
                contents.rects.push(extended)
            } else {
                contents.points.push(extended.0)
            }
        }
    }

    /// Every object, once.
    fn objects(&self) -> impl Iterator<Item = ExtendedObject> {
        let in_cells = self.cells.iter().flat_map(move |(&cell, contents)| {
            let is_first =
                move |rect: &ExtendedObject| self.grid.cell(rect.0.at) == Quad::numbered(cell).at;
            contents
                .points
                .iter()
                .map(|&point| (point, Point::NOWHERE))
                .chain(contents.rects.iter().copied().filter(is_first))
        });
        in_cells.chain(self.wide.iter().copied())
    }

    fn refill(&mut self, grid: Grid, keep: &dyn Fn(&InlineStr, &StringArena) -> bool) {
        let old = std::mem::replace(self, Self::new(grid));
        for (object, far) in old.objects().filter(|(object, _)| keep(&object.id, &old.arena)) {
            let id = self.arena.adopt(object.id, &old.arena);
            self.add((Object { id, ..object }, far));
        }
    }
}

impl LocalIndex for CellIndex {
    fn insert(&mut self, objects: &[Object], arena: &StringArena) {
        self.insert_extended(objects, &[], arena);
    }

    fn remove(&mut self, objects: &[Object], arena: &StringArena) {
        self.remove_extended(objects, &[], arena);
    }

    fn insert_extended(&mut self, objects: &[Object], corners: &[FarCorner], arena: &StringArena) {
        for (row, object) in objects.iter().enumerate() {
            let id = self.arena.adopt(object.id, arena);
            self.add((Object { id, ..*object }, FarCorner::at(corners, row)));
        }
    }

    fn remove_extended(&mut self, objects: &[Object], corners: &[FarCorner], arena: &StringArena) {
        for (row, object) in objects.iter().enumerate() {
            let extended = (object.adopted(arena, &mut self.arena), FarCorner::at(corners, row));
            self.leaving
                .extend(Self::cell_numbers(&self.grid, extended).map(|cell| (cell, extended)));
            self.live_arena_bytes -= object.id.spilled_bytes();
        }
        self.len -= objects.len();
    }

    fn clear(&mut self) {
        *self = Self::new(self.grid);
    }

    fn retain(&mut self, keep: &dyn Fn(&InlineStr, &StringArena) -> bool) {
        self.refill(self.grid, keep);
    }

    fn set_grid(&mut self, grid: Grid) {
        if grid != self.grid {
            self.refill(grid, &|_, _| true);
        }
    }

    fn commit(&mut self, _: &mut Scratch) -> SplitsAndMerges {
        let (mut leaving, mut group) = (std::mem::take(&mut self.leaving), Vec::new());
        leaving.sort_unstable_by_key(|(cell, (_, far))| (*cell, far.exists()));
        for run in leaving.chunk_by(|a, b| (a.0, a.1.1.exists()) == (b.0, b.1.1.exists())) {
            let (cell, is_rect) = (run[0].0, run[0].1.1.exists());
            group.clear();
            group.extend(run.iter().map(|leaver| leaver.1));
            let Some(contents) = self.cells.get_mut(&cell) else {
                take_out(&mut self.wide, &mut group, |rect| rect, &self.arena);
                continue;
            };
            if is_rect {
                take_out(&mut contents.rects, &mut group, |rect| rect, &self.arena);
            } else {
                take_out(
                    &mut contents.points,
                    &mut group,
                    |point| (point, Point::NOWHERE),
                    &self.arena,
                );
            }
            if contents.points.is_empty() && contents.rects.is_empty() {
                self.cells.remove(&cell);
                Self::count_in_use(&mut self.in_use, &self.grid, cell, -1);
            }
        }
        if self.arena.is_wasteful(self.live_arena_bytes, self.len) {
            self.refill(self.grid, &|_, _| true);
        }
        SplitsAndMerges::default()
    }

    fn len(&self) -> usize {
        self.len
    }

    /// A sample: each range is one object, by its least corner, and stands for `count` of them.
    fn loads(&self) -> Vec<RangeLoad> {
        let stride = self.len.div_ceil(SAMPLE).max(1);
        let extent = |(object, far): ExtendedObject| {
            if far.exists() { (far.x - object.at.x).max(far.y - object.at.y) } else { 0.0 }
        };
        self.objects()
            .step_by(stride)
            .map(|one| RangeLoad {
                low: one.0.at.key(Axis::X),
                count: stride as u64,
                extent: extent(one),
            })
            .collect()
    }

    fn buckets(&self) -> Vec<HistogramBucket> {
        let mut buckets: HashMap<Quad, Rect> = HashMap::new();
        let mut note = |quad: Quad, rect: Rect| {
            let bounds = buckets.entry(quad).or_default();
            *bounds = bounds.union(rect.intersection(self.grid.rect(quad)));
        };
        let rect = |&(object, far): &ExtendedObject| Rect { min: object.at, max: far };
        for (&cell, contents) in &self.cells {
            let points = Rect::around(contents.points.iter().map(|point| point.at));
            note(
                self.grid.bucket(Quad::numbered(cell).at),
                contents.rects.iter().map(rect).fold(points, Rect::union),
            );
        }
        for wide in self.wide.iter().map(rect) {
            let [low, high] = self.grid.cells(&wide).map(|cell| self.grid.bucket(cell));
            (low.at[0]..=high.at[0]).for_each(|x| {
                (low.at[1]..=high.at[1]).for_each(|y| note(Quad { at: [x, y], ..low }, wide))
            });
        }
        buckets
            .into_iter()
            .map(|(quad, bounds)| HistogramBucket { bounds, quad: quad.number(), worker: 0 })
            .collect()
    }

    fn search(
        &self,
        searches: &[Search],
        scratch: &mut Scratch,
        buffers: &mut [Hits],
        spans: &mut [HitSpan],
    ) {
        self.search_by_position(searches, scratch, buffers, spans);
    }
}
