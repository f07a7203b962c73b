//! What Entrance tells Index and Standing about the objects that have changed.

use nearflow_model::flat::Sparse;
use nearflow_model::flat_fields;
use nearflow_spatial::{
    FarCorner, InlineStr, NarrowObject, Object, Point, Relocation, StringArena, Validity,
};

use crate::exchange::ExchangeBatch;

/// What only some objects have.
#[derive(Clone, Copy, Default)]
pub struct ObjectExtras {
    pub kind: InlineStr,
    pub corner: FarCorner,
    /// Where the registry has its fields.
    pub slot: usize,
}

/// Objects, and their kinds and fields once a query has needed those.
#[derive(Default)]
pub struct ObjectColumns {
    pub rows: Vec<Object>,
    /// [`Sparse`].
    pub kinds: Vec<InlineStr>,
    /// [`Sparse`].
    pub corners: Vec<FarCorner>,
    /// [`Sparse`].
    pub records: Vec<InlineStr>,
    /// The fields that `values` has for each row.
    pub names: Vec<InlineStr>,
    /// Numbers and booleans, packed as in a field table. Text means something only beside its own
    /// table, so it is in the records.
    pub values: Vec<u64>,
    pub arena: StringArena,
}

flat_fields!(ObjectColumns { rows, kinds, corners, records, names, values, arena });

impl ObjectColumns {
    #[inline]
    pub fn push(
        &mut self,
        object: Object,
        ObjectExtras { kind, corner, .. }: ObjectExtras,
        from: &StringArena,
    ) {
        self.corners.put(self.rows.len(), corner);
        if !kind.is_none() {
            self.kinds.put(self.rows.len(), self.arena.adopt(kind, from));
        }
        self.rows.push(object.adopted(from, &mut self.arena));
    }

    /// Gives the last object the record that `write` appends.
    #[inline]
    pub fn set_last_record(&mut self, write: impl FnOnce(&mut Vec<u8>)) {
        self.records.put(self.rows.len() - 1, self.arena.build(write));
    }
}

/// What one Entrance tells one family of one Index.
#[derive(Default)]
pub struct IndexChanges {
    pub entrance: usize,
    pub family: usize,
    /// Forget this Entrance's objects, in every family: all of them are being sent again.
    pub is_reset: bool,
    /// If so, how many it will send to all workers together.
    pub coming: usize,
    /// Whether objects arrive with their records. When that first holds, every Entrance resets.
    pub has_records: bool,
    pub leaving: ObjectColumns,
    pub arriving: ObjectColumns,
    /// More that arrive, while no query needs kinds or fields.
    pub narrow: Vec<NarrowObject>,
    /// Points that have moved and kept their home, while no query needs kinds or fields. Their long ids are in the arena of `leaving`.
    pub relocations: Vec<Relocation>,
    /// Likewise, when queries need fields and no kinds: the objects where they are now, and where each was.
    pub moved: ObjectColumns,
    pub origins: Vec<Point>,
    /// Each position of the objects that change during the epoch, and the versions that see it.
    pub versions: ObjectColumns,
    pub validities: Vec<Validity>,
}

flat_fields!(IndexChanges {
    entrance,
    family,
    is_reset,
    coming,
    has_records,
    leaving,
    arriving,
    narrow,
    relocations,
    moved,
    origins,
    versions,
    validities
});

impl ExchangeBatch for IndexChanges {
    fn records(&self) -> usize {
        self.leaving.rows.len()
            + self.arriving.rows.len()
            + self.narrow.len()
            + self.relocations.len()
            + self.origins.len()
            + self.validities.len()
    }
}

/// What one Entrance tells Standing of the moves that it has passed on.
#[derive(Clone, Default)]
pub struct MoveNotice {
    /// Too much has moved to list.
    pub is_everything: bool,
    /// Where each object was, and where it is. Either may be nowhere, and an object whose kind
    /// has changed goes nowhere and comes back.
    pub paths: Vec<[Point; 2]>,
    /// By path.
    pub ids: Vec<InlineStr>,
    /// By path; [`Sparse`].
    pub kinds: Vec<InlineStr>,
    /// By path: the object's record at its end; [`Sparse`].
    pub records: Vec<InlineStr>,
    /// When every object is a query: those that have appeared, and with no position those that have
    /// gone, in order. Only the same worker's Standing is told.
    pub presence_changes: Vec<Object>,
    pub arena: StringArena,
}

flat_fields!(MoveNotice { is_everything, paths, ids, kinds, records, presence_changes, arena });

impl MoveNotice {
    /// Adds the path of an object whose long id and kind are in `from`.
    #[inline]
    pub fn push(&mut self, path: [Point; 2], id: InlineStr, kind: InlineStr, from: &StringArena) {
        self.kinds.put(self.paths.len(), self.arena.adopt(kind, from));
        self.ids.push(self.arena.adopt(id, from));
        self.paths.push(path);
    }

    /// Makes room for this many more paths.
    pub fn reserve(&mut self, paths: usize) {
        self.paths.reserve(paths);
        self.ids.reserve(paths);
    }

    /// Adds another notice's paths.
    pub fn extend(&mut self, more: &Self) {
        if more.kinds.is_empty() && more.records.is_empty() && more.arena.0.is_empty() {
            self.paths.extend_from_slice(&more.paths);
            return self.ids.extend_from_slice(&more.ids);
        }
        self.reserve(more.paths.len());
        for (row, (&path, &id)) in more.paths.iter().zip(&more.ids).enumerate() {
            self.push(path, id, more.kinds.at(row), &more.arena);
            if row < more.records.len() {
                self.set_last_record(|out| out.extend_from_slice(more.record(row)));
            }
        }
    }

    /// Gives the last path the record that `write` appends.
    #[inline]
    pub fn set_last_record(&mut self, write: impl FnOnce(&mut Vec<u8>)) {
        self.records.put(self.paths.len() - 1, self.arena.build(write));
    }

    /// The record of a path.
    #[inline]
    pub fn record(&self, path: usize) -> &[u8] {
        self.records.get(path).map_or(&[], |record| self.arena.bytes(record))
    }
}

impl ExchangeBatch for MoveNotice {
    fn records(&self) -> usize {
        self.paths.len()
    }
}
