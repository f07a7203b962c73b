//! A sample of all workers' objects, from which the topologies of cells choose their grid.

use super::grid::Grid;
use super::load::RangeLoad;
use crate::geometry::{Axis, Point, Space};

/// Some objects' positions, each with how many it stands for.
pub struct WeightedSample {
    /// The positions and their weights.
    pub points: Vec<(Point, u64)>,
    /// The grid that suits them.
    pub grid: Grid,
}

impl WeightedSample {
    /// From every worker's loads, as a [`CellIndex`](crate::CellIndex) reports them.
    pub fn new(space: Space, loads: &[&[RangeLoad]]) -> Self {
        let ranges = || loads.iter().copied().flatten();
        let points: Vec<_> = ranges()
            .map(|range| (Point::along(Axis::X, range.low.major, range.low.minor), range.count))
            .collect();
        let objects = ranges().map(|range| range.count).sum::<u64>() as f64;
        let extent =
            ranges().map(|range| range.extent * range.count as f64).sum::<f64>() / objects.max(1.0);
        let positions: Vec<Point> = points.iter().map(|point| point.0).collect();
        Self { grid: Grid::fitted(space, &positions, objects, extent), points }
    }
}
