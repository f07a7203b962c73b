//! The two spaces, and points and rectangles in them.

use std::fmt;

use bytemuck::{Pod, Zeroable};

/// Past this, squares of differences would overflow.
const PLANE_LIMIT: f64 = 1e150;

/// What coordinates mean.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Space {
    /// `x` and `y` in any one unit, with straight-line distances in that unit.
    #[default]
    Plane,
    /// Longitude and latitude in degrees, with great-circle distances in metres.
    Sphere,
}

/// Why coordinates were refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PositionError {
    /// A coordinate is infinite or not a number.
    #[error("a coordinate must be a finite number")]
    NotFinite(Axis),
    /// A plane coordinate is past 1e150 in magnitude.
    #[error("a coordinate must be at most 1e150 in magnitude")]
    TooLarge(Axis),
    /// The longitude is outside -180 to 360.
    #[error("a longitude must be from -180 to 360")]
    Longitude,
    /// The latitude is outside -90 to 90.
    #[error("a latitude must be from -90 to 90; longitude and latitude may be swapped")]
    Latitude,
    /// A rectangle's minimum is above its maximum.
    #[error("the minimum is above the maximum")]
    Inverted(Axis),
}

impl PositionError {
    /// The coordinate at fault.
    pub fn axis(self) -> Axis {
        match self {
            Self::NotFinite(axis) | Self::TooLarge(axis) | Self::Inverted(axis) => axis,
            Self::Longitude => Axis::X,
            Self::Latitude => Axis::Y,
        }
    }
}

impl Space {
    /// Checks a position, and brings its longitude into -180 to 180.
    #[doc(hidden)]
    #[inline]
    pub fn point(self, x: f64, y: f64) -> Result<Point, PositionError> {
        for (value, axis) in [(x, Axis::X), (y, Axis::Y)] {
            if !value.is_finite() {
                return Err(PositionError::NotFinite(axis));
            }
        }
        let x = match self {
            Self::Plane if x.abs() > PLANE_LIMIT => return Err(PositionError::TooLarge(Axis::X)),
            Self::Plane if y.abs() > PLANE_LIMIT => return Err(PositionError::TooLarge(Axis::Y)),
            Self::Sphere if y.abs() > 90.0 => return Err(PositionError::Latitude),
            Self::Sphere if !(-180.0..=360.0).contains(&x) => return Err(PositionError::Longitude),
            Self::Sphere if x > 180.0 => x - 360.0,
            _ => x,
        };
        // Adding zero turns -0 into 0, so that equal positions have equal bits.
        Ok(Point::new(x + 0.0, y + 0.0))
    }

    /// Checks a box. On the sphere, a result with `min.x` above `max.x` crosses the antimeridian.
    #[doc(hidden)]
    pub fn rect(self, min: Point, max: Point) -> Result<Rect, PositionError> {
        let mut rect = Rect { min: self.point(min.x, min.y)?, max: self.point(max.x, max.y)? };
        if min.y > max.y {
            return Err(PositionError::Inverted(Axis::Y));
        }
        match self {
            Self::Plane if min.x > max.x => return Err(PositionError::Inverted(Axis::X)),
            Self::Sphere if max.x - min.x >= 360.0 => (rect.min.x, rect.max.x) = (-180.0, 180.0),
            _ => {}
        }
        Ok(rect)
    }

    /// Every position that the space has.
    #[doc(hidden)]
    pub fn extent(self) -> Rect {
        let (x, y) = if self == Self::Sphere { (180.0, 90.0) } else { (PLANE_LIMIT, PLANE_LIMIT) };
        Rect { min: Point::new(-x, -y), max: Point::new(x, y) }
    }

    /// The names of the two coordinates.
    #[doc(hidden)]
    pub fn axis_names(self) -> [&'static str; 2] {
        if self == Self::Sphere { ["lon", "lat"] } else { ["x", "y"] }
    }
}

impl fmt::Display for Space {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Sphere { "sphere (lon, lat)" } else { "plane (x, y)" })
    }
}

/// A position: longitude and latitude on the sphere.
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct Point {
    /// The first coordinate.
    pub x: f64,
    /// The second coordinate.
    pub y: f64,
}

impl Point {
    /// Stands for no position at all.
    pub const NOWHERE: Self = Self::new(f64::NAN, f64::NAN);

    /// A point from its coordinates.
    #[inline]
    pub const fn new(x: f64, y: f64) -> Self {
        Self { x, y }
    }

    /// Whether this is a position, and not [`NOWHERE`](Self::NOWHERE).
    #[inline]
    pub fn exists(self) -> bool {
        !self.x.is_nan()
    }
}

/// One of the two coordinates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Axis {
    /// `x`, or longitude.
    #[default]
    X,
    /// `y`, or latitude.
    Y,
}

impl Axis {
    /// The place of `point` in the order along this axis.
    #[doc(hidden)]
    #[inline]
    pub fn key(self, point: Point) -> AxisKey {
        match self {
            Self::X => AxisKey { major: point.x, minor: point.y },
            Self::Y => AxisKey { major: point.y, minor: point.x },
        }
    }

    /// The inverse of [`key`](Self::key).
    #[doc(hidden)]
    #[inline]
    pub fn point(self, major: f64, minor: f64) -> Point {
        match self {
            Self::X => Point::new(major, minor),
            Self::Y => Point::new(minor, major),
        }
    }
}

