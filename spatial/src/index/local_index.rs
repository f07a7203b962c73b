//! What every worker-local index offers.

use std::fmt::Debug;

use bytemuck::{Pod, Zeroable};
use prefetch_index::prefetch_index;

use crate::geometry::{AxisKey, Point, Rect, Shape};
use crate::kernels::{Candidates, RadixSorter};
use crate::partition::{GridFrame, Reach};
use crate::search::{HitSpan, Hits, TopK};
use crate::strings::{InlineStr, StringArena};

/// The k of a search that wants everything in its shape.
pub const UNLIMITED: u32 = u32::MAX;

/// An object as an index holds it.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Object {
    /// Its id.
    pub id: InlineStr,
    /// Its position.
    pub at: Point,
}

/// The greatest corner of a rectangle whose least is its object's position. All zeros means that
/// the object is a point, so that a column of these can stop short.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct FarCorner([u64; 2]);

impl FarCorner {
    /// The corner at a point.
    pub fn new(far: Point) -> Self {
        Self([!far.x.to_bits(), !far.y.to_bits()])
    }

    /// The corner in a row of a column; nowhere for a point.
    #[inline]
    pub fn at(column: &[Self], row: usize) -> Point {
        let corner = column.get(row).filter(|corner| **corner != Self::default());
        corner.map_or(Point::NOWHERE, |Self([x, y])| {
            Point::new(f64::from_bits(!x), f64::from_bits(!y))
        })
    }
}

/// The objects of an index that a search looks at.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SearchScope {
    /// All of them.
    All,
    /// Those of the strip with this place in the [`loads`](LocalIndex::loads).
    Strip(u32),
    /// Those of the cells within the second reach and not the first.
    Cells(Reach, Reach),
    /// Those of one bucket. The result also has the first object beyond the radius.
    Bucket {
        /// The bucket's quad, or `u32::MAX` for none.
        quad: u32,
        /// Objects nearer than this are left out.
        least: f64,
    },
}

/// One bucket of a histogram of cells.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct HistogramBucket {
    /// The least rectangle around what the bucket holds.
    pub bounds: Rect,
    /// The number of its quad.
    pub quad: u32,
    /// The worker that has it.
    pub worker: u32,
}

/// One search of a local index.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct Search {
    /// Where to look.
    pub shape: Shape,
    /// The most hits wanted; at least 1.
    pub k: u32,
    /// Which of the caller's [`Hits`] receives the result.
    pub buffer: u32,
    /// The version of its batch that it is about. Only a [`Delta`](crate::Delta) has several.
    pub version: u16,
    /// Whether the hits' positions are wanted.
    pub wants_positions: bool,
    /// Which of the objects to look at.
    pub scope: SearchScope,
}

impl Search {
    /// Starts to load all but the scope.
    #[inline(always)]
    pub(crate) fn prefetch(&self) {
        prefetch_index(std::slice::from_ref(&self.shape), 0);
        prefetch_index(std::slice::from_ref(&self.wants_positions), 0);
    }
}

/// A run of keys and the objects in it: a strip, for instance.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct RangeLoad {
    /// The least key. The run ends where the next part starts.
    pub low: AxisKey,
    /// The objects in it.
    pub count: u64,
    /// In a sample of rectangles, the longer side of this one.
    pub extent: f64,
}

/// How often an index has reshaped itself.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SplitsAndMerges {
    /// Parts cut in two.
    pub splits: u64,
    /// Parts joined to a neighbour.
    pub merges: u64,
}

/// Buffers that the indexes of one worker share, so that neither a search nor a small index
/// allocates.
#[derive(Default)]
pub struct Scratch {
    /// The pairs of an outer point and an inner sub-block that Gorder joins have read.
    pub blocks_joined: u64,
    /// The pairs that they have pruned.
    pub blocks_pruned: u64,
    /// The cells that searches have read.
    pub cells_read: u64,
    pub(crate) best: TopK,
    pub(crate) candidates: Box<Candidates>,
    pub(crate) sorter: RadixSorter,
    pub(crate) objects: Vec<Object>,
}

/// One worker's objects.
///
/// Changes take effect at [`commit`](Self::commit), which must come before any search. Between
/// two settles, an id is removed at most once and inserted at most once, and a removal names an
/// object as it stood at the first.
pub trait LocalIndex {
    /// Adds objects whose names belong to `arena`.
    fn insert(&mut self, objects: &[Object], arena: &StringArena);

    /// Takes out objects, each given with the position that it was inserted at.
    fn remove(&mut self, objects: &[Object], arena: &StringArena);

    /// [`insert`](Self::insert), for objects that may be rectangles. An index of points only is
    /// never given one.
    fn insert_extended(&mut self, objects: &[Object], _corners: &[FarCorner], arena: &StringArena) {
        self.insert(objects, arena);
    }

    /// [`remove`](Self::remove), for objects that may be rectangles.
    fn remove_extended(&mut self, objects: &[Object], _corners: &[FarCorner], arena: &StringArena) {
        self.remove(objects, arena);
    }

    /// Moves an index of cells to another grid. Must come before any insertion or removal.
    fn set_frame(&mut self, _frame: GridFrame) {}

    /// The buckets that hold anything, if this is an index of cells.
    fn buckets(&self) -> Vec<HistogramBucket> {
        Vec::new()
    }

    /// Takes out every object, but keeps the layout for those that follow. Must come first
    /// among the changes between two settles, as must [`retain`](Self::retain).
    fn clear(&mut self);

    /// Takes out the objects whose names `keep` refuses.
    fn retain(&mut self, keep: &dyn Fn(&InlineStr, &StringArena) -> bool);

    /// Makes the changes take effect.
    fn commit(&mut self, scratch: &mut Scratch) -> SplitsAndMerges;

    /// The number of objects.
    fn len(&self) -> usize;

    /// Whether there are no objects.
    fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The parts, in key order.
    fn loads(&self) -> Vec<RangeLoad>;

    /// Runs the searches in the order that suits the index, and sets the span of each.
    fn search(
        &self,
        searches: &[Search],
        scratch: &mut Scratch,
        buffers: &mut [Hits],
        spans: &mut [HitSpan],
    );
}
