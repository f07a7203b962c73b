//! Equal cells in Hilbert order: the keys of the KR+ key table and of CONI's meta table.

use std::fmt::Debug;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use nearflow_spatial::{Point, QueryMetric, Rect, hilbert};

/// With more quads than this, a search reads them whole and does not list their cells.
const MOST_QUADS: usize = 16;

/// 2^order square cells a side. The outer ones have no outer edge.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct HilbertGrid {
    corner: Point,
    side: f64,
    order: u64,
}

impl HilbertGrid {
    /// The greatest order of a table.
    pub const MOST_ORDER: u32 = 12;

    /// The least square grid over `rect`, which is not empty.
    pub fn over(rect: Rect, order: u32) -> Self {
        let side = (rect.max.x - rect.min.x).max(rect.max.y - rect.min.y);
        Self { corner: rect.min, side, order: order.into() }
    }

    /// A grid over all but the outliers of some `leaves`. Without an `order`, it has the one that
    /// the KR+ paper chooses, whose cells are most like the mean leaf.
    pub fn for_leaves(leaves: &[Rect], order: Option<u32>) -> Self {
        let spread = |low: fn(&Rect) -> f64, high: fn(&Rect) -> f64| {
            let ranked = |of: fn(&Rect) -> f64, rank| {
                *leaves
                    .iter()
                    .map(of)
                    .collect::<Vec<_>>()
                    .select_nth_unstable_by(rank, f64::total_cmp)
                    .1
            };
            let outliers = leaves.len() / 200;
            let (from, to) = (ranked(low, outliers), ranked(high, leaves.len() - 1 - outliers));
            let lengths =
                leaves.iter().map(|leaf| (high(leaf).min(to) - low(leaf).max(from)).max(0.0));
            (from, to, lengths.sum::<f64>() / leaves.len() as f64)
        };
        let (west, east, width) = spread(|leaf| leaf.min.x, |leaf| leaf.max.x);
        let (south, north, height) = spread(|leaf| leaf.min.y, |leaf| leaf.max.y);
        let rect = Rect { min: Point::new(west, south), max: Point::new(east, north) };
        let misfit = |order: &u32| {
            let cell = Self::over(rect, *order).cell_side();
            (cell - width).abs() + (cell - height).abs()
        };
        // Tight clusters would call for far more cells than there are leaves.
        let most = ((16 * leaves.len()).ilog2() / 2).min(Self::MOST_ORDER);
        let fittest = || (0..=most).min_by(|a, b| misfit(a).total_cmp(&misfit(b))).unwrap_or(0);
        Self::over(rect, order.unwrap_or_else(fittest))
    }

    /// The order.
    pub fn order(&self) -> u32 {
        self.order as u32
    }

    fn cell_side(&self) -> f64 {
        self.side / f64::from(1_u32 << self.order)
    }

    /// A cell's side as a distance from the query.
    pub fn step(&self, metric: &QueryMetric) -> f64 {
        self.cell_side() * metric.units().y
    }

    fn edge(&self, start: f64, cell: u32) -> f64 {
        match cell {
            0 => f64::NEG_INFINITY,
            _ if cell == 1 << self.order => f64::INFINITY,
            _ => start + self.cell_side() * f64::from(cell),
        }
    }

    /// Goes by the edges, as a division could round to the other side of one.
    fn cell(&self, at: Point) -> [u32; 2] {
        [(self.corner.x, at.x), (self.corner.y, at.y)].map(|(start, value)| {
            (0..self.order).rev().fold(0, |cell, level| {
                cell | u32::from(self.edge(start, cell | 1 << level) <= value) << level
            })
        })
    }

    /// The key of a point's cell.
    pub fn key(&self, at: Point) -> u32 {
        hilbert(self.order(), self.cell(at))
    }

    /// The keys of the cells that `rect` touches.
    pub fn keys(self, rect: Rect) -> impl Iterator<Item = u32> {
        let ([west, south], [east, north]) = (self.cell(rect.min), self.cell(rect.max));
        (west..=east).flat_map(move |x| (south..=north).map(move |y| hilbert(self.order(), [x, y])))
    }

    /// Runs of keys that include every cell with a part of `bounds` within `distance`.
    pub fn runs(&self, metric: &QueryMetric, distance: f64, bounds: Rect) -> Vec<Range<u64>> {
        let (mut quads, mut level, score_limit) =
            (vec![[0, 0]], self.order(), metric.score_limit(distance));
        while level > 0 && quads.len() <= MOST_QUADS {
            level -= 1;
            let side = 1 << level;
            let corner =
                |x, y| Point::new(self.edge(self.corner.x, x), self.edge(self.corner.y, y));
            let is_near = |&[x, y]: &[u32; 2]| {
                metric.min_dist(
                    &Rect { min: corner(x, y), max: corner(x + side, y + side) }
                        .intersection(bounds),
                ) <= score_limit
            };
            let quarters =
                |[x, y]: [u32; 2]| [[x, y], [x + side, y], [x, y + side], [x + side, y + side]];
            quads = quads.into_iter().flat_map(quarters).filter(is_near).collect();
        }
        let mut numbers: Vec<u64> = quads
            .into_iter()
            .map(|quad| u64::from(hilbert(self.order(), quad) >> (2 * level)))
            .collect();
        numbers.sort_unstable();
        let run = |run: &[u64]| run[0] << (2 * level)..(run[run.len() - 1] + 1) << (2 * level);
        numbers.chunk_by(|a, b| a + 1 == *b).map(run).collect()
    }
}
