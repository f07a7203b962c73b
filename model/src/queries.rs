//! Queries.

use bytemuck::{Pod, Zeroable};
use nearflow_spatial::{InlineStr, Point, Rect, Shape, Space, StringArena, UNLIMITED};

use crate::flat_fields;
use crate::limits::{InputError, MAX_K, checked_id, checked_kind};
use crate::time::Time;

/// The k of a query that has neither a k, a radius nor a box.
pub const DEFAULT_K: u32 = 10;

#[derive(Clone, Copy, Debug)]
enum Target<'a> {
    Point(Point),
    Object(&'a str),
    Box(Point, Point),
}

/// One question about a snapshot.
///
/// Without [`k`](Self::k), a radius or a box gives all that it holds, and any other query 10.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Query<'a> {
    from: Target<'a>,
    k: Option<usize>,
    radius: Option<f64>,
    kind: &'a str,
}

impl<'a> Query<'a> {
    fn new(from: Target<'a>) -> Self {
        Self { from, k: None, radius: None, kind: "" }
    }

    /// The objects nearest to `x`, `y`: longitude and latitude on the sphere.
    pub fn near(x: f64, y: f64) -> Self {
        Self::new(Target::Point(Point::new(x, y)))
    }

    /// The objects nearest to this one, which is left out. An absent object has no neighbours.
    pub fn of(id: &'a str) -> Self {
        Self::new(Target::Object(id))
    }

    /// The objects in a closed box, in id order. On the sphere, a `min_x` above `max_x` crosses
    /// the antimeridian.
    pub fn inside(min_x: f64, min_y: f64, max_x: f64, max_y: f64) -> Self {
        Self::new(Target::Box(Point::new(min_x, min_y), Point::new(max_x, max_y)))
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
    pub fn kind(self, kind: &'a str) -> Self {
        Self { kind, ..self }
    }

    /// Checks the query, and puts its long names in `arena`.
    #[doc(hidden)]
    #[inline]
    pub fn check(&self, space: Space, arena: &mut StringArena) -> Result<QueryRow, InputError> {
        let k = match (self.k, self.from, self.radius) {
            (Some(k @ 1..=MAX_K), ..) => k as u32,
            (Some(_), ..) => return Err(InputError::K),
            (None, Target::Box(..), _) | (None, _, Some(_)) => UNLIMITED,
            (None, ..) => DEFAULT_K,
        };
        let radius = self.radius.unwrap_or(f64::INFINITY);
        if radius.is_nan() || radius < 0.0 {
            return Err(InputError::Radius);
        }
        let (mut form, mut of, mut extent) =
            (QueryForm::CIRCLE, InlineStr::NONE, Point::new(radius + 0.0, 0.0));
        let at = match self.from {
            Target::Point(at) => space.point(at.x, at.y)?,
            Target::Object(id) => {
                of = checked_id(id.as_bytes(), arena)?;
                Point::NOWHERE
            }
            Target::Box(..) if self.radius.is_some() => return Err(InputError::BoxWithRadius),
            Target::Box(min, max) => {
                let rect = space.rect(min, max)?;
                (form, extent) = (QueryForm::BOX, rect.max);
                rect.min
            }
        };
        Ok(QueryRow {
            at,
            extent,
            of,
            kind: checked_kind(self.kind.as_bytes(), arena)?,
            k,
            form,
            version: 0,
        })
    }
}

/// A batch of checked queries, all about one snapshot.
#[derive(Clone, Debug)]
pub struct Queries {
    space: Space,
    queries: QueryRows,
}

impl Queries {
    /// An empty batch for an engine of the same space.
    pub fn new(space: Space) -> Self {
        Self { space, queries: QueryRows::default() }
    }

    /// Adds a query. A refused one leaves the batch as it was.
    #[inline]
    pub fn push(&mut self, query: Query<'_>) -> Result<(), InputError> {
        let query = query.check(self.space, &mut self.queries.arena)?;
        self.queries.rows.push(query);
        Ok(())
    }

    /// Sets the time against which expiry is judged. By default it is that of the latest update.
    /// It does not bring back earlier positions: a query sees every update sent before it.
    pub fn set_time(&mut self, now: Time) {
        self.queries.now = now;
    }

    /// Asks for the position of each neighbour as well.
    pub fn want_positions(&mut self) {
        self.queries.wants_positions = true;
    }

    /// The number of queries.
    pub fn len(&self) -> usize {
        self.queries.rows.len()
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
    pub fn into_query_rows(self) -> QueryRows {
        self.queries
    }
}

/// Whether a question is about a circle or a box.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub struct QueryForm(u16);

impl QueryForm {
    /// Around a point or an object.
    pub const CIRCLE: Self = Self(0);
    /// In a box.
    pub const BOX: Self = Self(1);
}

/// A query, flat.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct QueryRow {
    /// A circle's centre or a box's least corner. Nowhere until `of` is looked up.
    pub at: Point,
    /// A circle's radius in `x`, or a box's greatest corner.
    pub extent: Point,
    /// The object to ask from and to leave out, if any.
    pub of: InlineStr,
    /// The kind to filter on, if any.
    pub kind: InlineStr,
    /// The most neighbours wanted.
    pub k: u32,
    /// How to read `at` and `extent`.
    pub form: QueryForm,
    /// Which of its batch's snapshots it is about.
    pub version: u16,
}

impl QueryRow {
    /// As an order, it ends a standing query.
    pub const END: Self = Self {
        at: Point::new(0.0, 0.0),
        extent: Point::new(0.0, 0.0),
        of: InlineStr::NONE,
        kind: InlineStr::NONE,
        k: 0,
        form: QueryForm::CIRCLE,
        version: 0,
    };

    /// Where the question looks.
    #[inline]
    pub fn shape(&self) -> Shape {
        if self.form == QueryForm::BOX {
            Shape::Box(Rect { min: self.at, max: self.extent })
        } else {
            Shape::Circle { centre: self.at, radius: self.extent.x }
        }
    }

    /// The question with its names moved from `from` to `to`.
    #[inline]
    pub fn moved(&self, from: &StringArena, to: &mut StringArena) -> Self {
        Self { of: to.adopt(self.of, from), kind: to.adopt(self.kind, from), ..*self }
    }
}

/// The most versions in a batch.
pub const MAX_VERSIONS: usize = 1 << 14;

/// When the queries of one version are asked.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct VersionTimes {
    /// The time for expiry, or [`Time::END`] for that of the latest update.
    pub now: Time,
    /// The latest time among the updates that this version adds.
    pub latest: Time,
}

/// Queries in columns.
#[derive(Clone, Debug)]
pub struct QueryRows {
    /// The queries.
    pub rows: Vec<QueryRow>,
    /// The long ids and kinds.
    pub arena: StringArena,
    /// The time for expiry in version zero, or [`Time::END`] for that of the latest update, or
    /// [`Time::START`] for that of the queries before.
    pub now: Time,
    /// The versions from one on.
    pub later: Vec<VersionTimes>,
    /// Whether the neighbours' positions are wanted.
    pub wants_positions: bool,
}

flat_fields!(QueryRows { rows, arena, now, later, wants_positions });

impl Default for QueryRows {
    fn default() -> Self {
        let (rows, arena, later) = Default::default();
        Self { rows, arena, now: Time::END, later, wants_positions: false }
    }
}
