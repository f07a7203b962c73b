//! G-order as published: one fixed grid, blocks of one size, and a block's box from its first and last
//! cells alone.

use std::ops::Range;

use super::order::{RotatedPoint, bounds, segments_for};
use super::rotation::{RotatedBounds, Vector};
use super::settings::GorderSettings;

/// A cell's segment along each axis. Cells are ordered as these are.
type IdentificationVector = [u16; 3];

/// Cubic cells, from the least corner of the inner set. Those at its rim go on without end, so the
/// outer set may lie anywhere.
pub(super) struct CellGrid {
    /// Where each axis's second and later segments start.
    edges: [Vec<f64>; 3],
}

impl CellGrid {
    pub fn new(inner: &[RotatedPoint], settings: GorderSettings) -> Self {
        let RotatedBounds { min, max } = bounds(inner);
        let sides = [0, 1, 2].map(|axis| max[axis] - min[axis]);
        let segments =
            segments_for(inner.len(), sides, settings.segments, settings.sub_block_points());
        let width = sides.into_iter().fold(0.0, f64::max) / segments as f64;
        Self {
            edges: min.map(|start| (1..segments).map(|edge| start + width * edge as f64).collect()),
        }
    }

    /// Comparing with the edges, where dividing might round, keeps each point inside its cell.
    fn cell(&self, point: &Vector) -> IdentificationVector {
        [0, 1, 2].map(|axis| self.edges[axis].partition_point(|&edge| edge <= point[axis]) as u16)
    }
}

/// A run of points in G-order.
pub(super) struct CellBlock {
    pub points: Range<usize>,
    pub bounds: RotatedBounds,
    /// The first axis along which its first and last cells differ, or else the last axis.
    pub active_axis: usize,
}

/// A set in G-order, in two tiers.
pub(super) struct CellOrdered {
    pub points: Vec<RotatedPoint>,
    /// Each with its sub-blocks.
    pub blocks: Vec<(CellBlock, Vec<CellBlock>)>,
}

impl CellOrdered {
    pub fn new(mut points: Vec<RotatedPoint>, grid: &CellGrid, settings: GorderSettings) -> Self {
        points.sort_by_cached_key(|point| grid.cell(&point.0));
        // This stands for the paper's unit cube.
        let whole = bounds(&points);
        let block = |range: Range<usize>| {
            let [first, last] = [range.start, range.end - 1].map(|end| grid.cell(&points[end].0));
            let active_axis = (0..3).find(|&axis| first[axis] != last[axis]).unwrap_or(2);
            let mut bounds = whole;
            for (axis, edges) in grid.edges.iter().enumerate().take(active_axis + 1) {
                let below = usize::from(first[axis]).checked_sub(1).map(|edge| edges[edge]);
                bounds.min[axis] = below.unwrap_or(whole.min[axis]);
                bounds.max[axis] =
                    edges.get(usize::from(last[axis])).copied().unwrap_or(whole.max[axis]);
            }
            CellBlock { points: range, bounds, active_axis }
        };
        let cut = |range: Range<usize>, size: usize| {
            range.clone().step_by(size).map(move |start| start..range.end.min(start + size))
        };
        let blocks = cut(0..points.len(), settings.block_points())
            .map(|range| {
                (block(range.clone()), cut(range, settings.sub_block_points()).map(block).collect())
            })
            .collect();
        Self { points, blocks }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_box_is_whole_beyond_the_active_axis() {
        let lattice = (0..=4).flat_map(|x| (0..=4).map(move |y| [f64::from(x), f64::from(y), 0.0]));
        let points: Vec<RotatedPoint> = lattice.zip(0..).collect();
        let settings = GorderSettings { segments: Some(4), block: Some(7), sub_block: Some(2) };
        let ordered = CellOrdered::new(points.clone(), &CellGrid::new(&points, settings), settings);
        let shape = |block: &CellBlock| (block.active_axis, block.bounds.min, block.bounds.max);
        // The first column has five points, so the first block runs into the second.
        let (block, sub_blocks) = &ordered.blocks[0];
        assert_eq!(shape(block), (0, [0.0; 3], [2.0, 4.0, 0.0]));
        assert_eq!(shape(&sub_blocks[1]), (1, [0.0, 2.0, 0.0], [1.0, 4.0, 0.0]));
    }
}
