//! A square grid over where the objects are. Its outer cells reach to the ends of the space.

use std::collections::HashMap;
use std::fmt::Debug;

use super::hilbert::hilbert;
use super::quad::{GridCell, MOST_ORDER, Quad};
use crate::geometry::{Point, Rect, Space};

/// The objects that an average cell should hold, and the most that an average object's should.
const USUAL: f64 = 16.0;
const CROWDED: f64 = 256.0;
/// A histogram has 2 to this power buckets along each side.
const BUCKET_ORDER: u32 = 4;

/// Where the cells are.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Grid {
    /// The space.
    pub space: Space,
    origin: Point,
    /// The side of a cell, in the unit of the coordinates.
    pub size: f64,
    /// There are 2 to this power cells along each side.
    pub order: u32,
}

impl Grid {
    /// One cell that holds everything.
    pub fn single(space: Space) -> Self {
        Self { space, origin: Point::default(), size: 1.0, order: 0 }
    }

    /// A grid for about `objects` objects like those of `sample`, whose sides average `extent`.
    pub fn fitted(space: Space, sample: &[Point], objects: f64, extent: f64) -> Self {
        // A stray object must not stretch the grid for all the others.
        let range = |of: fn(&Point) -> f64| {
            let mut values: Vec<f64> = sample.iter().map(of).collect();
            values.sort_unstable_by(f64::total_cmp);
            let cut = values.len() / 200;
            values.get(cut).map_or((0.0, 0.0), |&low| (low, values[values.len() - 1 - cut] - low))
        };
        let ((x, width), (y, height)) = (range(|at| at.x), range(|at| at.y));
        let side = 1.02 * width.max(height);
        if side < 1e-100 {
            return Self::single(space);
        }
        let with = |order: u32| Self {
            space,
            origin: Point::new(x - 0.01 * side, y - 0.01 * side),
            size: side / f64::from(1 << order),
            order,
        };
        // Cells smaller than the rectangles would only hold more copies of each.
        let most = ((side / extent).log2().min(objects.log2() / 2.0 + 1.0) as u32).min(MOST_ORDER);
        let mut order = (((objects / USUAL).log2() / 2.0).round() as u32).min(most);
        while order < most && with(order).crowding(sample) * objects > CROWDED {
            order += 1;
        }
        with(order)
    }

    /// The chance that two objects share a cell.
    fn crowding(&self, sample: &[Point]) -> f64 {
        let mut counts: HashMap<GridCell, usize> = HashMap::new();
        sample.iter().for_each(|&at| *counts.entry(self.cell(at)).or_default() += 1);
        counts.values().map(|count| count * (count - 1)).sum::<usize>() as f64
            / (sample.len() * sample.len()).max(1) as f64
    }

    /// Whether `fitted` is so unlike this grid that moving the objects to it is worthwhile.
    pub fn is_outgrown_by(&self, fitted: &Self) -> bool {
        let side = fitted.size * f64::from(fitted.side());
        let shift =
            (self.origin.x - fitted.origin.x).abs().max((self.origin.y - fitted.origin.y).abs());
        let is_alike = (0.45..1.6).contains(&(self.size / fitted.size))
            && self.size * f64::from(self.side()) > 0.85 * side
            && shift < 0.15 * side;
        self != fitted && (!is_alike || self.order == 0 && fitted.order > 0)
    }

    /// The cells along each side.
    #[inline]
    pub fn side(&self) -> u32 {
        1 << self.order
    }

    /// The quad of all cells.
    pub fn whole(&self) -> Quad {
        Quad { level: self.order, at: [0, 0] }
    }

    /// The histogram bucket that holds `cell`.
    #[inline]
    pub fn bucket(&self, cell: GridCell) -> Quad {
        Quad::around(cell, self.order.saturating_sub(BUCKET_ORDER))
    }

    /// The cell that holds a point.
    #[inline]
    pub fn cell(&self, at: Point) -> GridCell {
        [at.x - self.origin.x, at.y - self.origin.y]
            .map(|offset| ((offset / self.size) as u32).min(self.side() - 1))
    }

    /// The least and greatest cell that a rectangle touches.
    #[inline]
    pub fn cells(&self, rect: &Rect) -> [GridCell; 2] {
        [self.cell(rect.min), self.cell(rect.max)]
    }

    /// A rectangle that holds every point of a quad, whatever the rounding of [`cell`](Self::cell).
    #[inline]
    pub fn rect(&self, quad: Quad) -> Rect {
        let ([low, high], all) = (quad.corners(), Rect::whole(self.space));
        let edge = |origin: f64, line: u32, outward: f64, end: f64| {
            let offset = f64::from(line) * self.size;
            let value = origin + offset + outward * 1e-14 * (origin.abs() + offset);
            if line == 0 || line == self.side() { end } else { value.clamp(-end.abs(), end.abs()) }
        };
        Rect {
            min: Point::new(
                edge(self.origin.x, low[0], -1.0, all.min.x),
                edge(self.origin.y, low[1], -1.0, all.min.y),
            ),
            max: Point::new(
                edge(self.origin.x, high[0] + 1, 1.0, all.max.x),
                edge(self.origin.y, high[1] + 1, 1.0, all.max.y),
            ),
        }
    }

    /// A cell's key along the Hilbert curve.
    #[inline]
    pub fn hilbert(&self, cell: GridCell) -> u32 {
        hilbert(self.order, cell)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_curve_visits_every_cell_once_by_single_steps() {
        let grid = Grid { order: 4, ..Grid::single(Space::Plane) };
        let mut cells: Vec<GridCell> = (0..16).flat_map(|x| (0..16).map(move |y| [x, y])).collect();
        cells.sort_by_key(|&cell| grid.hilbert(cell));
        assert!(cells.iter().map(|&cell| grid.hilbert(cell)).eq(0..256));
        assert!(
            cells
                .windows(2)
                .all(|pair| pair[0][0].abs_diff(pair[1][0]) + pair[0][1].abs_diff(pair[1][1]) == 1)
        );
    }
}
