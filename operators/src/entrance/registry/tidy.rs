//! Starting a new list of moves, and freeing what no update or query can need any more.

use nearflow_model::EventTime;
use nearflow_model::flat::Sparse;
use nearflow_spatial::{Object, Point};

use super::journal::Move;
use super::state::{Registry, RegistryEntry};
use crate::messages::ObjectExtras;

/// At least this many deleted objects are remembered, so that a late update cannot revive them.
const REMEMBERED_DELETES: usize = 1 << 15;

impl Registry {
    /// Whether dead strings or dead objects take enough room to be worth a
    /// [`restart`](Self::restart).
    pub fn is_untidy(&self) -> bool {
        let has_waste = self.entries.len() - self.live > 2 * self.live.max(REMEMBERED_DELETES)
            || self.arena.is_wasteful(self.tidy_arena_bytes, self.entries.len())
            || self.deadlines.len() > 2 * self.entries.len() + 64;
        has_waste && self.provisionally_expired.is_empty()
    }

    /// Starts a new list of moves, with the return of the objects that were withheld, and frees
    /// what is no longer needed.
    pub fn restart(&mut self) {
        let has_versions = std::mem::take(&mut self.version) > 0;
        let withheld = if has_versions { self.journal.withheld().collect() } else { Vec::new() };
        self.versions.clear();
        self.journal.restart(self.entries.len());
        for (i, &slot) in withheld.iter().enumerate() {
            withheld.get(i + 16).inspect(|&&ahead| self.entries.prefetch(ahead));
            let RegistryEntry { id, at, bookmark, .. } = &mut self.entries[slot];
            if at.exists() {
                let change = Move::new(Object { id: *id, at: Point::NOWHERE }, *at, slot);
                self.journal.push(change, ObjectExtras::default(), bookmark);
            }
        }
        self.presence_changes.iter_mut().for_each(|list| *list = Vec::new());
        if self.is_untidy() {
            if !withheld.is_empty() {
                // Tidying changes the slots and ids that the journal holds.
                self.journal.abandon();
            }
            self.forget_oldest_deletes();
            let ids = self.entries.iter_mut().map(|entry| &mut entry.id);
            self.arena.compact(ids.chain(&mut self.kinds));
            self.tidy_arena_bytes = self.arena.0.len();
            let present = self.entries.iter().enumerate().filter(|(_, entry)| entry.at.exists());
            self.deadlines.rebuild(present.map(|(slot, entry)| (slot, entry.time())));
        }
    }

    fn forget_oldest_deletes(&mut self) {
        let gone = self.entries.iter().enumerate().filter(|(_, entry)| !entry.at.exists());
        let mut ages: Vec<(EventTime, usize)> =
            gone.map(|(slot, entry)| (entry.time(), slot)).collect();
        let Some(excess) = ages.len().checked_sub(self.live.max(REMEMBERED_DELETES)) else {
            return;
        };
        let oldest_kept = *ages.select_nth_unstable(excess).1;
        let mut kept = 0;
        for slot in 0..self.entries.len() {
            let entry = self.entries[slot];
            if entry.at.exists() || (entry.time(), slot) >= oldest_kept {
                self.entries[kept] = entry;
                self.kinds.put(kept, self.kinds.at(slot));
                self.corners.put(kept, self.corners.at(slot));
                self.deadlines.move_ttl(slot, kept);
                kept += 1;
            }
        }
        self.entries.truncate(kept);
        self.kinds.truncate(kept);
        self.corners.truncate(kept);
        self.reindex(2 * kept);
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use nearflow_model::Time;
    use nearflow_model::UpdateRows;
    use nearflow_model::{Update, Updates};
    use nearflow_spatial::Space;

    use super::*;

    #[test]
    fn endless_new_ids_and_kinds_leave_memory_flat() {
        let mut registry = Registry::new(Some(Duration::from_secs(1)));
        for second in 0..400 {
            let mut updates = Updates::new(Space::Plane);
            for number in 0..1000 {
                let id = format!("a trip with a long id {second}-{number}");
                let update = Update::place(&id, 0.0, 0.0).kind(&id).time(Time::from_secs(second));
                updates.push(update).unwrap();
            }
            registry.apply(&UpdateRows::of(updates));
            registry.expire(EventTime::from_secs(second), EventTime::from_secs(second));
            registry.restart();
            assert_eq!(
                registry.unmoved(0..registry.known()).count(),
                if second == 0 { 1000 } else { 2000 }
            );
            assert!(registry.known() <= 2 * REMEMBERED_DELETES + 3000);
            assert!(registry.arena.0.len() < 300 * REMEMBERED_DELETES);
        }
        let named_alike = |(object, extras): (Object, ObjectExtras)| {
            registry.arena.order(&object.id, &extras.kind)
        };
        assert!(registry.unmoved(0..registry.known()).map(named_alike).all(|order| order.is_eq()));
    }
}
