//! Position reports.

use std::time::Duration;

use bytemuck::{Pod, Zeroable};
use nearflow_spatial::{FarCorner, InlineStr, Point, Space, StringArena};

use crate::flat::Sparse;
use crate::flat_fields;
use crate::limits::{InputError, checked_id, checked_kind};
use crate::time::Time;

/// One report: an object is at a position, or is gone.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Update<'a> {
    id: &'a str,
    at: Option<Point>,
    far: Option<Point>,
    time: Time,
    kind: &'a str,
    ttl: Option<Duration>,
}

impl<'a> Update<'a> {
    /// Puts the object at `x`, `y`: longitude and latitude on the sphere.
    pub fn place(id: &'a str, x: f64, y: f64) -> Self {
        Self { at: Some(Point::new(x, y)), ..Self::delete(id) }
    }

    /// Makes the object a rectangle of the plane, whose distance is that of its nearest point. Only
    /// some topologies take these. A query `of` one asks from its least corner.
    pub fn rectangle(id: &'a str, min_x: f64, min_y: f64, max_x: f64, max_y: f64) -> Self {
        Self { far: Some(Point::new(max_x, max_y)), ..Self::place(id, min_x, min_y) }
    }

    /// Removes the object.
    pub fn delete(id: &'a str) -> Self {
        Self { id, at: None, far: None, time: Time::START, kind: "", ttl: None }
    }

    /// Sets when this was so. A report older than the object's last has no effect.
    ///
    /// A report without a time is older than every report with one, and never expires.
    pub fn time(self, time: Time) -> Self {
        Self { time, ..self }
    }

    /// Sets the label that queries filter on. Each report sets it anew.
    pub fn kind(self, kind: &'a str) -> Self {
        Self { kind, ..self }
    }

    /// Makes the object vanish this long after the report's [`time`](Self::time), in place of the
    /// engine's own limit.
    pub fn ttl(self, ttl: Duration) -> Self {
        Self { ttl: Some(ttl), ..self }
    }

    /// Checks the update, and adds it to `updates`.
    #[doc(hidden)]
    #[inline]
    pub fn check(&self, space: Space, updates: &mut UpdateRows) -> Result<(), InputError> {
        let at = self.at.map_or(Ok(Point::NOWHERE), |at| space.point(at.x, at.y))?;
        let corner = self.far.map_or(Ok(FarCorner::default()), |far| corner(space, at, far))?;
        let id = checked_id(self.id.as_bytes(), &mut updates.arena)?;
        let kind = checked_kind(self.kind.as_bytes(), &mut updates.arena)?;
        let ttl = self.ttl.map_or(0, |ttl| u64::try_from(ttl.as_nanos() + 1).unwrap_or(u64::MAX));
        updates.corners.put(updates.rows.len(), corner);
        updates.push(UpdateRow { id, time: self.time, at }, kind, ttl);
        Ok(())
    }
}

/// Checks the far corner of a rectangle.
pub fn corner(space: Space, at: Point, far: Point) -> Result<FarCorner, InputError> {
    (space == Space::Plane).then_some(()).ok_or(InputError::RectangleOnSphere)?;
    Ok(FarCorner::new(space.rect(at, far)?.max))
}

/// A batch of checked updates. Among equal times, the later one wins.
#[derive(Clone, Debug)]
pub struct Updates {
    space: Space,
    updates: UpdateRows,
}

impl Updates {
    /// An empty batch for an engine of the same space.
    pub fn new(space: Space) -> Self {
        Self { space, updates: UpdateRows::default() }
    }

    /// Adds an update. A refused one leaves the batch as it was.
    #[inline]
    pub fn push(&mut self, update: Update<'_>) -> Result<(), InputError> {
        update.check(self.space, &mut self.updates)
    }

    /// The number of updates.
    pub fn len(&self) -> usize {
        self.updates.rows.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The space that the positions were checked for.
    pub fn space(&self) -> Space {
        self.space
    }

    #[doc(hidden)]
    pub fn into_update_rows(self) -> UpdateRows {
        self.updates
    }
}

/// An update, flat.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct UpdateRow {
    /// The object's id.
    pub id: InlineStr,
    /// When this was so.
    pub time: Time,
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
    /// The long ids and kinds.
    pub arena: StringArena,
}

flat_fields!(UpdateRows { rows, kinds, ttls, corners, arena });

impl UpdateRows {
    /// Adds a row whose names are already in this batch's text.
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
        self.push(UpdateRow { id, ..from.rows[row] }, kind, from.ttls.at(row));
    }

    /// Keeps the first `length` rows.
    pub fn truncate(&mut self, length: usize) {
        self.rows.truncate(length);
        self.kinds.truncate(length);
        self.ttls.truncate(length);
        self.corners.truncate(length);
    }

    /// Whether `rows` is the only column in use.
    #[inline]
    pub fn is_plain(&self) -> bool {
        self.kinds.is_empty()
            && self.ttls.is_empty()
            && self.corners.is_empty()
            && self.arena.0.is_empty()
    }
}
