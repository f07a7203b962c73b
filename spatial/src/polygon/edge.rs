//! Exact tests of one edge, by Shewchuk's adaptive predicates.

use robust::{Coord, Coord3D, orient2d, orient3d};

use crate::geometry::{Point, Rect};

/// A point whose x is larger by `shift`. That sum would be rounded, so it is never formed.
#[derive(Clone, Copy)]
pub(super) struct ShiftedPoint {
    pub at: Point,
    /// Zero, or 360 for a longitude.
    pub shift: f64,
}

impl ShiftedPoint {
    /// A vertex's x, as it compares with that of `at`. From 180 on the difference is exact, and below that it
    /// stays less than any longitude.
    #[inline(always)]
    pub fn unshifted(self, x: f64) -> f64 {
        x - self.shift
    }

    /// Above zero if it is left of the line from `a` to `b`, and zero if it is on it.
    #[inline]
    fn side(self, a: Point, b: Point) -> f64 {
        let flat = |Point { x, y }: Point| Coord { x, y };
        if self.shift == 0.0 {
            return orient2d(flat(a), flat(b), flat(self.at));
        }
        // It is the midpoint of two points whose coordinates are exact, one above the plane and one below.
        let lifted = |x: f64, y: f64, z: f64| Coord3D { x, y, z };
        let (above, below) =
            (lifted(2.0 * self.at.x, self.at.y, 1.0), lifted(2.0 * self.shift, self.at.y, -1.0));
        orient3d(lifted(a.x, a.y, 0.0), lifted(b.x, b.y, 0.0), above, below)
    }

    /// Whether it is on an edge, or its ray toward greater x crosses an odd number of them. An edge with an
    /// end that is nowhere does not count.
    #[inline(always)]
    pub fn is_enclosed(self, edges: impl Iterator<Item = [Point; 2]>) -> bool {
        let (Point { x, y }, mut is_odd) = (self.at, false);
        for [a, b] in edges {
            if !((a.y <= y) & (y <= b.y) | (b.y <= y) & (y <= a.y)) {
                continue;
            }
            let (straddles, ends) = ((a.y > y) != (b.y > y), [a.x, b.x].map(|x| self.unshifted(x)));
            if (x < ends[0]) & (x < ends[1]) {
                is_odd ^= straddles;
            } else if (x <= ends[0]) | (x <= ends[1]) {
                let side = self.side(a, b);
                if side == 0.0 {
                    return true;
                }
                is_odd ^= straddles & ((side > 0.0) == (b.y > a.y));
            }
        }
        is_odd
    }
}

/// [`is_enclosed`](ShiftedPoint::is_enclosed) without a branch, for a few edges. None if rounding could matter.
#[inline(always)]
pub(super) fn is_clearly_enclosed(
    Point { x, y }: Point,
    edges: impl Iterator<Item = [Point; 2]>,
) -> Option<bool> {
    let (mut is_odd, mut is_close) = (false, false);
    for [a, b] in edges {
        let (left, right) = ((a.x - x) * (b.y - y), (a.y - y) * (b.x - x));
        let is_level = (a.y <= y) & (y <= b.y) | (b.y <= y) & (y <= a.y);
        // This is three times Shewchuk's bound, with room for underflow.
        is_close |=
            is_level & ((left - right).abs() <= 1e-15 * (left.abs() + right.abs()) + 1e-290);
        is_odd ^= is_level & ((a.y > y) != (b.y > y)) & ((left > right) == (b.y > a.y));
    }
    (!is_close).then_some(is_odd)
}

/// Whether an edge shares a point with a rectangle.
pub(super) fn meets([a, b]: [Point; 2], rect @ &Rect { min, max }: &Rect) -> bool {
    a.exists() && b.exists() && rect.touches(&Rect::around([a, b])) && {
        let corners = [min, max, Point::new(min.x, max.y), Point::new(max.x, min.y)];
        let sides = corners.map(|at| ShiftedPoint { at, shift: 0.0 }.side(a, b));
        sides.iter().any(|&side| side <= 0.0) && sides.iter().any(|&side| side >= 0.0)
    }
}
