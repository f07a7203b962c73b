//! Updates as callers build them.

use std::fmt::Debug;
use std::time::Duration;

use nearflow_spatial::{FarCorner, InlineStr, Point, Space};

use crate::alike_updates::AlikeUpdates;
use crate::event_time::EventTime;
use crate::fields::{FieldMode, FieldValue, check_field, put_field};
use crate::flat::Sparse;
use crate::limits::{InputError, MAX_FIELDS, checked_id, checked_kind};
use crate::slice::BatchSlice;
use crate::time::Time;
use crate::update_rows::{UpdateRow, UpdateRows, checked_corner};

/// One update: an object is at a position, or is gone.
///
/// ```
/// use nearflow::{Space, Time, Update, Updates};
///
/// use std::time::Duration;
///
/// let mut updates = Updates::new(Space::Sphere);
/// let truck = Update::place("truck1", 13.405, 52.520).kind("free");
/// updates.push(truck.time(Time::from_secs(1_780_000_000)).ttl(Duration::from_secs(300)))?;
/// updates.push(Update::delete("truck2"))?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Update<'a> {
    id: &'a str,
    at: Option<Point>,
    far: Option<Point>,
    time: EventTime,
    kind: &'a str,
    ttl: Option<Duration>,
    fields: &'a [(&'a str, FieldValue<'a>)],
    mode: FieldMode,
}

impl<'a> Update<'a> {
    /// Puts the object at `x`, `y`: longitude and latitude on the sphere.
    pub fn place(id: &'a str, x: f64, y: f64) -> Self {
        Self { at: Some(Point::new(x, y)), ..Self::delete(id) }
    }

