//! The two spaces, and why a position can be outside one.

use std::fmt::{self, Debug};

/// Past this, squares of differences would overflow.
pub(super) const PLANE_LIMIT: f64 = 1e150;

/// What coordinates mean.
///
/// ```
/// use nearflow::{Space, Update, Updates};
///
/// let far_north = Update::place("a", 10.0, 95.0);
/// assert!(Updates::new(Space::Plane).push(far_north).is_ok());
/// assert!(Updates::new(Space::Sphere).push(far_north).is_err());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Space {
    /// `x` and `y` in any one unit, with straight-line distances in that unit.
    #[default]
    Plane,
    /// Longitude and latitude in degrees, with great-circle distances in metres.
    Sphere,
}

impl fmt::Display for Space {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Sphere { "sphere (lon, lat)" } else { "plane (x, y)" })
    }
}

/// One of the two coordinates.
///
/// ```
/// use nearflow::{Axis, PositionError};
///
/// assert_eq!(PositionError::Longitude.axis(), Axis::X);
/// assert_eq!(PositionError::Latitude.axis(), Axis::Y);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Axis {
    /// `x`, or longitude.
    #[default]
    X,
    /// `y`, or latitude.
    Y,
}

impl Axis {
    #[inline(always)]
    pub(crate) fn other(self) -> Self {
        if self == Self::X { Self::Y } else { Self::X }
    }
}

/// Why coordinates were refused.
///
/// ```
/// use nearflow::{Axis, InputError, PositionError, Space, Update, Updates};
///
/// let refusal = Updates::new(Space::Plane).push(Update::place("a", 0.0, f64::NAN));
/// assert_eq!(refusal, Err(InputError::Position(PositionError::NotFinite(Axis::Y))));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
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

/// The names of the two coordinates, as files and requests have them.
pub fn axis_names(space: Space) -> [&'static str; 2] {
    if space == Space::Sphere { ["lon", "lat"] } else { ["x", "y"] }
}
