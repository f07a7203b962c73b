//! One part of a polygon: an outer ring and its holes.

use std::cell::{Cell, OnceCell};

use prefetch_index::prefetch_index;

use super::edge::{ShiftedPoint, is_clearly_enclosed, meets};
use super::raster::Raster;
use super::wkb::Rings;
use crate::geometry::{Point, Rect, Space};

/// With no more vertices than this, reading them all is as fast as a raster.
const FEW_VERTICES: usize = 16;
/// Making a raster costs about as much as this many tests without one.
const TESTS_A_RASTER: u8 = 32;

/// Closed rings, ready for exact tests. Once it has had many, a test takes about constant time.
pub struct PolygonPart {
    bounds: Rect,
    /// The rings end to end, with a point that is nowhere between them.
    vertices: Box<[Point]>,
    /// Whether it reaches the antimeridian, where a place has two longitudes.
    wraps: bool,
    tests: Cell<u8>,
    raster: OnceCell<Box<Raster>>,
}

impl PolygonPart {
    /// From rings that have been checked for the space.
    pub fn new(rings: &Rings, space: Space) -> Self {
        let bounds = Rect::around(rings.iter().flatten().copied());
        let wraps = space == Space::Sphere && (bounds.min.x <= -180.0 || bounds.max.x >= 180.0);
        let vertices = rings.join(&Point::NOWHERE).into();
        Self { bounds, vertices, wraps, tests: Cell::new(0), raster: OnceCell::new() }
    }

    /// Rectangles that between them have every position that it holds.
    pub fn covers(&self) -> impl Iterator<Item = Rect> + use<> {
        let (Rect { min, max }, wraps) = (self.bounds, self.wraps);
        let shifted = move |by: f64| {
            let own =
                Rect { min: Point::new(min.x + by, min.y), max: Point::new(max.x + by, max.y) };
            if wraps { own.intersection(Rect::whole(Space::Sphere)) } else { own }
        };
        [0.0, -360.0, 360.0]
            .into_iter()
            .take(if wraps { 3 } else { 1 })
            .map(shifted)
            .filter(|cover| !cover.is_empty())
    }

    /// Whether it reaches the antimeridian.
    pub fn wraps(&self) -> bool {
        self.wraps
    }

    pub(super) fn vertices(&self) -> &[Point] {
        &self.vertices
    }

    /// Starts to load what [`holds`](Self::holds) will read first.
    #[inline(always)]
    pub fn prefetch(&self, at: Point) {
        match self.raster.get() {
            Some(raster) => raster.prefetch(ShiftedPoint { at, shift: 0.0 }),
            None => [0, 4, self.vertices.len() - 1]
                .into_iter()
                .for_each(|own| prefetch_index(&self.vertices, own)),
        }
    }

    /// Whether a checked position is inside, or on a ring.
    #[inline]
    pub fn holds(&self, at: Point) -> bool {
        self.encloses(ShiftedPoint { at, shift: 0.0 })
            || self.wraps && self.holds_by_other_longitude(at)
    }

    #[inline(never)]
    fn holds_by_other_longitude(&self, at: Point) -> bool {
        self.encloses(ShiftedPoint { at, shift: 360.0 })
            || at.x == 180.0
                && self.encloses(ShiftedPoint { at: Point::new(-180.0, at.y), shift: 0.0 })
    }

    #[inline(always)]
    fn encloses(&self, point: ShiftedPoint) -> bool {
        let (Rect { min, max }, Point { x, y }) = (self.bounds, point.at);
        let is_near = (point.unshifted(min.x) <= x)
            & (x <= point.unshifted(max.x))
            & (min.y <= y)
            & (y <= max.y);
        is_near
            && match self.raster.get() {
                Some(raster) => raster.holds(&self.vertices, point),
                None => self.test_every_edge(point),
            }
    }

    #[inline(never)]
    fn test_every_edge(&self, point: ShiftedPoint) -> bool {
        if self.vertices.len() <= FEW_VERTICES
            && point.shift == 0.0
            && let Some(is_enclosed) = is_clearly_enclosed(point.at, self.edges())
        {
            return is_enclosed;
        }
        if self.vertices.len() > FEW_VERTICES
            && self.tests.replace(self.tests.get() + 1) == TESTS_A_RASTER
        {
            self.raster.get_or_init(|| Box::new(Raster::new(&self.vertices, self.bounds)));
        }
        point.is_enclosed(self.edges())
    }

    #[inline(always)]
    fn edges(&self) -> impl Iterator<Item = [Point; 2]> {
        self.vertices.windows(2).map(|ends| [ends[0], ends[1]])
    }

    /// Whether it shares a point with a rectangle of the plane.
    pub fn touches(&self, rect: &Rect) -> bool {
        rect.touches(&self.bounds)
            && (self.holds(rect.min) || self.edges().any(|edge| meets(edge, rect)))
    }
}
