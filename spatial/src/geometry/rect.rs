//! Rectangles with sides along the axes.

use std::fmt::Debug;

use bytemuck::{Pod, Zeroable};

use super::min_max::{least, most};
use super::point::Point;
use super::space::{Axis, PLANE_LIMIT, PositionError, Space};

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

    /// The same, where neither crosses the antimeridian.
    #[inline(always)]
    pub(crate) fn overlaps(&self, other: &Self) -> bool {
        let (low, high) = ([self.min, other.min], [other.max, self.max]);
        (0..2).fold(true, |all, n| all & (low[n].x <= high[n].x) & (low[n].y <= high[n].y))
    }

    /// Checks a box. On the sphere, a result with `min.x` above `max.x` crosses the antimeridian.
    pub fn checked(space: Space, min: Point, max: Point) -> Result<Self, PositionError> {
        let corner = |at: Point| Point::checked(space, at.x, at.y);
        let mut rect = Self { min: corner(min)?, max: corner(max)? };
        if min.y > max.y {
            return Err(PositionError::Inverted(Axis::Y));
        }
        match space {
            Space::Plane if min.x > max.x => return Err(PositionError::Inverted(Axis::X)),
            Space::Sphere if max.x - min.x >= 360.0 => (rect.min.x, rect.max.x) = (-180.0, 180.0),
            _ => {}
        }
        Ok(rect)
    }

    /// Every position that `space` has.
    pub fn whole(space: Space) -> Self {
        let (x, y) =
            if space == Space::Sphere { (180.0, 90.0) } else { (PLANE_LIMIT, PLANE_LIMIT) };
        Self { min: Point::new(-x, -y), max: Point::new(x, y) }
    }
}
