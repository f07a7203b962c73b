//! One index of all objects, and one for each kind.
//!
//! A filter inside one index would make a rare kind slow to find, and every other search a little
//! slower. The indexes by kind stay empty until a query first filters by one.

use std::rc::Rc;

use hashbrown::HashMap;
use nearflow_spatial::{
    FarCorner, Grid, LocalIndex, Object, Scratch, SplitsAndMerges, StringArena,
};

use crate::context::Context;
use crate::messages::{IndexChanges, ObjectColumns};

pub(super) struct IndexSet {
    context: Rc<Context>,
    number: usize,
    grid: Option<Grid>,
    /// Insertions since the last load report.
    pub arrivals: usize,
    pub all: Box<dyn LocalIndex>,
    /// Each index, and whether its kind is among `changed`.
    by_kind: HashMap<Vec<u8>, (Box<dyn LocalIndex>, bool)>,
    changed: Vec<Vec<u8>>,
}

impl IndexSet {
    pub fn new(context: &Rc<Context>, number: usize) -> Self {
        let (all, context) = (context.plan.index(number), Rc::clone(context));
        Self {
            context,
            number,
            grid: None,
            arrivals: 0,
            all,
            by_kind: HashMap::new(),
            changed: Vec::new(),
        }
    }

    /// The index that a query for `kind` searches, unless nothing has that kind.
    pub fn index_for(&self, kind: &[u8]) -> Option<&dyn LocalIndex> {
        if kind.is_empty() { Some(&*self.all) } else { Some(&*self.by_kind.get(kind)?.0) }
    }

    pub fn change(&mut self, changes: &IndexChanges) {
        self.arrivals += changes.arriving.rows.len() + changes.validities.len();
        self.pass(&changes.leaving, |index, objects, corners, arena| {
            index.remove_extended(objects, corners, arena)
        });
        self.pass(&changes.arriving, |index, objects, corners, arena| {
            index.insert_extended(objects, corners, arena)
        });
    }

    fn pass(
        &mut self,
        objects: &ObjectColumns,
        apply: impl Fn(&mut dyn LocalIndex, &[Object], &[FarCorner], &StringArena),
    ) {
        apply(&mut *self.all, &objects.rows, &objects.corners, &objects.arena);
        for (row, kind) in objects.kinds.iter().enumerate().filter(|(_, kind)| !kind.is_none()) {
            let kind = objects.arena.bytes(kind);
            let fresh = || {
                let mut index = self.context.plan.index(self.number);
                self.grid.inspect(|&grid| index.set_grid(grid));
                (index, false)
            };
            let (index, changed) = self.by_kind.entry_ref(kind).or_insert_with(fresh);
            apply(
                &mut **index,
                &objects.rows[row..=row],
                objects.corners.get(row..=row).unwrap_or_default(),
                &objects.arena,
            );
            if !std::mem::replace(changed, true) {
                self.changed.push(kind.to_vec());
            }
        }
    }

    pub fn set_grid(&mut self, grid: Option<Grid>) {
        if let Some(grid) = grid.filter(|&grid| self.grid.replace(grid) != Some(grid)) {
            self.each_index(|index| index.set_grid(grid));
        }
    }

    pub fn each_index(&mut self, change: impl Fn(&mut dyn LocalIndex)) {
        change(&mut *self.all);
        for (kind, (index, changed)) in &mut self.by_kind {
            change(&mut **index);
            if !std::mem::replace(changed, true) {
                self.changed.push(kind.clone());
            }
        }
    }

    /// Commits every index, and returns the splits and merges of the one that holds all objects.
    pub fn commit(&mut self, scratch: &mut Scratch) -> SplitsAndMerges {
        for kind in self.changed.drain(..) {
            match self.by_kind.get_mut(&kind) {
                Some((index, changed)) if !index.is_empty() => {
                    index.commit(scratch);
                    *changed = false;
                }
                _ => drop(self.by_kind.remove(&kind)),
            }
        }
        self.all.commit(scratch)
    }
}
