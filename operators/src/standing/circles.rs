//! The way from a move to the standing queries whose answers it can change.

use nearflow_spatial::{PackedRTree, Point, QueryMetric, Rect};
use prefetch_index::prefetch_index;

const LOOK_AHEAD: usize = 16;

/// Only a change within this distance can change a query's answer.
pub(super) type InfluenceRegion = Option<(QueryMetric, f64)>;

/// Each query's circle, by its slot.
pub(super) struct InfluenceRegions {
    circles: Vec<InfluenceRegion>,
    stabber: PackedRTree,
}

fn bounds(circle: &InfluenceRegion) -> Rect {
    circle.map_or(Rect::EMPTY, |(gauge, radius)| gauge.cover(radius))
}

impl InfluenceRegions {
    pub fn new(circles: Vec<InfluenceRegion>) -> Self {
        Self { stabber: PackedRTree::new(&circles.iter().map(bounds).collect::<Vec<_>>()), circles }
    }

    pub fn set(&mut self, news: &[(u32, InfluenceRegion)]) {
        for (slot, circle) in news {
            let slot = *slot as usize;
            self.circles.resize(self.circles.len().max(slot + 1), None);
            self.circles[slot] = *circle;
            self.stabber.set(slot, bounds(circle));
        }
    }

    /// The queries that the moves affect, with repeats. Unless `distances_matter`, a move that
    /// stays inside a circle does not count, as the circle holds the same objects afterwards.
    pub fn affected(&mut self, paths: &[[Point; 2]], distances_matter: bool) -> Vec<u32> {
        let (ends, mut near, mut slots) = (paths.as_flattened(), Vec::new(), Vec::new());
        self.stabber.stab(ends, |end, slot| near.push((end, slot)));
        for (place, &(end, slot)) in near.iter().enumerate() {
            if let Some(ahead) = near.get(place + LOOK_AHEAD) {
                prefetch_index(&self.circles, ahead.1);
                prefetch_index(&self.circles, ahead.1 + 1);
            }
            let Some((gauge, radius)) = self.circles[slot] else { continue };
            let [here, there] = [end, end ^ 1].map(|end| gauge.distance(ends[end]));
            // On the rim, ids decide. At the centre may be the object that the query follows.
            let stays = match gauge {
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
