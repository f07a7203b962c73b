//! Positions and distances with the total order that differential needs of its data.

use std::cmp::Ordering;
use std::fmt::{self, Debug};

use serde::{Deserialize, Serialize};

/// A float by its bits, which also cross processes exactly.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
struct TotalFloat(u64);

impl TotalFloat {
    fn new(value: f64) -> Self {
        // Adding zero turns -0 into 0, so that equal numbers have equal bits.
        Self((value + 0.0).to_bits())
    }

    fn get(self) -> f64 {
        f64::from_bits(self.0)
    }
}

impl Ord for TotalFloat {
    fn cmp(&self, other: &Self) -> Ordering {
        self.get().total_cmp(&other.get())
    }
}

impl PartialOrd for TotalFloat {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Debug for TotalFloat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.get().fmt(f)
    }
}

/// A position in a differential collection. Positions are ordered by x, and then by y.
///
/// ```
/// use nearflow::Position;
///
/// let berlin = Position::new(13.405, 52.520);
/// assert_eq!((berlin.x(), berlin.y()), (13.405, 52.520));
/// assert!(Position::new(-0.128, 51.507) < berlin);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Position(TotalFloat, TotalFloat);

impl Position {
    /// Longitude and latitude, on the sphere. The join checks them against its space.
    pub fn new(x: f64, y: f64) -> Self {
        Self(TotalFloat::new(x), TotalFloat::new(y))
    }

    /// Its x, or longitude.
    pub fn x(self) -> f64 {
        self.0.get()
    }

    /// Its y, or latitude.
    pub fn y(self) -> f64 {
        self.1.get()
    }
}

/// A distance in a differential collection: metres on the sphere. The nearer is the lesser.
///
/// ```
/// use nearflow::Distance;
///
/// assert!(Distance::new(2.5) < Distance::new(10.0));
/// assert_eq!(Distance::new(2.5).get(), 2.5);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Distance(TotalFloat);

impl Distance {
    /// From a number.
    pub fn new(distance: f64) -> Self {
        Self(TotalFloat::new(distance))
    }

    /// As a number.
    pub fn get(self) -> f64 {
        self.0.get()
    }
}
