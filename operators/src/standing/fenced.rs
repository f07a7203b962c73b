//! In a service, a standing query on a fixed area is asked once. From then on a fence tells it of every crossing,
//! at a cost that does not grow with its answer.

use bytemuck::Zeroable;
use nearflow_model::flat::Sparse;
use nearflow_model::{AnswerHeader, AnswerRows, Crossings};
use nearflow_spatial::Hit;

use super::diff::hits_of;
use super::queries::StandingQueries;

impl StandingQueries {
    /// Passes on the crossings since the last tick, and returns the slots whose answers have outgrown the limit.
    /// Those of a stale query are dropped, as its next answer comes after them.
    pub(super) fn forward_crossings(&mut self) -> Vec<u32> {
        let mut outgrown = Vec::new();
        let epochs = std::mem::take(&mut self.crossings);
        let held = std::mem::take(&mut self.held_crossings);
        let ordered = epochs.iter().flat_map(|batches| Crossings::in_order(batches));
        for (batch, row) in (0..held.rows.len()).map(|row| (&held, row)).chain(ordered) {
            let crossing = &batch.rows[row];
            let Some(&slot) = self.slot_by_id.get(batch.arena.str(&crossing.fence)) else {
                continue;
            };
            let (Some(crossed), Some(pacing)) = (self.fenced.get_mut(&slot), &mut self.pacing)
            else {
                continue;
            };
            if pacing.has_held_changes(slot) {
                self.held_crossings.copy(batch, row);
            } else if pacing.cross(slot, crossing.kind.has_entered()) {
                self.changes.push_crossing(&self.by_slot[slot as usize], batch, row);
                let id = batch.arena.str(&crossing.id);
                if crossed.remove(id).is_none() {
                    crossed.insert(
                        id.into(),
                        crossing.kind.has_entered().then(|| batch.record(row).into()),
                    );
                }
                // Otherwise the objects that have left would take room for ever.
                if crossed.len() > pacing.size(slot) + 64 {
                    self.fold_crossings(slot);
                }
            } else {
                self.unfence(slot);
                outgrown.push(slot);
            }
        }
        outgrown
    }

    /// Makes a slot an ordinary standing query again, whose answer in the cache is the one that its watcher has.
    pub(super) fn unfence(&mut self, slot: u32) {
        self.fold_crossings(slot);
        if self.fenced.remove(&slot).is_some() && !self.held_crossings.rows.is_empty() {
            let (held, name) =
                (std::mem::take(&mut self.held_crossings), self.by_slot[slot as usize].name());
            let others =
                (0..held.rows.len()).filter(|&row| held.arena.str(&held.rows[row].fence) != name);
            others.for_each(|row| _ = self.held_crossings.copy(&held, row));
        }
    }

    fn fold_crossings(&mut self, slot: u32) {
        let Some(crossed) =
            self.fenced.get_mut(&slot).map(std::mem::take).filter(|own| !own.is_empty())
        else {
            return;
        };
        let (mut rows, (hits, arena, records)) =
            (AnswerRows::default(), hits_of(self.cache.get(slot as usize)));
        let stayed =
            hits.iter().enumerate().filter(|(_, hit)| !crossed.contains_key(arena.str(&hit.id)));
        let stayed = stayed.map(|(rank, hit)| {
            (arena.bytes(&hit.id), records.get(rank).map_or(&[][..], |own| arena.bytes(own)))
        });
        let entered =
            crossed.iter().filter_map(|(id, record)| Some((id.as_bytes(), record.as_deref()?)));
        for (row, (id, record)) in stayed.chain(entered).enumerate() {
            rows.hits.rows.push(Hit { id: rows.hits.arena.add(id), distance: 0.0 });
            rows.hits.records.put(row, rows.hits.arena.add(record));
        }
        rows.headers.push(AnswerHeader::zeroed().spanning(0..rows.hits.rows.len()));
        let batch = self.cache.add(vec![rows]);
        self.cache.set(slot as usize, [batch, 0]);
        self.weights.0 += self.cache.weight_from(batch);
    }
}
