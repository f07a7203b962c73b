//! What happens at fences, in flat columns.

use std::fmt::Debug;

use bytemuck::{Pod, Zeroable};
use nearflow_spatial::{InlineStr, StringArena};

use crate::event_time::EventTime;
use crate::flat::Sparse;
use crate::flat_fields;

/// What a row says. Those up to [`UNDONE`](Self::UNDONE) are stored by their numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(transparent)]
pub struct CrossingKind(pub u64);

impl CrossingKind {
    /// The object is no longer a member.
    pub const LEAVE: Self = Self(0);
    /// It is now.
    pub const ENTER: Self = Self(1);
    /// It has left, which will count at the row's time unless it comes back first.
    pub const LEAVE_DUE: Self = Self(2);
    /// Likewise, it has entered.
    pub const ENTER_DUE: Self = Self(3);
    /// It has crossed back before that time.
    pub const UNDONE: Self = Self(4);
    /// The row's record is now the fence's definition. Without one, the fence is gone.
    pub const COMMAND: Self = Self(5);

    /// Whether a fence's members change.
    #[inline]
    pub fn is_event(self) -> bool {
        self <= Self::ENTER
    }

    /// Whether the object is now inside.
    #[inline]
    pub fn has_entered(self) -> bool {
        self == Self::ENTER || self == Self::ENTER_DUE
    }
}

/// One object at one fence.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct CrossingRow {
    /// The fence's id.
    pub fence: InlineStr,
    /// The object's.
    pub id: InlineStr,
    /// The time of the report, or else the same as `clock`.
    pub time: EventTime,
    /// When this was, on the clock that objects expire by.
    pub clock: EventTime,
    /// The report's place among those of its epoch, or [`UNREPORTED`](Self::UNREPORTED).
    pub order: u64,
    /// What has happened.
    pub kind: CrossingKind,
    /// How long it must hold to count.
    pub dwell_ns: u64,
    /// For a standing query: the object's distance from its centre, or NaN.
    pub distance: f64,
}

impl CrossingRow {
    /// The order of what comes of time passing: an expiry, or the end of a dwell.
    pub const UNREPORTED: u64 = u64::MAX;

    /// What comes of time passing, at `clock`.
    pub fn unreported(kind: CrossingKind, [fence, id]: [InlineStr; 2], clock: EventTime) -> Self {
        Self { fence, id, time: clock, clock, order: Self::UNREPORTED, kind, ..Self::zeroed() }
    }
}

/// Some crossings.
#[derive(Clone, Debug, Default)]
pub struct Crossings {
    /// The rows.
    pub rows: Vec<CrossingRow>,
    /// By row: the details that a standing query has asked for, or a definition; [`Sparse`].
    pub records: Vec<InlineStr>,
    /// The long ids and records.
    pub arena: StringArena,
    /// Their sender has seen the clock get this far.
    pub clock: EventTime,
}

flat_fields!(Crossings { rows, records, arena, clock });

impl Crossings {
    /// Copies a row of another batch.
    #[inline(always)]
    pub fn copy(&mut self, from: &Self, row: usize) -> &mut CrossingRow {
        let (own, at) = (from.rows[row], self.rows.len());
        self.records.put(at, self.arena.adopt(from.records.at(row), &from.arena));
        let [fence, id] = [own.fence, own.id].map(|name| self.arena.adopt(name, &from.arena));
        self.rows.push(CrossingRow { fence, id, ..own });
        &mut self.rows[at]
    }

    /// The record of a row, which is empty if it has none.
    pub fn record(&self, row: usize) -> &[u8] {
        self.records.get(row).map_or(&[], |record| self.arena.bytes(record))
    }
}
