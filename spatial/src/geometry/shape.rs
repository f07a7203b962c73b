//! The region that a search looks in.

use std::fmt::Debug;

use super::point::Point;
use super::rect::Rect;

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
