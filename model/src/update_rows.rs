//! Updates in flat columns, which is how they travel and are stored.

use std::fmt::Debug;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use nearflow_spatial::{FarCorner, InlineStr, Point, Rect, Space, StringArena};

use crate::arrival::{Arrival, SteadyTime};
use crate::event_time::EventTime;
use crate::fields::{FieldMode, FieldRecord};
use crate::flat::Sparse;
use crate::flat_fields;
use crate::limits::InputError;

/// An update, flat.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct UpdateRow {
    /// The object's id.
    pub id: InlineStr,
    /// When this was so.
    pub time: EventTime,
    /// The position, or [`Point::NOWHERE`] for a delete or a patch.
    pub at: Point,
}

/// Rows that reached a service together.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct ArrivalRun {
    first_row: u64,
    now: SteadyTime,
}

/// Updates in columns.
#[derive(Clone, Debug, Default)]
pub struct UpdateRows {
    /// What every update has.
    pub rows: Vec<UpdateRow>,
    /// Each row's kind; [`Sparse`].
    pub kinds: Vec<InlineStr>,
    /// One more than each row's own time to live in nanoseconds, or zero for none; [`Sparse`].
    pub ttls: Vec<u64>,
    /// The far corner of each row that is a rectangle; [`Sparse`].
    pub corners: Vec<FarCorner>,
    /// In a service, in the place of `ttls`: the last time at which each row's object is seen. A
    /// delete's is just before its arrival. [`Sparse`].
    pub deadlines: Vec<SteadyTime>,
    /// In a service: the arrival of each row that came with a date; [`Sparse`].
    pub arrivals: Vec<Arrival>,
    /// Each row's [`FieldMode`] and record; [`Sparse`].
    pub fields: Vec<InlineStr>,
    /// In a service: when each run of rows arrived.
    pub runs: Vec<ArrivalRun>,
    /// The long ids, kinds and fields.
    pub arena: StringArena,
}

impl UpdateRows {
    /// Adds a row whose long strings are already in this batch's arena.
    #[inline]
    pub fn push(&mut self, update: UpdateRow, kind: InlineStr, ttl: u64) {
        self.kinds.put(self.rows.len(), kind);
        self.ttls.put(self.rows.len(), ttl);
        self.rows.push(update);
    }

    /// Copies a row of another batch, without the columns that only some rows have, but for its fields.
    #[inline(always)]
    pub fn copy_with_strings(&mut self, from: &Self, row: usize) {
        if let Some(&fields) = from.fields.get(row) {
            self.fields.put(self.rows.len(), self.arena.adopt(fields, &from.arena));
        }
        self.rows.push(UpdateRow {
            id: self.arena.adopt(from.rows[row].id, &from.arena),
            ..from.rows[row]
        });
    }

    /// Copies a row of another batch.
    #[inline]
    pub fn copy(&mut self, from: &Self, row: usize) {
        let kind = self.arena.adopt(from.kinds.at(row), &from.arena);
        self.corners.put(self.rows.len(), from.corners.at(row));
        self.deadlines.put(self.rows.len(), from.deadlines.at(row));
        self.arrivals.put(self.rows.len(), from.arrivals.at(row));
        self.start_run(self.rows.len(), from.arrived(row));
        self.kinds.put(self.rows.len(), kind);
        self.ttls.put(self.rows.len(), from.ttls.at(row));
        self.copy_with_strings(from, row);
    }

    /// What a row does to its object's fields.
    #[inline]
    pub fn fields_of(&self, row: usize) -> (FieldMode, FieldRecord<'_>) {
        FieldMode::split(self.fields.get(row).map_or(&[], |fields| self.arena.bytes(fields)))
    }

    /// Whether a row changes only fields.
    #[inline]
    pub fn is_patch(&self, row: usize) -> bool {
        self.fields_of(row).0 == FieldMode::Patch
    }

    /// The records of these rows.
    pub fn records(&self, rows: Range<usize>) -> impl Iterator<Item = FieldRecord<'_>> {
        (rows.start..rows.end.min(self.fields.len())).map(|row| self.fields_of(row).1)
    }

    /// Gives a row the record that `write` appends.
    #[inline]
    pub fn set_fields(&mut self, row: usize, mode: FieldMode, write: impl FnOnce(&mut Vec<u8>)) {
        let fields = self.arena.build(|out| {
            out.push(mode as u8);
            write(out);
        });
        self.fields.put(row, fields);
    }

    /// Notes that the rows from `first_row` on arrived at `now`.
    #[inline]
    pub fn start_run(&mut self, first_row: usize, now: SteadyTime) {
        if self.runs.last().map_or(SteadyTime::NONE, |run| run.now) != now {
            self.runs.push(ArrivalRun { first_row: first_row as u64, now });
        }
    }

    /// When a row reached a service. Elsewhere that is [`SteadyTime::NONE`].
    #[inline]
    pub fn arrived(&self, row: usize) -> SteadyTime {
        self.run_from(row).0
    }

    /// When a row arrived, and the first after it that did not arrive with it.
    #[inline]
    pub fn run_from(&self, row: usize) -> (SteadyTime, usize) {
        let next = self.runs.partition_point(|run| run.first_row <= row as u64);
        let now = next.checked_sub(1).map_or(SteadyTime::NONE, |own| self.runs[own].now);
        (now, self.runs.get(next).map_or(usize::MAX, |run| run.first_row as usize))
    }

    /// Keeps the first `length` rows.
    pub fn truncate(&mut self, length: usize) {
        self.rows.truncate(length);
        self.kinds.truncate(length);
        self.ttls.truncate(length);
        self.corners.truncate(length);
        self.deadlines.truncate(length);
        self.arrivals.truncate(length);
        self.fields.truncate(length);
        self.runs.retain(|run| run.first_row < length as u64);
    }

    /// Whether `rows` is the only column in use, but for the `runs`.
    #[inline]
    pub fn is_plain(&self) -> bool {
        self.is_plain_but_for_strings() && self.fields.is_empty() && self.arena.0.is_empty()
    }

    /// The same, but it may have fields and long ids.
    #[inline]
    pub fn is_plain_but_for_strings(&self) -> bool {
        self.kinds.is_empty()
            && self.ttls.is_empty()
            && self.corners.is_empty()
            && self.deadlines.is_empty()
            && self.arrivals.is_empty()
    }
}

/// Checks the far corner of a rectangle.
pub fn checked_corner(space: Space, at: Point, far: Point) -> Result<FarCorner, InputError> {
    (space == Space::Plane).then_some(()).ok_or(InputError::RectangleOnSphere)?;
    Ok(FarCorner::new(Rect::checked(space, at, far)?.max))
}

flat_fields!(UpdateRows { rows, kinds, ttls, corners, deadlines, arrivals, fields, runs, arena });
