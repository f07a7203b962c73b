//! Measuring from one query.
//!
//! Answers are ranked by [`QueryMetric::distance`] alone. Everything else here only prunes. It
//! works on cheaper *scores* that rise with distance (its square, or its haversine), and errs on
//! the side of keeping an object.

use std::f64::consts::PI;
use std::fmt::Debug;

use super::min_max::{least, most};
use super::point::Point;
use super::rect::Rect;
use super::shape::Shape;
use super::space::Space;
use super::sphere;
use super::sphere::{EARTH_RADIUS_M, METRES_PER_DEGREE, RADIANS_PER_DEGREE};

/// Far more than the rounding of a score, and far less than matters to pruning.
const MARGIN: f64 = 1.0 + 1e-11;
/// Squares below this have lost digits to underflow.
pub(crate) const TINY_SCORE: f64 = 1e-280;
/// Covers the rounding of a difference of longitudes taken across the antimeridian.
const MARGIN_DEGREES: f64 = 1e-12;

/// Distances from a point, or membership of a box.
#[derive(Clone, Copy, Debug)]
pub enum QueryMetric {
    /// From a point of the plane.
    Plane(Point),
    /// From a point of the sphere, with the cosine of its latitude.
    Sphere(Point, f64),
    /// What touches the box is at distance zero, and all else is never in an answer.
    Box(Rect),
}

/// An ellipse in raw coordinates that holds a circle of the space.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Window {
    pub centre: Point,
    /// Differences in x shrink by this before they are compared with `radius`.
    pub scale_x: f64,
    pub radius: f64,
    pub bounds: Rect,
}

impl QueryMetric {
    /// Measures from `centre`.
    #[inline(always)]
    pub fn around(space: Space, centre: Point) -> Self {
        match space {
            Space::Plane => Self::Plane(centre),
            Space::Sphere => Self::Sphere(centre, sphere::cos(centre.y)),
        }
    }

    /// The metric for a shape, and the greatest distance that the shape admits.
    #[inline(always)]
    pub fn of(space: Space, shape: Shape) -> (Self, f64) {
        match shape {
            Shape::Circle { centre, radius } => (Self::around(space, centre), radius),
            Shape::Box(rect) => (Self::Box(rect), 0.0),
        }
    }

    /// The reported distance to `to`. NaN for a point outside a box.
    #[inline]
    pub fn distance(&self, to: Point) -> f64 {
        self.distance_given(to, self.score(to))
    }

    /// [`distance`](Self::distance), for a point whose score is known.
    #[inline(always)]
    pub fn distance_given(&self, to: Point, score: f64) -> f64 {
        match *self {
            Self::Plane(_) if score >= TINY_SCORE => score.sqrt(),
            Self::Plane(from) => libm::hypot(to.x - from.x, to.y - from.y),
            Self::Sphere(..) if score <= 0.5 => sphere::arc_m(score),
            Self::Sphere(from, cos) => {
                // The arcsine loses digits near 1, so far points are measured from the antipode.
                let turn = 180.0 - sphere::turn(to.x, from.x);
                let rest = sphere::haversine(to.y + from.y, turn, cos * sphere::cos(to.y));
                PI * EARTH_RADIUS_M - sphere::arc_m(rest)
            }
            Self::Box(_) => score,
        }
    }

    /// The score of a point.
    #[inline(always)]
    pub fn score(&self, to: Point) -> f64 {
        match *self {
            Self::Plane(from) => {
                let (dx, dy) = (to.x - from.x, to.y - from.y);
                dx * dx + dy * dy
            }
            Self::Sphere(from, cos) => {
                let turn = sphere::turn(to.x, from.x);
                sphere::haversine(to.y - from.y, turn, cos * sphere::cos(to.y))
            }
            Self::Box(rect) if rect.touches(&Rect::at(to)) => 0.0,
            Self::Box(_) => f64::NAN,
        }
    }

    /// A score that nothing within `distance` exceeds. It is finite.
    #[inline(always)]
    pub fn score_limit(&self, distance: f64) -> f64 {
        match self {
            Self::Plane(_) => least(distance * distance * MARGIN + TINY_SCORE, f64::MAX),
            Self::Sphere(..) => {
                let degrees = least(distance / METRES_PER_DEGREE + MARGIN_DEGREES, 180.0);
                sphere::haversine(degrees, 0.0, 0.0) * MARGIN
            }
            Self::Box(_) => 0.0,
        }
    }

