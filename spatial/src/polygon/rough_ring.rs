//! A small ring in one cache line, whose edges are all tested at once.
//!
//! Its vertices are rounded to *steps*, 255 of which span its bounds. That moves no point of an edge by more
//! than half a step along either axis. So a point that is further from every rounded edge is on the same side
//! of both rings.

use fearless_simd::{Simd, f32x16, prelude::*};

use super::part::PolygonPart;
use crate::geometry::{Point, Rect};

const MOST_VERTICES: usize = 16;
/// Half a step, and far more than 32-bit arithmetic adds to it.
const MARGIN: f32 = 0.51;

/// A polygon of at most 15 edges and no holes, rounded.
#[derive(Clone, Copy, Default)]
pub struct RoughRing {
    origin: Point,
    /// The steps a unit, by axis.
    scales: [f32; 2],
    /// By axis. The first vertex also fills the end.
    steps: [[u8; MOST_VERTICES]; 2],
}

impl RoughRing {
    /// None if the polygon does not fit.
    pub fn of(polygon: &PolygonPart) -> Option<Self> {
        let vertices = polygon.vertices();
        if vertices.len() > MOST_VERTICES
            || polygon.wraps()
            || !vertices.iter().all(|at| at.exists())
        {
            return None;
        }
        let Rect { min, max } = Rect::around(vertices.iter().copied());
        let scales = [max.x - min.x, max.y - min.y].map(|side| (f64::from(u8::MAX) / side) as f32);
        let mut ring = Self { origin: min, scales, steps: [[0; _]; _] };
        for lane in 0..MOST_VERTICES {
            let [x, y] = ring.in_steps(*vertices.get(lane).or(vertices.first())?);
            (ring.steps[0][lane], ring.steps[1][lane]) = (x.round() as u8, y.round() as u8);
        }
        scales.iter().all(|scale| scale.is_normal()).then_some(ring)
    }

    #[inline(always)]
    fn in_steps(&self, Point { x, y }: Point) -> [f32; 2] {
        let [across, up] = self.scales;
        [
            ((x - self.origin.x) * f64::from(across)) as f32,
            ((y - self.origin.y) * f64::from(up)) as f32,
        ]
    }

    /// Both ends of each edge along an axis.
    #[inline(always)]
    fn ends<S: Simd>(&self, simd: S, axis: usize) -> [f32x16<S>; 2] {
        let (steps, mut ends) = (&self.steps[axis], [[0.0; MOST_VERTICES]; 2]);
        let next = u128::from_le_bytes(*steps).rotate_right(u8::BITS).to_le_bytes();
        for lane in 0..MOST_VERTICES {
            (ends[0][lane], ends[1][lane]) = (steps[lane].into(), next[lane].into());
        }
        [f32x16::from_slice(simd, &ends[0]), f32x16::from_slice(simd, &ends[1])]
    }

    /// [`PolygonPart::holds`], unless the point is too near an edge to tell.
    #[inline(always)]
    pub fn holds<S: Simd>(&self, simd: S, at: Point) -> Option<bool> {
        let ([x, y], [from_x, to_x], [from_y, to_y]) =
            (self.in_steps(at), self.ends(simd, 0), self.ends(simd, 1));
        let (dx, dy) = (to_x - from_x, to_y - from_y);
        let side = dy * (from_x - x) - dx * (from_y - y);
        let is_beside = |from: f32x16<S>, to: f32x16<S>, own: f32| {
            from.min(to).simd_le(own + MARGIN) & from.max(to).simd_ge(own - MARGIN)
        };
        let is_near = side.abs().simd_le((dx.abs() + dy.abs()) * MARGIN)
            & is_beside(from_x, to_x, x)
            & is_beside(from_y, to_y, y);
        // These edges cross the ray toward greater x.
        let crosses = (from_y.simd_gt(y) ^ to_y.simd_gt(y)) & (side * dy).simd_gt(0.0);
        (is_near.to_bitmask() == 0).then_some(crosses.to_bitmask().count_ones() % 2 == 1)
    }
}
