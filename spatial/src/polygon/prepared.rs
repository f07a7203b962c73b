//! A whole polygon, ready for tests.

use super::box_grid::BoxGrid;
use super::part::PolygonPart;
use super::wkb::{Rings, read_wkb};
use crate::geometry::{Point, QueryMetric, Rect, Space};

/// The parts of a polygon, and an index of them.
pub struct PreparedPolygon {
    parts: Vec<PolygonPart>,
    grid: BoxGrid,
    /// The box that a search must read, as [`covering_box`] gives it.
    pub cover: Rect,
}

/// A box of the space around all that a polygon holds, given the bounds of its vertices. It may cross the
/// antimeridian.
pub fn covering_box(mut bounds: Rect, space: Space) -> Rect {
    let (west, east) = (&mut bounds.min.x, &mut bounds.max.x);
    (*west, *east) = match (*west, *east) {
        same if space == Space::Plane => same,
        (west, east) if east - west >= 360.0 => (-180.0, 180.0),
        (west, east) if west > 180.0 => (west - 360.0, east - 360.0),
        (west, east) if east >= 180.0 => (west, east - 360.0),
        (-180.0, east) => (180.0, east),
        same => same,
    };
    bounds
}

impl PreparedPolygon {
    /// From the well-known binary of a polygon that has been checked for the space.
    pub fn new(wkb: &[u8], space: Space) -> Self {
        let all: Vec<Rings> = read_wkb(wkb).expect("the polygon was checked").0;
        let parts = Vec::from_iter(all.iter().map(|rings| PolygonPart::new(rings, space)));
        let mut grid = BoxGrid::default();
        (0..)
            .zip(&parts)
            .for_each(|(number, part)| part.covers().for_each(|cover| grid.insert(cover, number)));
        Self {
            parts,
            grid,
            cover: covering_box(Rect::around(all.into_iter().flatten().flatten()), space),
        }
    }

    /// Whether a checked position is inside, or on the boundary.
    #[inline]
    pub fn holds(&self, at: Point) -> bool {
        if let [only] = &self.parts[..] {
            return only.holds(at);
        }
        let mut is_held = false;
        self.grid.find(at, |part| is_held = is_held || self.parts[part as usize].holds(at));
        is_held
    }

    /// A distance that none of its points is beyond.
    pub fn farthest(&self, metric: &QueryMetric) -> f64 {
        let Rect { min, max } = self.cover;
        let width = max.x - min.x + if min.x > max.x { 360.0 } else { 0.0 };
        let far = metric.distance(min) + (width + (max.y - min.y)) * metric.units().y;
        if far.is_nan() { f64::INFINITY } else { far * (1.0 + 1e-6) }
    }

    /// Whether it shares a point with a rectangle of the plane.
    pub fn touches(&self, rect: &Rect) -> bool {
        self.parts.iter().any(|part| part.touches(rect))
    }
}