    /// MinDist, as a score: nothing in `rect` has a lower one. Infinite for an empty rectangle.
    #[inline(always)]
    pub fn min_dist(&self, rect: &Rect) -> f64 {
        let outside = |value: f64, low: f64, high: f64| most(most(low - value, value - high), 0.0);
        match *self {
            Self::Plane(from) => {
                let dx = outside(from.x, rect.min.x, rect.max.x);
                let dy = outside(from.y, rect.min.y, rect.max.y);
                dx * dx + dy * dy
            }
            _ if rect.is_empty() => f64::INFINITY,
            Self::Sphere(from, cos) => {
                let turn = if outside(from.x, rect.min.x, rect.max.x) == 0.0 {
                    0.0
                } else {
                    least(sphere::turn(from.x, rect.min.x), sphere::turn(from.x, rect.max.x))
                };
                let narrowest = sphere::cos(most(rect.min.y.abs(), rect.max.y.abs()));
                let rise = outside(from.y, rect.min.y, rect.max.y);
                // For a tall rectangle, the distance to the whole meridian is the better bound.
                let across = cos * sphere::sin(least(turn, 90.0));
                let squared = least(across * across, 1.0 - 1e-6);
                let to_meridian = squared / (2.0 * (1.0 + (1.0 - squared).sqrt()));
                most(sphere::haversine(rise, turn, cos * narrowest), to_meridian)
            }
            Self::Box(own) if own.touches(rect) => 0.0,
            Self::Box(_) => f64::INFINITY,
        }
    }

    /// A distance that nothing with a score of at least `min_dist` is below.
    pub fn floor(&self, min_dist: f64) -> f64 {
        let distance = match self {
            Self::Sphere(..) => {
                2.0 * EARTH_RADIUS_M * libm::asin(least(min_dist / MARGIN, 1.0).sqrt()) - 1e-6
            }
            _ => most(min_dist - TINY_SCORE, 0.0).sqrt(),
        };
        most(distance / MARGIN, 0.0)
    }

    /// Whether `rect` may hold something within `distance`.
    #[inline]
    pub fn may_hold(&self, rect: &Rect, distance: f64) -> bool {
        self.min_dist(rect) <= self.score_limit(distance)
    }

    /// A rectangle that holds everything within `distance`, unless that would wrap around the
    /// sphere.
    #[inline]
    pub fn bounds(&self, distance: f64) -> Option<Rect> {
        match *self {
            Self::Box(rect) => (rect.min.x <= rect.max.x).then_some(rect),
            _ => self.window(distance).map(|window| window.bounds),
        }
    }

    /// A rectangle that holds everything within `distance`: a whole band of latitude, if need be.
    pub fn cover(&self, distance: f64) -> Rect {
        let (south, north) = match *self {
            Self::Box(rect) => (rect.min.y, rect.max.y),
            Self::Plane(at) | Self::Sphere(at, _) => {
                (at.y - self.window_radius(distance), at.y + self.window_radius(distance))
            }
        };
        self.bounds(distance).unwrap_or(Rect {
            min: Point::new(f64::NEG_INFINITY, south),
            max: Point::new(f64::INFINITY, north),
        })
    }

    /// A distance in the unit of y, rounded up.
    #[inline(always)]
    pub(crate) fn window_radius(&self, distance: f64) -> f64 {
        match self {
            Self::Sphere(..) => distance * (MARGIN / METRES_PER_DEGREE) + MARGIN_DEGREES,
            _ => distance * MARGIN + 1e-140,
        }
    }

    /// The window around all that is within `distance`, unless that would hold a pole or cross the
    /// antimeridian.
    #[inline(always)]
    pub(crate) fn window(&self, distance: f64) -> Option<Window> {
        let radius = self.window_radius(distance);
        let (centre, scale_x) = match *self {
            Self::Plane(centre) => (centre, 1.0),
            Self::Sphere(centre, cos) => {
                let angle = radius * RADIANS_PER_DEGREE;
                // No latitude in the circle has a smaller cosine than this.
                let narrowest = cos - angle;
                if narrowest <= angle {
                    return None;
                }
                // The sine of half the widest turn is at least this share of its angle.
                let turn = angle / narrowest;
                (centre, (cos * narrowest).sqrt() * (1.0 - turn * turn * (1.0 / 24.0)))
            }
            Self::Box(_) => return None,
        };
        let half_width = radius / scale_x;
        let bounds = Rect {
            min: Point::new(centre.x - half_width, centre.y - radius),
            max: Point::new(centre.x + half_width, centre.y + radius),
        };
        let wraps = matches!(self, Self::Sphere(..)) && centre.x.abs() + half_width >= 180.0;
        (!wraps).then_some(Window { centre, scale_x, radius, bounds })
    }

    /// The distance that one unit of x and of y spans near the centre.
    #[inline(always)]
    pub fn units(&self) -> Point {
        match *self {
            Self::Sphere(_, cos) => Point::new(cos * METRES_PER_DEGREE, METRES_PER_DEGREE),
            _ => Point::new(1.0, 1.0),
        }
    }
}

/// The distance that nearflow reports between two checked positions.
pub fn distance_between(space: Space, a: Point, b: Point) -> f64 {
    QueryMetric::around(space, a).distance(b)
}