    /// Makes the object a rectangle of the plane, whose distance is that of its nearest point. Only
    /// some topologies take these. A query `of` one asks from its least corner.
    ///
    /// ```
    /// use nearflow::{Config, Engine, Queries, Query, Space, Topology, Update, Updates};
    ///
    /// let mut engine = Engine::start(Config::new(Space::Plane).topology(Topology::Scan))?;
    /// let mut updates = Updates::new(Space::Plane);
    /// updates.push(Update::rectangle("park", 3.0, -10.0, 50.0, 10.0))?;
    /// engine.update(updates)?;
    ///
    /// let mut queries = Queries::new(Space::Plane);
    /// queries.push(Query::near(0.0, 0.0))?;
    /// let answers = engine.ask(queries)?;
    /// assert!(answers.get(0).unwrap().iter().map(|near| near.distance).eq([Some(3.0)]));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn rectangle(id: &'a str, min_x: f64, min_y: f64, max_x: f64, max_y: f64) -> Self {
        Self { far: Some(Point::new(max_x, max_y)), ..Self::place(id, min_x, min_y) }
    }

    /// Removes the object.
    pub fn delete(id: &'a str) -> Self {
        Self {
            id,
            at: None,
            far: None,
            time: EventTime::START,
            kind: "",
            ttl: None,
            fields: &[],
            mode: FieldMode::Merge,
        }
    }

    /// Changes these [`fields`](Self::fields) of the object, and leaves its position, kind, time and
    /// expiry alone. It has no effect on an absent object.
    pub fn patch(id: &'a str, fields: &'a [(&'a str, FieldValue<'a>)]) -> Self {
        Self { fields, mode: FieldMode::Patch, ..Self::delete(id) }
    }

    /// Changes the fields that it names. The others keep their values, until the object is deleted or
    /// expires.
    ///
    /// ```
    /// use nearflow::{Config, Engine, FieldValue, Filter, Queries, Query, Space, Update, Updates};
    ///
    /// let mut engine = Engine::start(Config::new(Space::Plane))?;
    /// let mut updates = Updates::new(Space::Plane);
    /// updates.push(Update::place("near", 1.0, 0.0).fields(&[("battery", 80.0.into())]))?;
    /// updates.push(Update::place("far", 9.0, 0.0).fields(&[("battery", 55.0.into())]))?;
    /// updates.push(Update::patch("near", &[("battery", 12.0.into())]))?;
    /// engine.update(updates)?;
    ///
    /// let charged: Filter = "battery > 30".parse()?;
    /// let mut queries = Queries::new(Space::Plane);
    /// queries.push(Query::near(0.0, 0.0).k(1).filter(&charged).with_fields())?;
    /// let answers = engine.ask(queries)?;
    /// let nearest = answers.get(0).and_then(|answer| answer.iter().next()).unwrap();
    /// assert_eq!((nearest.id, nearest.field("battery")), ("far", FieldValue::Number(55.0)));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn fields(self, fields: &'a [(&'a str, FieldValue<'a>)]) -> Self {
        Self { fields, ..self }
    }

    /// Sets when this was so. An update older than the object's last has no effect.
    ///
    /// An update without a time is older than every update with one, and never expires.
    ///
    /// ```
    /// use nearflow::{Config, Engine, Queries, Query, Space, Time, Update, Updates};
    ///
    /// let mut engine = Engine::start(Config::new(Space::Plane))?;
    /// let mut updates = Updates::new(Space::Plane);
    /// updates.push(Update::place("van", 1.0, 0.0).time(Time::from_secs(20)))?;
    /// updates.push(Update::delete("van").time(Time::from_secs(10)))?; // Too late.
    /// engine.update(updates)?;
    ///
    /// let mut queries = Queries::new(Space::Plane);
    /// queries.push(Query::near(0.0, 0.0))?;
    /// let answers = engine.ask(queries)?;
    /// assert!(answers.get(0).unwrap().iter().map(|near| near.id).eq(["van"]));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn time(self, time: Time) -> Self {
        Self { time: EventTime::of(time), ..self }
    }

    /// Sets the label that queries filter on. Each update sets it anew.
    pub fn kind(self, kind: &'a str) -> Self {
        Self { kind, ..self }
    }

    /// Makes the object vanish this long after the update's [`time`](Self::time), in place of the
    /// engine's own limit.
    pub fn ttl(self, ttl: Duration) -> Self {
        Self { ttl: Some(ttl), ..self }
    }

    #[inline]
    fn checked_position(&self, space: Space) -> Result<Point, InputError> {
        Ok(self.at.map_or(Ok(Point::NOWHERE), |at| Point::checked(space, at.x, at.y))?)
    }

    /// Its row, if it is valid and needs no other column.
    #[inline]
    fn plain_row(&self, space: Space) -> Option<UpdateRow> {
        let is_plain = self.far.is_none()
            && self.kind.is_empty()
            && self.ttl.is_none()
            && self.fields.is_empty()
            && self.mode != FieldMode::Patch;
        let id = InlineStr::of_short(self.id.as_bytes()).filter(|id| is_plain && !id.is_none())?;
        Some(UpdateRow { id, time: self.time, at: self.checked_position(space).ok()? })
    }

    /// Checks the update, and adds it to `updates`.
    #[inline]
    fn check(&self, space: Space, updates: &mut UpdateRows) -> Result<(), InputError> {
        let at = self.checked_position(space)?;
        let corner =
            self.far.map_or(Ok(FarCorner::default()), |far| checked_corner(space, at, far))?;
        let id = checked_id(self.id.as_bytes(), &mut updates.arena)?;
        let kind = checked_kind(self.kind.as_bytes(), &mut updates.arena)?;
        let ttl = self.ttl.map_or(0, |ttl| u64::try_from(ttl.as_nanos() + 1).unwrap_or(u64::MAX));
        if !self.fields.is_empty() || self.mode == FieldMode::Patch {
            self.check_fields(updates)?;
        }
        updates.corners.put(updates.rows.len(), corner);
        updates.push(UpdateRow { id, time: self.time, at }, kind, ttl);
        Ok(())
    }

    /// Checks the fields, and gives them to the next row of `updates`.
    fn check_fields(&self, updates: &mut UpdateRows) -> Result<(), InputError> {
        let is_misplaced = match self.mode {
            FieldMode::Patch => self.time.is_given() || self.ttl.is_some() || !self.kind.is_empty(),
            _ => self.at.is_none(),
        };
        if is_misplaced {
            return Err(InputError::MisplacedFields);
        }
        if self.fields.len() > MAX_FIELDS {
            return Err(InputError::TooManyFields);
        }
        self.fields.iter().try_for_each(|&(name, value)| check_field(name, value))?;
        updates.set_fields(updates.rows.len(), self.mode, |out| {
            self.fields.iter().for_each(|&(name, value)| put_field(out, name.as_bytes(), value))
        });
        Ok(())
    }
}

