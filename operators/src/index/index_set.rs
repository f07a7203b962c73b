//! One index of all objects, beside those of the kinds.
//!
//! Where every object has a kind and every query names one, as on the Redis port, nothing searches
//! the index of all. It is then *thinned* to a sample, which is enough to tell the directory where
//! the objects are.

use std::rc::Rc;

use hashbrown::HashMap;
use nearflow_model::flat::Sparse;
use nearflow_spatial::{
    FarCorner, Grid, InlineStr, LocalIndex, Object, Scratch, SplitsAndMerges, StringArena,
};

use super::field_index::FieldIndex;
use super::kind_indexes::KindIndexes;
use crate::context::Context;
use crate::fields::Predicate;
use crate::messages::{IndexChanges, ObjectColumns};

/// A thinned index keeps one object in this many.
const THINNING: u64 = 32;
/// A sample of fewer objects would be too coarse to balance the workers by.
const LEAST_THINNED: usize = 1 << 15;

fn is_in_sample(id: &InlineStr, arena: &StringArena) -> bool {
    arena.hash(id, 1).is_multiple_of(THINNING)
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Coverage {
    /// It may be thinned once it has this many objects.
    WholeUntil(usize),
    Thinned {
        left_out: usize,
        has_kindless: bool,
    },
}

/// For an index that has been needed whole.
const ALWAYS_WHOLE: Coverage = Coverage::WholeUntil(usize::MAX);

pub(super) struct IndexSet {
    context: Rc<Context>,
    number: usize,
    grid: Option<Grid>,
    /// Insertions since the last load report.
    pub arrivals: usize,
    pub all: Box<dyn LocalIndex>,
    coverage: Coverage,
    by_kind: KindIndexes,
    /// Once a query has needed them.
    pub fields: Option<FieldIndex>,
    /// By selector, the objects that pass it. They are dropped at the next change.
    selections: HashMap<Vec<u8>, Rc<dyn LocalIndex>>,
    /// Their size in objects, with some more for each.
    selected: usize,
}

impl IndexSet {
    pub fn new(context: &Rc<Context>, number: usize) -> Self {
        let is_plain = context.plan.is_plain();
        Self {
            context: Rc::clone(context),
            number,
            grid: None,
            arrivals: 0,
            all: context.plan.index(number),
            coverage: if is_plain { Coverage::WholeUntil(LEAST_THINNED) } else { ALWAYS_WHOLE },
            by_kind: KindIndexes::new(is_plain.then_some(context.space)),
            fields: None,
            selections: HashMap::new(),
            selected: 0,
        }
    }

    /// Keeps the records of the objects that arrive. The first time, it must just have been cleared.
    pub fn hold_fields(&mut self) {
        self.fields.get_or_insert_with(|| FieldIndex::new(&*self.all));
        self.coverage = ALWAYS_WHOLE;
    }

    fn empty_index(context: &Context, number: usize, grid: Option<Grid>) -> Box<dyn LocalIndex> {
        let mut index = context.plan.index(number);
        grid.inspect(|&grid| index.set_grid(grid));
        index
    }

    pub fn has_selection(&self, selector: &[u8]) -> bool {
        self.selections.contains_key(selector)
    }

    /// An index of the topology's sort, with only the objects that pass a selector's predicate.
    pub fn selection(
        &mut self,
        selector: &[u8],
        predicate: &Predicate,
        scratch: &mut Scratch,
    ) -> Rc<dyn LocalIndex> {
        if let Some(known) = self.selections.get(selector) {
            return Rc::clone(known);
        }
        if self.selected > self.all.len() {
            self.drop_selections();
        }
        let mut index = Self::empty_index(&self.context, self.number, self.grid);
        self.fields.iter().for_each(|fields| fields.select(&*self.all, predicate, &mut *index));
        index.commit(scratch);
        self.selected += index.len() + selector.len();
        Rc::clone(self.selections.entry(selector.into()).or_insert(index.into()))
    }

    fn drop_selections(&mut self) {
        if self.selected > 0 {
            (self.selections, self.selected) = Default::default();
        }
    }

    /// The number of objects.
    pub fn len(&self) -> usize {
        match self.coverage {
            Coverage::Thinned { left_out, .. } => self.all.len() + left_out,
            Coverage::WholeUntil(_) => self.all.len(),
        }
    }

    /// The index of a kind, unless nothing has it. Without a kind, it is that of all objects, which
    /// must have been made [`whole`](Self::whole).
    pub fn index_for(&self, kind: &[u8]) -> Option<&dyn LocalIndex> {
        if kind.is_empty() { Some(&*self.all) } else { self.by_kind.get(kind) }
    }

    /// The index of all objects, with none left out.
    pub fn whole(&mut self, scratch: &mut Scratch) -> &mut dyn LocalIndex {
        self.make_whole(scratch);
        &mut *self.all
    }

    pub fn change(&mut self, changes: &IndexChanges, scratch: &mut Scratch) {
        self.arrivals += changes.arriving.rows.len()
            + changes.narrow.len()
            + changes.relocations.len()
            + changes.origins.len()
            + changes.validities.len();
        if !changes.narrow.is_empty() {
            self.all.insert_narrow(&changes.narrow);
        }
        if !changes.relocations.is_empty() {
            self.all.relocate(&changes.relocations, &changes.leaving.arena);
        }
        if let Some(fields) = &mut self.fields {
            fields.relocate(&mut *self.all, &changes.origins, &changes.moved);
            fields.remove(&mut *self.all, &changes.leaving);
            fields.insert(&mut *self.all, &changes.arriving);
        }
        self.pass(&changes.leaving, -1, scratch, |index, objects, corners, arena| {
            index.remove_extended(objects, corners, arena)
        });
        self.pass(&changes.arriving, 1, scratch, |index, objects, corners, arena| {
            index.insert_extended(objects, corners, arena)
        });
    }

    /// Applies a change that adds `sign` to the count of objects, for each of these.
    fn pass(
        &mut self,
        ObjectColumns { rows, kinds, corners, arena, .. }: &ObjectColumns,
        sign: isize,
        scratch: &mut Scratch,
        apply: impl Fn(&mut dyn LocalIndex, &[Object], &[FarCorner], &StringArena),
    ) {
        if let Coverage::Thinned { left_out, has_kindless } = &mut self.coverage {
            let mut kept = Vec::new();
            for (row, object) in rows.iter().enumerate() {
                let is_kindless = kinds.at(row).is_none();
                *has_kindless |= is_kindless;
                kept.extend((is_kindless || is_in_sample(&object.id, arena)).then_some(*object));
            }
            *left_out = left_out.wrapping_add_signed(sign * (rows.len() - kept.len()) as isize);
            apply(&mut *self.all, &kept, &[], arena);
        } else if !self.fields.as_ref().is_some_and(FieldIndex::is_in_main) {
            apply(&mut *self.all, rows, corners, arena);
        }
        let fresh = || Self::empty_index(&self.context, self.number, self.grid);
        let mut start = 0;
        for run in kinds.chunk_by(|a, b| arena.same(a, b, arena)) {
            let own = start..start + run.len();
            start = own.end;
            if !run[0].is_none() {
                let corners = &corners[own.start.min(corners.len())..own.end.min(corners.len())];
                let added = if sign > 0 { &rows[own.clone()] } else { &[] };
                let index =
                    self.by_kind.change(arena.bytes(&run[0]), (added, arena), fresh, scratch);
                apply(index, &rows[own], corners, arena);
            }
        }
    }

    pub fn set_grid(&mut self, grid: Option<Grid>) {
        if let Some(grid) = grid.filter(|&grid| self.grid.replace(grid) != Some(grid)) {
            self.each_index(|index| index.set_grid(grid));
        }
    }

    /// Takes out every object, as about this many are `coming`.
    pub fn clear(&mut self, coming: usize) {
        if self.by_kind.is_empty() && self.context.plan.is_plain() {
            self.all.clear_for(coming);
        }
        self.each_index(|index| index.clear());
    }

    /// Must come before any other change since the last commit.
    pub fn each_index(&mut self, change: impl Fn(&mut dyn LocalIndex)) {
        change(&mut *self.all);
        self.fields
            .iter_mut()
            .flat_map(FieldIndex::beside)
            .for_each(|beside| change(&mut **beside));
        self.by_kind.change_each(change);
        if let Coverage::Thinned { left_out, .. } = &mut self.coverage {
            *left_out = self.by_kind.count_objects() - self.all.len();
        }
    }

    /// Commits every index, and returns the splits and merges of the one that holds all objects.
    pub fn commit(&mut self, scratch: &mut Scratch) -> SplitsAndMerges {
        self.by_kind.commit(scratch);
        let upkeep = self.all.commit(scratch);
        self.fields.iter_mut().for_each(|fields| fields.commit(&mut *self.all, scratch));
        self.drop_selections();
        match self.coverage {
            Coverage::WholeUntil(due) if self.all.len() >= due && !self.by_kind.is_empty() => {
                self.thin(scratch)
            }
            Coverage::Thinned { has_kindless: true, .. } => self.make_whole(scratch),
            _ => {}
        }
        upkeep
    }

    fn thin(&mut self, scratch: &mut Scratch) {
        let len = self.all.len();
        if self.by_kind.count_objects() < len {
            return self.coverage = Coverage::WholeUntil(2 * len);
        }
        let mut whole = std::mem::replace(&mut self.all, self.context.plan.index(self.number));
        whole.list(&mut |objects, arena| copy_some(objects, arena, true, &mut *self.all));
        self.all.commit(scratch);
        self.coverage = Coverage::Thinned { left_out: len - self.all.len(), has_kindless: false };
    }

    fn make_whole(&mut self, scratch: &mut Scratch) {
        if let Coverage::Thinned { .. } = std::mem::replace(&mut self.coverage, ALWAYS_WHOLE) {
            self.by_kind.change_each(|index| {
                index.list(&mut |objects, arena| copy_some(objects, arena, false, &mut *self.all))
            });
            self.commit(scratch);
        }
    }
}

/// Inserts those of `objects` that are in the sample, or else the others.
fn copy_some(objects: &[Object], arena: &StringArena, in_sample: bool, to: &mut dyn LocalIndex) {
    let chosen = objects.iter().filter(|object| is_in_sample(&object.id, arena) == in_sample);
    to.insert(&Vec::from_iter(chosen.copied()), arena);
}
