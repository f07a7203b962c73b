//! Queries as callers build them.

use std::fmt::Debug;

use nearflow_spatial::{InlineStr, Point, Rect, Space, StringArena, UNLIMITED};

use crate::event_time::EventTime;
use crate::fields::{Details, Filter, Selector};
use crate::limits::{InputError, MAX_ID_BYTES, MAX_K, checked_id};
use crate::polygon::{Polygon, checked_polygon};
use crate::query_rows::{QueryForm, QueryRow, QueryRows};
use crate::time::Time;

/// The k of a query that has neither a k, a radius nor a box.
pub const DEFAULT_K: u32 = 10;

#[derive(Clone, Copy, Debug)]
enum Target<'a> {
    Point(Point),
    Object(&'a str),
    Box(Point, Point),
    Polygon(&'a Polygon),
}

/// One query about a snapshot.
///
/// Without [`k`](Self::k), a radius, a box or a polygon alone gives all that it holds, and any other query 10.
///
/// ```
/// use nearflow::{Queries, Query, Space};
///
/// let mut queries = Queries::new(Space::Sphere);
/// queries.push(Query::near(13.38, 52.51).k(5).kind("free"))?; // The five nearest that are free.
/// queries.push(Query::of("truck1").radius(500.0))?; // All within 500 m of a truck.
/// queries.push(Query::inside(13.3, 52.4, 13.5, 52.6))?; // All in a box.
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Query<'a> {
    from: Target<'a>,
    k: Option<usize>,
    radius: Option<f64>,
    within: Option<&'a Polygon>,
    selector: Selector<'a>,
}

impl<'a> Query<'a> {
    fn new(from: Target<'a>) -> Self {
        Self { from, k: None, radius: None, within: None, selector: Selector::default() }
    }

    /// The objects nearest to `x`, `y`: longitude and latitude on the sphere.
    pub fn near(x: f64, y: f64) -> Self {
        Self::new(Target::Point(Point::new(x, y)))
    }

    /// The objects nearest to this one, which is left out. An absent object has no neighbours.
    ///
    /// ```
    /// use nearflow::{Config, Engine, Queries, Query, Space, Update, Updates};
    ///
    /// let mut engine = Engine::start(Config::new(Space::Plane))?;
    /// let mut updates = Updates::new(Space::Plane);
    /// updates.push(Update::place("van", 0.0, 0.0))?;
    /// updates.push(Update::place("bike", 3.0, 4.0))?;
    /// engine.update(updates)?;
    ///
    /// let mut queries = Queries::new(Space::Plane);
    /// queries.push(Query::of("van"))?;
    /// let answers = engine.ask(queries)?;
    /// assert!(answers.get(0).unwrap().iter().map(|near| near.id).eq(["bike"]));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn of(id: &'a str) -> Self {
        Self::new(Target::Object(id))
    }

    /// The objects in a closed box, in id order. On the sphere, a `min_x` above `max_x` crosses
    /// the antimeridian.
    ///
    /// ```
    /// use nearflow::{Config, Engine, Queries, Query, Space, Update, Updates};
    ///
    /// let mut engine = Engine::start(Config::new(Space::Plane))?;
    /// let mut updates = Updates::new(Space::Plane);
    /// updates.push(Update::place("van", 1.0, 1.0))?;
    /// updates.push(Update::place("bike", 2.0, 2.0))?; // On the edge.
    /// updates.push(Update::place("car", 3.0, 3.0))?;
    /// engine.update(updates)?;
    ///
    /// let mut queries = Queries::new(Space::Plane);
    /// queries.push(Query::inside(0.0, 0.0, 2.0, 2.0))?;
    /// let answers = engine.ask(queries)?;
    /// assert!(answers.get(0).unwrap().iter().map(|near| near.id).eq(["bike", "van"]));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn inside(min_x: f64, min_y: f64, max_x: f64, max_y: f64) -> Self {
        Self::new(Target::Box(Point::new(min_x, min_y), Point::new(max_x, max_y)))
    }

    /// The objects in a polygon or on its boundary, in id order. [`Polygon`] has an example.
    pub fn inside_polygon(polygon: &'a Polygon) -> Self {
        Self::new(Target::Polygon(polygon))
    }

    /// Only objects in this polygon, for a query [`near`](Self::near) a position or [`of`](Self::of) an
    /// object. That comes before k.
    pub fn within(self, polygon: &'a Polygon) -> Self {
        Self { within: Some(polygon), ..self }
    }

    /// At most this many.
    pub fn k(self, k: usize) -> Self {
        Self { k: Some(k), ..self }
    }

    /// Only objects at most this far away: metres on the sphere.
    pub fn radius(self, radius: f64) -> Self {
        Self { radius: Some(radius), ..self }
    }

    /// Only objects with this label. The filter comes before k.
    ///
    /// ```
    /// use nearflow::{Config, Engine, Queries, Query, Space, Update, Updates};
    ///
    /// let mut engine = Engine::start(Config::new(Space::Plane))?;
    /// let mut updates = Updates::new(Space::Plane);
    /// updates.push(Update::place("near", 1.0, 0.0).kind("busy"))?;
    /// updates.push(Update::place("far", 9.0, 0.0).kind("free"))?;
    /// engine.update(updates)?;
    ///
    /// let mut queries = Queries::new(Space::Plane);
    /// queries.push(Query::near(0.0, 0.0).k(1).kind("free"))?;
    /// let answers = engine.ask(queries)?;
    /// assert!(answers.get(0).unwrap().iter().map(|near| near.id).eq(["far"]));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn kind(self, kind: &'a str) -> Self {
        Self { selector: Selector { kind: kind.as_bytes(), ..self.selector }, ..self }
    }

    /// Only objects whose [fields](crate::Update::fields) pass. The filter comes before k.
    pub fn filter(self, filter: &'a Filter) -> Self {
        Self { selector: Selector { filter: filter.as_str().as_bytes(), ..self.selector }, ..self }
    }

    /// Asks for each neighbour's [`fields`](crate::Neighbor::fields).
    pub fn with_fields(self) -> Self {
        Details::FIELDS.asked_by(self)
    }

    /// Asks for each neighbour's [`kind`](crate::Neighbor::kind).
    pub fn with_kind(self) -> Self {
        Details::KIND.asked_by(self)
    }

    /// Asks when each neighbour [`reported`](crate::Neighbor::reported).
    pub fn with_reported(self) -> Self {
        Details::REPORTED.asked_by(self)
    }

    /// Checks the query, and puts its long strings in `arena`.
    #[inline]
    fn check(&self, space: Space, arena: &mut StringArena) -> Result<QueryRow, InputError> {
        let k = match (self.k, self.from, self.radius) {
            (Some(k @ 1..=MAX_K), ..) => k as u32,
            (Some(_), ..) => return Err(InputError::K),
            (None, Target::Box(..) | Target::Polygon(_), _) | (None, _, Some(_)) => UNLIMITED,
            (None, ..) => DEFAULT_K,
        };
        let radius = self.radius.unwrap_or(f64::INFINITY);
        if radius.is_nan() || radius < 0.0 {
            return Err(InputError::Radius);
        }
        let (mut form, mut of, mut extent) =
            (QueryForm::CIRCLE, InlineStr::NONE, Point::new(radius + 0.0, 0.0));
        let mut selector = self.selector;
        let at = match self.from {
            Target::Point(at) => Point::checked(space, at.x, at.y)?,
            Target::Object(id) => {
                of = checked_id(id.as_bytes(), arena)?;
                Point::NOWHERE
            }
            _ if self.radius.is_some() => return Err(InputError::BoxWithRadius),
            _ if self.within.is_some() => return Err(InputError::MisplacedPolygon),
            Target::Polygon(polygon) => {
                let cover = checked_polygon(polygon, space)?;
                (form, extent, selector.polygon) = (QueryForm::BOX, cover.max, &polygon.wkb);
                cover.min
            }
            Target::Box(min, max) => {
                let rect = Rect::checked(space, min, max)?;
                (form, extent) = (QueryForm::BOX, rect.max);
                rect.min
            }
        };
        if let Some(polygon) = self.within {
            checked_polygon(polygon, space)?;
            selector.polygon = &polygon.wkb;
        }
        if selector.kind.len() > MAX_ID_BYTES {
            return Err(InputError::Kind);
        }
        Ok(QueryRow { at, extent, of, selector: selector.put(arena), k, form, version: 0 })
    }
}