/// A batch of checked updates. Among equal times, the later one wins.
///
/// ```
/// use nearflow::{Space, Update, Updates};
///
/// let mut updates = Updates::new(Space::Sphere);
/// updates.push(Update::place("truck1", 13.405, 52.520))?;
/// assert!(updates.push(Update::place("", 13.405, 52.520)).is_err());
/// assert_eq!(updates.len(), 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Updates {
    space: Space,
    /// They are here until one differs from the others, and from then on all are among the `rows`.
    alike: AlikeUpdates,
    rows: UpdateRows,
}

impl Updates {
    /// An empty batch for an engine of the same space.
    pub fn new(space: Space) -> Self {
        Self { space, alike: AlikeUpdates::default(), rows: UpdateRows::default() }
    }

    /// Adds an update. A refused one leaves the batch as it was.
    #[inline]
    pub fn push(&mut self, update: Update<'_>) -> Result<(), InputError> {
        if self.rows.rows.is_empty() {
            if update.plain_row(self.space).is_some_and(|row| self.alike.try_push(row)) {
                return Ok(());
            }
            self.make_rows_whole();
        }
        update.check(self.space, &mut self.rows)
    }

    fn make_rows_whole(&mut self) {
        let alike = std::mem::take(&mut self.alike);
        if !alike.objects.is_empty() {
            self.rows = alike.rows(0..alike.objects.len());
        }
    }

    /// The number of updates.
    pub fn len(&self) -> usize {
        self.alike.objects.len() + self.rows.rows.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The space that the positions were checked for.
    pub fn space(&self) -> Space {
        self.space
    }
}

impl From<Updates> for BatchSlice<UpdateRows> {
    fn from(Updates { alike, rows, .. }: Updates) -> Self {
        if alike.objects.is_empty() { rows.into() } else { alike.into() }
    }
}

impl UpdateRows {
    /// The rows of a caller's batch.
    pub fn of(mut updates: Updates) -> Self {
        updates.make_rows_whole();
        updates.rows
    }

    /// Checks an update, and adds it. A refused one adds no row.
    #[inline]
    pub fn push_checked(&mut self, update: Update<'_>, space: Space) -> Result<(), InputError> {
        update.check(space, self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_batch_has_the_same_rows_whether_or_not_they_are_kept_as_alike() {
        let (place, later) = (Update::place("eight ch", 1.0, 2.0), Time::from_secs(1));
        let alike = [place, Update::delete("a")];
        let others = [
            place.time(later),
            place.kind("bus"),
            place.ttl(Duration::ZERO),
            place.fields(&[("speed", FieldValue::Number(1.0))]),
            Update::patch("a", &[]),
            Update::rectangle("a", 0.0, 0.0, 1.0, 1.0),
            Update::place("nine char", 1.0, 2.0),
            Update::place("a\0", 1.0, 2.0),
            Update::place("", 1.0, 2.0),
            Update::place("a", f64::NAN, 2.0),
        ];
        for (other, before) in others.iter().flat_map(|other| [(other, 0), (other, 2)]) {
            let (mut batch, mut due) = (Updates::new(Space::Plane), UpdateRows::default());
            for (nth, &update) in alike[..before].iter().chain([other]).chain(&alike).enumerate() {
                assert_eq!(batch.push(update), due.push_checked(update, Space::Plane));
                assert_eq!(batch.len(), due.rows.len());
                assert_eq!(format!("{:?}", UpdateRows::of(batch.clone())), format!("{due:?}"));
                assert!(nth >= before || BatchSlice::from(batch.clone()).alike.is_some());
            }
        }
    }
}
