//! What the topologies of cells learn from a census.

use super::grid::GridFrame;
use super::load::RangeLoad;
use crate::geometry::{Axis, Point, Space};

/// Some objects' positions, each with how many it stands for.
pub struct WeightedSample {
    /// The positions and their weights.
    pub points: Vec<(Point, u64)>,
    /// The frame that suits them.
    pub frame: GridFrame,
}

impl WeightedSample {
    /// From every worker's loads, as a [`CellIndex`](crate::CellIndex) reports them.
    pub fn new(space: Space, loads: &[&[RangeLoad]]) -> Self {
        let parts = || loads.iter().copied().flatten();
        let points: Vec<_> = parts()
            .map(|part| (Point::along(Axis::X, part.low.major, part.low.minor), part.count))
            .collect();
        let objects = parts().map(|part| part.count).sum::<u64>() as f64;
        let extent =
            parts().map(|part| part.extent * part.count as f64).sum::<f64>() / objects.max(1.0);
        let positions: Vec<Point> = points.iter().map(|point| point.0).collect();
        Self { frame: GridFrame::fitted(space, &positions, objects, extent), points }
    }
}
