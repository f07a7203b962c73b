//! The PCA step: one rigid rotation, for both sets, onto the axes along which the inner set varies
//! most. Only ordering and pruning use it; reported distances come from the original coordinates.

use std::fmt::Debug;

use crate::geometry::sphere::EARTH_RADIUS_M;
use crate::geometry::{Point, Space, least, most, sphere};

/// A point after the rotation. On the sphere it is a unit vector, so that distances are chords.
pub(super) type Vector = [f64; 3];

const SAMPLE: usize = 1024;
/// Well above the relative rounding of a rotation.
const ROUNDING: f64 = 1e-13;

pub(super) struct Rotation {
    space: Space,
    mean: Vector,
    /// By falling variance.
    axes: [Vector; 3],
}

#[inline]
fn embed(space: Space, at: Point) -> Vector {
    if space != Space::Sphere {
        return [at.x, at.y, 0.0];
    }
    let (across, turn) = (sphere::cos(at.y), at.x.abs());
    let east = sphere::sin(least(turn, 180.0 - turn)).copysign(at.x);
    [across * sphere::sin(90.0 - turn), across * east, sphere::sin(at.y)]
}

impl Rotation {
    pub fn new(space: Space, points: impl ExactSizeIterator<Item = Point>) -> Self {
        let stride = points.len().div_ceil(SAMPLE).max(1);
        let sample: Vec<Vector> = points.step_by(stride).map(|at| embed(space, at)).collect();
        let mean = [0, 1, 2].map(|axis| {
            sample.iter().map(|one| one[axis]).sum::<f64>() / sample.len().max(1) as f64
        });
        let offsets: Vec<Vector> =
            sample.iter().map(|one| [0, 1, 2].map(|axis| one[axis] - mean[axis])).collect();
        // Scaling first keeps the products from overflowing.
        let scale = offsets
            .iter()
            .flatten()
            .fold(f64::MIN_POSITIVE, |scale, offset| most(scale, offset.abs()));
        let moment =
            |a: usize, b: usize| offsets.iter().map(|one| one[a] / scale * (one[b] / scale)).sum();
        Self { space, mean, axes: eigenvectors([0, 1, 2].map(|a| [0, 1, 2].map(|b| moment(a, b)))) }
    }

    #[inline]
    pub fn rotate(&self, at: Point) -> Vector {
        let [x, y, z] = embed(self.space, at);
        let (x, y, z) = (x - self.mean[0], y - self.mean[1], z - self.mean[2]);
        let along = |axis: &Vector| axis[0] * x + axis[1] * y + axis[2] * z;
        [along(&self.axes[0]), along(&self.axes[1]), along(&self.axes[2])]
    }

    /// A squared MinDist that nothing within `distance` of the rotated point `from` exceeds.
    #[inline(always)]
    pub fn score_limit(&self, from: &Vector, distance: f64) -> f64 {
        // A chord is never longer than its arc.
        let (length, size) = if self.space == Space::Sphere {
            (distance / EARTH_RADIUS_M, 1.0)
        } else {
            (distance, 1e-130)
        };
        let slack = ROUNDING * (size + length + from[0].abs() + from[1].abs() + from[2].abs());
        (length + slack) * (length + slack)
    }
}

/// Jacobi's method. Its result is a product of rotations, so it is rigid however well it converges.
fn eigenvectors(mut matrix: [Vector; 3]) -> [Vector; 3] {
    let mut axes = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]];
    for (p, q) in [(0, 1), (0, 2), (1, 2)].into_iter().cycle().take(18) {
        if matrix[p][q] == 0.0 {
            continue;
        }
        let (sin, cos) = (0.5 * (2.0 * matrix[p][q]).atan2(matrix[p][p] - matrix[q][q])).sin_cos();
        let turn = |a: f64, b: f64| (cos * a + sin * b, cos * b - sin * a);
        for other in 0..3 {
            (axes[p][other], axes[q][other]) = turn(axes[p][other], axes[q][other]);
            (matrix[p][other], matrix[q][other]) = turn(matrix[p][other], matrix[q][other]);
        }
        for row in &mut matrix {
            (row[p], row[q]) = turn(row[p], row[q]);
        }
    }
    let mut order = [0, 1, 2];
    order.sort_by(|&a, &b| matrix[b][b].total_cmp(&matrix[a][a]));
    order.map(|axis| axes[axis])
}

/// A bounding box after the rotation.
#[derive(Clone, Copy, Debug)]
pub(super) struct RotatedBounds {
    pub min: Vector,
    pub max: Vector,
}

impl RotatedBounds {
    pub const EMPTY: Self = Self { min: [f64::INFINITY; 3], max: [f64::NEG_INFINITY; 3] };

    #[inline(always)]
    pub fn at(point: Vector) -> Self {
        Self { min: point, max: point }
    }

    #[inline(always)]
    pub fn union(mut self, other: Self) -> Self {
        for axis in 0..3 {
            self.min[axis] = least(self.min[axis], other.min[axis]);
            self.max[axis] = most(self.max[axis], other.max[axis]);
        }
        self
    }

    /// How far apart the two are along one axis.
    #[inline(always)]
    pub fn gap(&self, other: &Self, axis: usize) -> f64 {
        most(most(self.min[axis] - other.max[axis], other.min[axis] - self.max[axis]), 0.0)
    }

    /// MinDist, squared.
    #[inline(always)]
    pub fn min_dist(&self, other: &Self) -> f64 {
        let mut sum = 0.0;
        for axis in 0..3 {
            let gap = self.gap(other, axis);
            sum += gap * gap;
        }
        sum
    }

    /// Whether they share a point. A MinDist of zero could be a square that has underflowed.
    #[inline(always)]
    pub fn touches(&self, other: &Self) -> bool {
        (0..3).fold(true, |all, axis| all & (self.gap(other, axis) == 0.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_diagonal_road_is_turned_onto_the_first_axis_and_keeps_its_length() {
        let road = (0..100).map(|step| Point::new(3.0 * f64::from(step), 4.0 * f64::from(step)));
        let rotation = Rotation::new(Space::Plane, road);
        let (start, end) =
            (rotation.rotate(Point::new(0.0, 0.0)), rotation.rotate(Point::new(30.0, 40.0)));
        assert!(
            ((end[0] - start[0]).abs() - 50.0).abs() < 1e-12 && end[1].abs() < 1e-12,
            "{start:?} {end:?}"
        );
    }
}