/// A position ordered along one axis. The other breaks ties, so that a cut can pass between
/// objects that share a coordinate.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd, Pod, Zeroable)]
#[repr(C)]
pub struct AxisKey {
    /// The coordinate along the axis.
    pub major: f64,
    /// The other coordinate.
    pub minor: f64,
}

impl AxisKey {
    /// Below every position.
    pub const MIN: Self = Self { major: f64::NEG_INFINITY, minor: f64::NEG_INFINITY };
    /// Above every position.
    pub const MAX: Self = Self { major: f64::INFINITY, minor: f64::INFINITY };

    /// The least key above this one.
    pub fn next(self) -> Self {
        Self { major: self.major, minor: self.minor.next_up() }
    }

    /// The total order of keys that hold no NaN.
    #[inline]
    pub fn order(&self, other: &Self) -> std::cmp::Ordering {
        self.partial_cmp(other).unwrap_or(std::cmp::Ordering::Equal)
    }

    /// `<=` without short cuts, and so without a branch.
    #[inline(always)]
    pub(crate) fn is_at_most(self, other: Self) -> bool {
        (self.major < other.major) | (self.major == other.major) & (self.minor <= other.minor)
    }

    /// The last of the ascending `lows` that is at most this key. The first must be.
    #[inline]
    pub fn locate(self, lows: &[AxisKey]) -> usize {
        lows.partition_point(|low| low.is_at_most(self)) - 1
    }
}

/// A closed rectangle.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct Rect {
    /// The corner with the least coordinates.
    pub min: Point,
    /// The corner with the greatest coordinates.
    pub max: Point,
}

impl Default for Rect {
    fn default() -> Self {
        Self::EMPTY
    }
}

impl Rect {
    /// Holds nothing, and leaves any rectangle unchanged in a union.
    pub const EMPTY: Self = Self {
        min: Point::new(f64::INFINITY, f64::INFINITY),
        max: Point::new(f64::NEG_INFINITY, f64::NEG_INFINITY),
    };

    /// The rectangle of one point.
    #[inline]
    pub fn at(point: Point) -> Self {
        Self { min: point, max: point }
    }

    /// The least rectangle that holds `points`.
    pub fn around(points: impl IntoIterator<Item = Point>) -> Self {
        points.into_iter().fold(Self::EMPTY, |all, point| all.union(Self::at(point)))
    }

    /// Whether it holds nothing.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.min.y > self.max.y
    }

    /// The least rectangle that holds both.
    #[inline]
    pub fn union(self, other: Self) -> Self {
        Self {
            min: Point::new(least(self.min.x, other.min.x), least(self.min.y, other.min.y)),
            max: Point::new(most(self.max.x, other.max.x), most(self.max.y, other.max.y)),
        }
    }

    /// Its point nearest to `to`, on the plane.
    #[inline]
    pub fn nearest(&self, to: Point) -> Point {
        Point::new(
            least(most(to.x, self.min.x), self.max.x),
            least(most(to.y, self.min.y), self.max.y),
        )
    }

    /// What both hold.
    pub fn intersection(self, other: Self) -> Self {
        let min = Point::new(most(self.min.x, other.min.x), most(self.min.y, other.min.y));
        let max = Point::new(least(self.max.x, other.max.x), least(self.max.y, other.max.y));
        if min.x <= max.x && min.y <= max.y { Self { min, max } } else { Self::EMPTY }
    }

    /// Whether it shares a point with `other`. Only `self` may cross the antimeridian.
    #[inline(always)]
    pub fn touches(&self, other: &Self) -> bool {
        let (east, west) = (other.max.x >= self.min.x, other.min.x <= self.max.x);
        let across = if self.min.x <= self.max.x { east & west } else { east | west };
        across & (other.max.y >= self.min.y) & (other.min.y <= self.max.y)
    }
}

/// Where a search looks.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shape {
    /// Around a point.
    Circle {
        /// The point that distances are taken from.
        centre: Point,
        /// The greatest distance, which may be infinite.
        radius: f64,
    },
    /// In a closed box.
    Box(Rect),
}

impl Shape {
    /// A point of the shape, by which searches are routed and sorted.
    #[inline]
    pub fn anchor(&self) -> Point {
        match *self {
            Self::Circle { centre, .. } => centre,
            Self::Box(rect) => rect.min,
        }
    }
}

/// `f64::min` without its care for NaN, which costs two more instructions.
#[inline(always)]
pub(crate) fn least(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

/// `f64::max` without its care for NaN.
#[inline(always)]
pub(crate) fn most(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

/// The least and greatest of `values`.
pub(crate) fn range(values: &[f64]) -> (f64, f64) {
    // Separate lanes let the compiler use vector instructions.
    let (mut lows, mut highs) = ([f64::INFINITY; 8], [f64::NEG_INFINITY; 8]);
    let (blocks, rest) = values.as_chunks::<8>();
    for block in blocks {
        for lane in 0..8 {
            lows[lane] = least(lows[lane], block[lane]);
            highs[lane] = most(highs[lane], block[lane]);
        }
    }
    let low = lows.iter().chain(rest).fold(f64::INFINITY, |a, &b| least(a, b));
    (low, highs.iter().chain(rest).fold(f64::NEG_INFINITY, |a, &b| most(a, b)))
}
