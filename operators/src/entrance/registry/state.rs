//! The registry's columns, and reading them.

use std::hash::BuildHasher;
use std::ops::Range;
use std::time::Duration;

use hashbrown::DefaultHashBuilder;
use nearflow_model::flat::Sparse;
use nearflow_model::{Details, EventTime};
use nearflow_spatial::{FarCorner, Object, Point, StringArena};

use super::entries::{Entries, RegistryEntry};
use super::expiry::Deadlines;
use super::field_columns::FieldColumns;
use super::id_table::IdTable;
use super::journal::{Journal, Move};
use super::kinds::Kinds;
use super::versions::Versions;
use crate::messages::{ObjectExtras, Reports};

/// The reports that Fence has yet to hear.
#[derive(Default)]
pub(crate) struct ReportLog {
    pub reports: Reports,
    /// What the fences need of an object, besides its position.
    pub details: Details,
}

/// Objects by id.
pub(crate) struct Registry {
    pub(super) slots: IdTable,
    /// Random, so that no input can be made to collide.
    pub(super) seed: u64,
    pub(super) entries: Entries,
    pub(super) kinds: Kinds,
    /// By slot; [`Sparse`].
    pub(super) corners: Vec<FarCorner>,
    pub fields: FieldColumns,
    pub arena: StringArena,
    /// The bytes that `arena` held when it last had no dead strings.
    pub(super) tidy_arena_bytes: usize,
    /// The objects that are present.
    pub live: usize,
    pub(super) deadlines: Deadlines,
    /// In a service, how long a delete or an expiry is remembered.
    pub(super) remembers: Option<Duration>,
    /// No query will be before this.
    pub(super) settled: EventTime,
    /// The deleted and expired objects that the last tidying had to keep.
    pub(super) gone_at_tidy: usize,
    /// The slot, position and deadline of each object that has expired only for now.
    pub(super) provisionally_expired: Vec<(usize, Point, EventTime)>,
    pub(super) journal: Journal,
    /// The version of the epoch that changes now belong to.
    pub(super) version: u16,
    pub(super) versions: Versions,
    /// If every object is a standing query: those that have appeared since the restart, and with no
    /// position those that have gone.
    pub presence_changes: Option<Vec<Object>>,
    /// Only while there are fences.
    pub log: Option<Box<ReportLog>>,
}

impl Registry {
    /// `remembers` is that of [`ServiceSettings`](crate::ServiceSettings).
    pub fn new(ttl: Option<Duration>, remembers: Option<Duration>) -> Self {
        let seed = DefaultHashBuilder::default().hash_one(0);
        Self {
            slots: IdTable::with_capacity(0),
            seed,
            entries: Entries::default(),
            kinds: Kinds::new(seed),
            corners: Vec::new(),
            fields: FieldColumns::default(),
            arena: StringArena::default(),
            tidy_arena_bytes: 0,
            live: 0,
            deadlines: Deadlines::new(ttl, remembers.is_some()),
            remembers,
            settled: EventTime::START,
            gone_at_tidy: 0,
            provisionally_expired: Vec::new(),
            journal: Journal::default(),
            version: 0,
            versions: Versions::default(),
            presence_changes: None,
            log: None,
        }
    }

    #[inline]
    pub fn extras(&self, slot: usize) -> ObjectExtras {
        ObjectExtras { kind: self.kinds.at(slot), corner: self.corners.at(slot), slot }
    }

    /// Whether any object is, or was, a rectangle.
    pub fn has_rectangles(&self) -> bool {
        !self.corners.is_empty()
    }

    /// Objects known, whether present or remembered as gone.
    pub fn known(&self) -> usize {
        self.entries.len()
    }

    /// Nowhere if the object is absent.
    #[inline]
    pub fn position(&self, slot: usize) -> Point {
        self.entries.position(slot)
    }

    /// Starts to load what an update of the object in `slot` will touch.
    #[inline(always)]
    pub fn prefetch(&self, slot: usize) {
        self.entries.prefetch(slot);
        self.prefetch_side_columns(slot);
    }

    /// A quick way to start to load the entries at short offsets from `first`.
    #[inline]
    pub fn prefetcher(&self, first: usize) -> impl Fn(usize) {
        self.entries.prefetcher(first)
    }

    /// Whether an update touches more of an object than its entry.
    #[inline]
    pub(super) fn has_side_columns(&self) -> bool {
        self.journal.has_moves() || !self.kinds.is_empty() || self.fields.width() > 0
    }

    #[inline(always)]
    pub(super) fn prefetch_side_columns(&self, slot: usize) {
        self.journal.prefetch(slot);
        if !self.kinds.is_empty() {
            self.kinds.prefetch(slot);
        }
        self.fields.prefetch(slot);
    }

    /// Must come before [`moves`](Self::moves).
    pub fn complete_moves(&mut self) {
        self.journal.complete(|slot| self.entries.position(slot));
    }

    /// The moves since [`restart`](Self::restart). `None` when so much has changed that sending
    /// every object is cheaper.
    pub fn moves(&self) -> Option<&[Move]> {
        self.journal.moves()
    }

    /// The extras of the object of the move in this `row`, before it and after.
    #[inline]
    pub fn extras_of_move(&self, row: usize, change: &Move) -> [ObjectExtras; 2] {
        [self.journal.old_extras(row), self.extras(change.slot())]
    }

    /// Whether so many moves wait that the indexes should hear of them, though no query is due.
    pub fn is_backlogged(&self) -> bool {
        self.journal.is_backlogged(self.known())
    }

    /// Makes the next [`moves`](Self::moves) ask for every object to be sent.
    pub fn abandon_moves(&mut self) {
        self.journal.abandon();
    }

    /// The present objects in these slots that are not among the [`moves`](Self::moves), with
    /// their slots.
    #[inline(always)]
    pub fn unmoved(
        &self,
        slots: impl Iterator<Item = usize>,
    ) -> impl Iterator<Item = (Object, usize)> {
        let objects = slots.map(|slot| (self.entries.object(slot), slot));
        objects.filter(|&(object, slot)| object.at.exists() && !self.journal.has_move(slot))
    }

    /// Replaces `out` with the objects that [`unmoved`](Self::unmoved) gives for these slots.
    #[inline]
    pub fn copy_unmoved(&self, slots: Range<usize>, out: &mut Vec<Object>) {
        if self.journal.has_moves() {
            out.clear();
            out.extend(self.unmoved(slots).map(|(object, _)| object));
        } else {
            self.entries.copy_present(slots, out);
        }
    }

    /// The entries in these slots, page by page, if every id is narrow and no object is among the moves. Some may be absent.
    #[inline]
    pub fn narrow_entries(
        &self,
        slots: Range<usize>,
    ) -> Option<impl Iterator<Item = &[RegistryEntry]>> {
        self.entries.narrow(slots).filter(|_| !self.journal.has_moves())
    }

    /// Makes the changes from here to the [`restart`](Self::restart) hidden from earlier versions.
    pub fn advance_to(&mut self, version: u16) {
        self.version = version;
    }

    /// The positions since version zero.
    pub fn versions(&self) -> &Versions {
        &self.versions
    }
}
