//! Positions.

use std::fmt::Debug;

use bytemuck::{Pod, Zeroable};

use super::axis_key::AxisKey;
use super::space::{Axis, PLANE_LIMIT, PositionError, Space};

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

    /// Checks a position, and brings a longitude into -180 to 180.
    #[inline]
    pub fn checked(space: Space, x: f64, y: f64) -> Result<Self, PositionError> {
        for (value, axis) in [(x, Axis::X), (y, Axis::Y)] {
            if !value.is_finite() {
                return Err(PositionError::NotFinite(axis));
            }
        }
        let x = match space {
            Space::Plane if x.abs() > PLANE_LIMIT => return Err(PositionError::TooLarge(Axis::X)),
            Space::Plane if y.abs() > PLANE_LIMIT => return Err(PositionError::TooLarge(Axis::Y)),
            Space::Sphere if y.abs() > 90.0 => return Err(PositionError::Latitude),
            Space::Sphere if !(-180.0..=360.0).contains(&x) => {
                return Err(PositionError::Longitude);
            }
            Space::Sphere if x > 180.0 => x - 360.0,
            _ => x,
        };
        // Adding zero turns -0 into 0, so that equal positions have equal bits.
        Ok(Self::new(x + 0.0, y + 0.0))
    }

    /// Its key in the order along `axis`.
    #[inline]
    pub fn key(self, axis: Axis) -> AxisKey {
        match axis {
            Axis::X => AxisKey { major: self.x, minor: self.y },
            Axis::Y => AxisKey { major: self.y, minor: self.x },
        }
    }

    /// Its coordinate on `axis`.
    #[inline(always)]
    pub(crate) fn on(&self, axis: Axis) -> f64 {
        bytemuck::cast_ref::<_, [f64; 2]>(self)[axis as usize]
    }

    /// The inverse of [`key`](Self::key).
    #[inline]
    pub fn along(axis: Axis, major: f64, minor: f64) -> Self {
        match axis {
            Axis::X => Self::new(major, minor),
            Axis::Y => Self::new(minor, major),
        }
    }
}
