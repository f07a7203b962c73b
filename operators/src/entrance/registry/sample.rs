//! Some of the objects in a view, for the live map.

use nearflow_spatial::{Object, Rect};

use super::state::Registry;
use crate::map_sampler::MapSample;

impl Registry {
    /// At most `most` of the objects in `view`, old and new alike.
    pub fn sample(&self, view: Rect, most: usize) -> MapSample {
        const RUN: usize = 32;
        // With their bits reversed, the first runs are spread over all slots, and stay the first.
        let runs = self.known().div_ceil(RUN).next_power_of_two().max(2);
        let starts = (0..runs).map(|run| RUN * (run.reverse_bits() >> (runs - 1).leading_zeros()));
        let (mut objects, mut read) = (Vec::new(), 0);
        for slot in starts.flat_map(|start| start..self.known().min(start + RUN)) {
            if objects.len() == most {
                break;
            }
            read += 1;
            let Object { id, at } = &self.entries.object(slot);
            if view.touches(&Rect::at(*at)) {
                objects.push((
                    self.arena.str(id).into(),
                    *at,
                    self.arena.str(&self.kinds.at(slot)).into(),
                ));
            }
        }
        MapSample { estimate: objects.len() * self.known() / read.max(1), objects }
    }
}
