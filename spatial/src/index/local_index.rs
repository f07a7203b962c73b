//! What every worker-local index offers.

use std::fmt::Debug;

use crate::geometry::Point;
use crate::kernels::{BlockValues, RadixSorter, Scratch, ValueTest};
use crate::partition::{Grid, HistogramBucket, RangeLoad};
use crate::search::{FarCorner, HitSpan, Hits, NarrowObject, Object, Relocation, Search};
use crate::strings::{InlineStr, StringArena};

/// How often an index has reshaped itself.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SplitsAndMerges {
    /// Strips cut in two.
    pub splits: u64,
    /// Strips joined to a neighbour.
    pub merges: u64,
}

/// One worker's objects.
///
/// Changes take effect at [`commit`](Self::commit), which must come before any search. Between
/// two commits, an id is removed at most once and inserted at most once, and a removal names an
/// object as it stood at the first.
pub trait LocalIndex {
    /// Adds objects whose long ids are in `arena`.
    fn insert(&mut self, objects: &[Object], arena: &StringArena);

    /// [`insert`](Self::insert), which an index may have a shorter way to do for these.
    fn insert_narrow(&mut self, objects: &[NarrowObject]) {
        let objects = Vec::from_iter(objects.iter().map(NarrowObject::widened));
        self.insert(&objects, &StringArena::default());
    }

    /// Takes out objects, each given with the position that it was inserted at.
    fn remove(&mut self, objects: &[Object], arena: &StringArena);

    /// A removal and an insertion for each, which an index may have a shorter way to do.
    fn relocate(&mut self, moves: &[Relocation], arena: &StringArena) {
        self.remove(&Vec::from_iter(moves.iter().map(|one| one.object)), arena);
        self.insert(&Vec::from_iter(moves.iter().map(Relocation::moved)), arena);
    }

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
    fn set_grid(&mut self, _grid: Grid) {}

    /// The buckets that hold anything, if this is an index of cells.
    fn buckets(&self) -> Vec<HistogramBucket> {
        Vec::new()
    }

    /// Takes out every object, but keeps the layout for those that follow. Must come first
    /// among the changes between two commits, as must [`retain`](Self::retain).
    fn clear(&mut self);

    /// The same, but makes ready for about this many objects, which lie much as those that it holds.
    fn clear_for(&mut self, _coming: usize) {
        self.clear();
    }

    /// Takes out the objects whose ids `keep` refuses.
    fn retain(&mut self, keep: &dyn Fn(&InlineStr, &StringArena) -> bool);

    /// Makes the changes take effect.
    fn commit(&mut self, scratch: &mut Scratch) -> SplitsAndMerges;

    /// The number of objects.
    fn len(&self) -> usize;

    /// Whether there are no objects.
    fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Where its objects are, as ranges in key order. The directory balances the workers by these.
    fn loads(&self) -> Vec<RangeLoad>;

    /// Calls `each` with runs of its objects. It must have no changes to commit. An index whose
    /// searches have scopes need not offer this.
    fn list(&mut self, _each: &mut dyn FnMut(&[Object], &StringArena)) {
        unreachable!("only the indexes of a plain plan are listed")
    }

    /// Runs the searches in the order that suits the index, and sets the span of each in its own
    /// buffer.
    fn search(
        &self,
        searches: &[Search],
        scratch: &mut Scratch,
        buffers: &mut [Hits],
        spans: &mut [HitSpan],
    );

    /// Its way to keep values beside its objects, if it has one.
    fn valued(&self) -> Option<&dyn ValuedIndex> {
        None
    }

    /// The same, for changes that insert no objects but these.
    fn valued_for(&mut self, _objects: &[Object]) -> Option<&mut dyn ValuedIndex> {
        None
    }

    /// Its way to take a large batch in pieces, if it has one.
    fn piecewise(&self) -> Option<&dyn PiecewiseSearch> {
        None
    }
}

/// Searching a piece at a time, so that the caller finds each piece's hits still in cache. Every search
/// must be of [all](crate::SearchScope::All) objects.
pub trait PiecewiseSearch {
    /// An [`entry`](crate::entry) for the search from each of `anchors`, in the order to run them.
    fn order<'a>(&self, anchors: &[Point], sorter: &'a mut RadixSorter) -> &'a [u64];

    /// [`LocalIndex::search`], for a run of that order whose entries have been given the numbers that
    /// they have in `searches`.
    fn search_piece(
        &self,
        order: &[u64],
        searches: &[Search],
        scratch: &mut Scratch,
        buffers: &mut [Hits],
        spans: &mut [HitSpan],
    );
}

/// Takes a run of objects, the values of each in turn, and the arena of their long ids.
pub type ValuedVisitor<'a> = &'a mut dyn FnMut(&[Object], &[u64], &StringArena);

/// An index that keeps some columns of values beside its objects. Once it has any, every insertion must
/// be [`insert_with_values`](Self::insert_with_values), and every relocation
/// [`relocate_with_values`](Self::relocate_with_values).
pub trait ValuedIndex: LocalIndex + PiecewiseSearch {
    /// Adds objects that each have `width` of the `values`. If that is more than before, the others get zeros.
    fn insert_with_values(
        &mut self,
        objects: &[Object],
        values: &[u64],
        width: usize,
        arena: &StringArena,
    );

    /// Moves objects, and gives them new values in the same way.
    fn relocate_with_values(
        &mut self,
        moves: &[Relocation],
        values: &[u64],
        width: usize,
        arena: &StringArena,
    );

    /// Appends the values of an object that it holds.
    fn values_of(&self, object: Object, arena: &StringArena, out: &mut Vec<u64>);

    /// Calls `change` with every value, and with some that no object has any more.
    fn change_values(&mut self, change: &mut dyn FnMut(&mut u64));

    /// Among about this many blocks from all over: the objects that pass, and all objects.
    fn sample(&self, blocks: usize, passing: &dyn Fn(&[BlockValues], u16) -> u16)
    -> (usize, usize);

    /// Calls `each` with runs of the objects that pass, and with their values.
    fn select(&self, passing: &dyn Fn(&[BlockValues], u16) -> u16, each: ValuedVisitor<'_>);

    /// [`search_piece`](PiecewiseSearch::search_piece), among the objects that pass each search's filter.
    fn search_where(
        &self,
        filter: &dyn SlotFilter,
        order: &[u64],
        searches: &[Search],
        scratch: &mut Scratch,
        results: (&mut [Hits], &mut [HitSpan]),
    );
}

/// Conditions on the values of objects. A search names one by its [`filter`](Search::filter).
pub trait SlotFilter {
    /// Those of a block's slots `among` that pass. Its `values` are by column.
    fn lanes(&self, filter: u32, values: &[BlockValues], among: u16) -> u16;

    /// By filter: tests that together say what [`lanes`](Self::lanes) would, or else none. A search that
    /// reads only a few blocks runs these itself, which is several times faster.
    fn plain_tests(&self) -> &[Vec<ValueTest>] {
        &[]
    }

    /// About how many objects there are for each that passes. It is infinite only if none does.
    fn held_per_passing(&self, filter: u32) -> f64;
}
