//! Some of the objects in a view, for the live map.

use nearflow_model::{Condition, FieldRecord};
use nearflow_spatial::{Object, Rect};

use super::state::Registry;
use crate::map_sampler::{MapSample, SampleRequest};

/// Answers wait while a sample is taken, so a filter that few pass is tried on no more objects than this.
const MOST_TESTED: usize = 50_000;

impl Registry {
    /// Some of the objects that are wanted, old and new alike.
    pub fn sample(&self, SampleRequest { view, condition, most }: SampleRequest) -> MapSample {
        const RUN: usize = 32;
        // With their bits reversed, the first runs are spread over all slots, and stay the first.
        let runs = self.known().div_ceil(RUN).next_power_of_two().max(2);
        let starts = (0..runs).map(|run| RUN * (run.reverse_bits() >> (runs - 1).leading_zeros()));
        let (mut objects, mut read, mut tested, mut record) = (Vec::new(), 0, 0, Vec::new());
        for slot in starts.flat_map(|start| start..self.known().min(start + RUN)) {
            if objects.len() == most || tested == MOST_TESTED {
                break;
            }
            read += 1;
            let Object { id, at } = &self.entries.object(slot);
            let mut passes = |condition: &Condition| {
                tested += 1;
                record.clear();
                self.fields.write(slot, true, &mut record);
                condition.passes(FieldRecord(&record))
            };
            if view.touches(&Rect::at(*at)) && condition.as_ref().is_none_or(&mut passes) {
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
