//! The way from a move to the standing queries whose answers it can change.

use nearflow_spatial::{PackedRTree, Point, QueryMetric, Rect};
use prefetch_index::prefetch_index;

const LOOK_AHEAD: usize = 16;

/// The circle through a query's k-th neighbour, or its own radius or box. Only a change in there
/// can change its answer. None for a query that has ended, or that follows an absent object.
pub(super) type InfluenceRegion = Option<(QueryMetric, f64)>;

/// Each query's region by its slot, and a tree of their bounding boxes.
pub(super) struct InfluenceRegions {
    regions: Vec<InfluenceRegion>,
    tree: PackedRTree,
}

fn bounds(region: &InfluenceRegion) -> Rect {
    region.map_or(Rect::EMPTY, |(metric, radius)| metric.cover(radius))
}

impl InfluenceRegions {
    pub fn new(regions: Vec<InfluenceRegion>) -> Self {
        Self { tree: PackedRTree::new(&regions.iter().map(bounds).collect::<Vec<_>>()), regions }
    }

    pub fn set(&mut self, news: &[(u32, InfluenceRegion)]) {
        for (slot, region) in news {
            let slot = *slot as usize;
            self.regions.resize(self.regions.len().max(slot + 1), None);
            self.regions[slot] = *region;
            self.tree.set(slot, bounds(region));
        }
    }

    /// The queries that the moves affect, with repeats. Unless `distances_matter`, a move that
    /// stays inside a circle does not count, as the circle holds the same objects afterwards.
    pub fn affected(&mut self, paths: &[[Point; 2]], distances_matter: bool) -> Vec<u32> {
        let (ends, mut near, mut slots) = (paths.as_flattened(), Vec::new(), Vec::new());
        self.tree.find_holding(ends, |end, slot| near.push((end, slot)));
        for (i, &(end, slot)) in near.iter().enumerate() {
            if let Some(ahead) = near.get(i + LOOK_AHEAD) {
                prefetch_index(&self.regions, ahead.1);
                prefetch_index(&self.regions, ahead.1 + 1);
            }
            let Some((metric, radius)) = self.regions[slot] else { continue };
            let [here, there] = [end, end ^ 1].map(|end| metric.distance(ends[end]));
            // On the rim, ids decide. At the centre may be the object that the query follows.
            let stays = match metric {
                QueryMetric::Box(_) => there == 0.0,
                _ => (0.0 < here) & (here < radius) & (there < radius),
            };
            if (here <= radius) & (distances_matter | !stays) {
                slots.push(slot as u32);
            }
        }
        slots
    }
}