/// A batch of checked queries, all about one snapshot.
///
/// ```
/// use nearflow::{Queries, Query, Space};
///
/// let mut queries = Queries::new(Space::Plane);
/// queries.push(Query::near(0.0, 0.0).k(3))?;
/// assert!(queries.push(Query::near(0.0, 0.0).k(0)).is_err());
/// assert_eq!(queries.len(), 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Queries {
    space: Space,
    rows: QueryRows,
}

impl Queries {
    /// An empty batch for an engine of the same space.
    pub fn new(space: Space) -> Self {
        Self { space, rows: QueryRows::default() }
    }

    /// Adds a query. A refused one leaves the batch as it was.
    #[inline]
    pub fn push(&mut self, query: Query<'_>) -> Result<(), InputError> {
        let query = query.check(self.space, &mut self.rows.arena)?;
        self.rows.rows.push(query);
        Ok(())
    }

    /// Sets the time against which expiry is judged. By default it is that of the latest update.
    /// It does not bring back earlier positions: a query sees every update sent before it.
    ///
    /// ```
    /// use nearflow::{Config, Engine, Queries, Query, Space, Time, Update, Updates};
    ///
    /// use std::time::Duration;
    ///
    /// let mut engine = Engine::start(Config::new(Space::Plane))?;
    /// let mut updates = Updates::new(Space::Plane);
    /// let van = Update::place("van", 1.0, 0.0).time(Time::from_secs(0));
    /// updates.push(van.ttl(Duration::from_secs(60)))?;
    /// engine.update(updates)?;
    ///
    /// let mut queries = Queries::new(Space::Plane);
    /// queries.push(Query::near(0.0, 0.0))?;
    /// queries.set_time(Time::from_secs(61));
    /// let answers = engine.ask(queries)?;
    /// assert!(answers.get(0).unwrap().is_empty());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn set_time(&mut self, now: Time) {
        self.rows.now = EventTime::of(now);
    }

    /// Asks for the position of each neighbour as well.
    pub fn want_positions(&mut self) {
        self.rows.wants_positions = true;
    }

    /// The number of queries.
    pub fn len(&self) -> usize {
        self.rows.rows.len()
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

impl Details {
    /// The query, asking for these as well.
    #[inline]
    pub fn asked_by(self, mut query: Query<'_>) -> Query<'_> {
        query.selector.details = query.selector.details | self;
        query
    }
}

impl QueryRow {
    /// Checks a query, and puts its long strings in `arena`.
    #[inline]
    pub fn checked(
        query: Query<'_>,
        space: Space,
        arena: &mut StringArena,
    ) -> Result<Self, InputError> {
        query.check(space, arena)
    }
}

impl QueryRows {
    /// The rows of a caller's batch.
    pub fn of(queries: Queries) -> Self {
        queries.rows
    }
}
