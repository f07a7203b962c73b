//! Updates in flat columns, which is how they travel and are stored.

use std::fmt::Debug;

use bytemuck::{Pod, Zeroable};
use nearflow_spatial::{FarCorner, InlineStr, Point, Rect, Space, StringArena};

use crate::arrival::{Arrival, SteadyTime};
use crate::event_time::EventTime;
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
    /// The position, or [`Point::NOWHERE`] for a delete.
    pub at: Point,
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
    /// The long ids and kinds.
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

    /// Copies a row of another batch.
    #[inline]
    pub fn copy(&mut self, from: &Self, row: usize) {
        let id = self.arena.adopt(from.rows[row].id, &from.arena);
        let kind = self.arena.adopt(from.kinds.at(row), &from.arena);
        self.corners.put(self.rows.len(), from.corners.at(row));
        self.deadlines.put(self.rows.len(), from.deadlines.at(row));
        self.arrivals.put(self.rows.len(), from.arrivals.at(row));
        self.push(UpdateRow { id, ..from.rows[row] }, kind, from.ttls.at(row));
    }

    /// Keeps the first `length` rows.
    pub fn truncate(&mut self, length: usize) {
        self.rows.truncate(length);
        self.kinds.truncate(length);
        self.ttls.truncate(length);
        self.corners.truncate(length);
        self.deadlines.truncate(length);
        self.arrivals.truncate(length);
    }

    /// Whether `rows` is the only column in use.
    #[inline]
    pub fn is_plain(&self) -> bool {
        self.kinds.is_empty()
            && self.ttls.is_empty()
            && self.corners.is_empty()
            && self.deadlines.is_empty()
            && self.arrivals.is_empty()
            && self.arena.0.is_empty()
    }
}

/// Checks the far corner of a rectangle.
pub fn checked_corner(space: Space, at: Point, far: Point) -> Result<FarCorner, InputError> {
    (space == Space::Plane).then_some(()).ok_or(InputError::RectangleOnSphere)?;
    Ok(FarCorner::new(Rect::checked(space, at, far)?.max))
}

flat_fields!(UpdateRows { rows, kinds, ttls, corners, deadlines, arrivals, arena });
