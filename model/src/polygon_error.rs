//! Why a polygon is refused.

use std::fmt::{self, Debug};

use nearflow_spatial::PositionError;

/// The most vertices in a polygon, over all its rings.
pub const MAX_VERTICES: usize = 400_000;

/// What is wrong with a polygon, and where.
///
/// ```
/// use nearflow::Polygon;
///
/// let refusal = "POLYGON ((0 0, 4 0, 4 4, 0 4))".parse::<Polygon>().unwrap_err();
/// assert_eq!(refusal.to_string(), "part 1, ring 1: the ring is not closed; its last vertex must be its first");
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PolygonError {
    /// The part, the ring and the vertex, each from 1, or zero if the fault is not in one.
    pub(crate) place: [u32; 3],
    pub(crate) fault: PolygonFault,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum PolygonFault {
    #[error("this is not a POLYGON or a MULTIPOLYGON in well-known text: {0}")]
    Text(&'static str),
    #[error("the polygon is empty")]
    Empty,
    #[error("a polygon may have at most {MAX_VERTICES} vertices")]
    TooLarge,
    #[error("a ring needs at least four vertices, counting its first twice")]
    ShortRing,
    #[error("the ring is not closed; its last vertex must be its first")]
    OpenRing,
    #[error(transparent)]
    Position(PositionError),
}

impl From<PolygonFault> for PolygonError {
    fn from(fault: PolygonFault) -> Self {
        Self { place: [0; 3], fault }
    }
}

impl fmt::Display for PolygonError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.place {
            [0, ..] => {}
            [part, ring, 0] => write!(f, "part {part}, ring {ring}: ")?,
            [part, ring, vertex] => write!(f, "part {part}, ring {ring}, vertex {vertex}: ")?,
        }
        write!(f, "{}", self.fault)
    }
}

impl std::error::Error for PolygonError {}
