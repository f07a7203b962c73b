//! The cells that a query has asked by the end of a round. The worker that routes the query and the
//! index that serves it work them out alike, so only two numbers travel.

use std::fmt::Debug;

use super::grid::Grid;
use super::quad::{GridCell, Quad};
use crate::geometry::{Point, QueryMetric};

/// How far a round goes, in cells.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reach {
    /// Nowhere: what was asked before the first round.
    Nothing,
    /// This many cells each way from the query's own.
    Square(u16),
    /// The cells that touch a circle of this radius.
    Circle(f32),
}

impl Reach {
    /// Every cell.
    pub const ALL: Self = Self::Circle(f32::INFINITY);

    /// The least circle that is surely no smaller than `distance`.
    pub fn holding(distance: f64, grid: &Grid, metric: &QueryMetric) -> Self {
        Self::Circle(((distance / (grid.size * metric.units().y)) as f32).next_up().next_up())
    }

    /// The radius of a circle, as a distance; zero for anything else.
    pub fn radius(self, grid: &Grid, metric: &QueryMetric) -> f64 {
        if let Self::Circle(cells) = self {
            f64::from(cells) * grid.size * metric.units().y
        } else {
            0.0
        }
    }

    /// The reach as one number.
    pub fn pack(self) -> f32 {
        match self {
            Self::Nothing => -1.0,
            Self::Square(cells) => -2.0 - f32::from(cells),
            Self::Circle(cells) => cells,
        }
    }

    /// The inverse of [`pack`](Self::pack).
    pub fn unpack(packed: f32) -> Self {
        match packed {
            -1.0 => Self::Nothing,
            ..0.0 => Self::Square((-2.0 - packed) as u16),
            _ => Self::Circle(packed),
        }
    }
}

/// A set of cells around one query.
#[derive(Clone, Copy, Debug)]
pub struct CellSet {
    /// The least and greatest cell. The first is greater if there are none.
    pub corners: [GridCell; 2],
    /// A cell is in it only if its `min_dist` from the query is at most this.
    score_limit: f64,
}

impl CellSet {
    /// The cells within `reach` of a query at `anchor`.
    #[inline]
    pub fn new(grid: &Grid, metric: &QueryMetric, anchor: Point, reach: Reach) -> Self {
        match reach {
            Reach::Nothing => Self { corners: [[1, 1], [0, 0]], score_limit: -1.0 },
            Reach::Square(cells) => {
                let (home, cells) = (grid.cell(anchor), u32::from(cells));
                Self {
                    corners: [
                        home.map(|at| at.saturating_sub(cells)),
                        home.map(|at| (at + cells).min(grid.side() - 1)),
                    ],
                    score_limit: f64::INFINITY,
                }
            }
            Reach::Circle(_) => Self::within(grid, metric, reach.radius(grid, metric)),
        }
    }

    /// The cells that may hold something within `distance`.
    #[inline]
    pub fn within(grid: &Grid, metric: &QueryMetric, distance: f64) -> Self {
        Self {
            corners: grid.cells(&metric.cover(distance)),
            score_limit: metric.score_limit(distance),
        }
    }

    /// Whether it may have a cell of `quad`, which is `min_dist` from the query.
    #[inline]
    pub fn meets(&self, quad: Quad, min_dist: f64) -> bool {
        let ([low, high], [from, to]) = (quad.corners(), self.corners);
        min_dist <= self.score_limit
            && (0..2).all(|axis| low[axis] <= to[axis] && from[axis] <= high[axis])
    }

    /// Whether it surely has every cell of `quad`.
    #[inline]
    pub fn covers(&self, quad: Quad, min_dist: f64) -> bool {
        // The margin is for a cell that passes by a rounding where a quad around it did not.
        let is_near = self.score_limit == f64::INFINITY
            || quad.level == 0 && min_dist <= self.score_limit * (1.0 - 1e-9);
        is_near && self.spans(quad.corners())
    }

    /// Whether its rectangle of cells holds another.
    #[inline]
    pub fn spans(&self, [low, high]: [GridCell; 2]) -> bool {
        (0..2).all(|axis| self.corners[0][axis] <= low[axis] && high[axis] <= self.corners[1][axis])
    }

    /// At most four quads that hold it all.
    #[inline]
    pub fn quads(&self) -> impl Iterator<Item = Quad> + use<> {
        let [from, to] = self.corners;
        let level = to[0]
            .saturating_sub(from[0])
            .max(to[1].saturating_sub(from[1]))
            .next_power_of_two()
            .ilog2();
        let level = if (0..2).all(|axis| to[axis] <= from[axis] + 1) { 0 } else { level };
        let (low, high) = (Quad::around(from, level).at, Quad::around(to, level).at);
        (low[1]..=high[1])
            .flat_map(move |y| (low[0]..=high[0]).map(move |x| Quad { level, at: [x, y] }))
    }
}
