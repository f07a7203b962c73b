//! The way from a move to the standing queries whose answers it can change.

use nearflow_spatial::{PackedRTree, Point, QueryMetric, RadixSorter, Rect, entry, prefetch_ends};

/// Past this many pairs of a move and a region for each query, asking them all costs less.
const MOST_PAIRS_PER_QUERY: usize = 16;
/// A region keeps its old bounding box until its radius has shrunk to this share.
const LOOSEST_BOX: f64 = 0.8;
const LOOK_AHEAD: usize = 16;

/// The circle through a query's last neighbour, or its own radius or box. Only a change in there
/// can change its answer. None for a query that has ended, or that follows an absent object.
pub(super) type InfluenceRegion = Option<(QueryMetric, f64)>;

/// Each query's region by its slot, and a tree of their bounding boxes.
pub(super) struct InfluenceRegions {
    /// As they were when their boxes were set. A neighbour list may have a smaller radius by now.
    regions: Vec<InfluenceRegion>,
    tree: PackedRTree,
}

fn bounds(region: &InfluenceRegion) -> Rect {
    region.map_or(Rect::EMPTY, |(metric, radius)| metric.cover(radius))
}

fn packed(regions: &[InfluenceRegion]) -> PackedRTree {
    PackedRTree::new(&regions.iter().map(bounds).collect::<Vec<_>>())
}

impl InfluenceRegions {
    pub fn new(regions: Vec<InfluenceRegion>) -> Self {
        Self { tree: packed(&regions), regions }
    }

    #[inline]
    pub fn get(&self, slot: usize) -> InfluenceRegion {
        self.regions[slot]
    }

    #[inline]
    pub fn prefetch(&self, slot: usize) {
        prefetch_ends(&self.regions, slot);
    }

    pub fn set(&mut self, slot: usize, region: InfluenceRegion) {
        self.regions.resize(self.regions.len().max(slot + 1), None);
        self.regions[slot] = region;
        self.tree.set(slot, bounds(&region));
    }

    /// Notes that the radius of each of these slots has fallen to the one beside it.
    pub fn shrink(&mut self, radii: &[(usize, f64)]) {
        for (nth, &(slot, radius)) in radii.iter().enumerate() {
            radii.get(nth + LOOK_AHEAD).inspect(|ahead| self.prefetch(ahead.0));
            if let Some((metric, _)) = self.regions[slot].filter(|old| radius < LOOSEST_BOX * old.1)
            {
                self.set(slot, Some((metric, radius)));
            }
        }
    }

    /// An [`entry`] of a slot and a path's number wherever the path may start or end in the slot's
    /// region, in order. None if they are too many.
    pub fn touched(&mut self, paths: &[[Point; 2]], sorter: &mut RadixSorter) -> Option<Vec<u64>> {
        let mut pairs = Vec::with_capacity(2 * paths.len());
        for (start, run) in (0..).step_by(64).zip(paths.chunks(64)) {
            if self.tree.is_worth_packing() {
                self.tree = packed(&self.regions);
            }
            self.tree.find_holding(run.as_flattened(), |end, slot| {
                pairs.push(entry(slot as u32, start + end / 2))
            });
            if pairs.len() > MOST_PAIRS_PER_QUERY * self.regions.len() + 1024 {
                return None;
            }
        }
        // The sort is stable, so each slot's paths stay in the order in which they were taken.
        let mut pairs =
            sorter.sort(pairs.into_iter(), self.regions.len().max(1).ilog2() + 1).to_vec();
        pairs.dedup();
        Some(pairs)
    }
}
