//! Starting a new list of moves, and freeing what no update or query can need any more.

use std::time::Duration;

use nearflow_model::flat::Sparse;
use nearflow_model::{EventTime, SteadyTime};
use nearflow_spatial::{Object, Point};

use super::journal::{FlushCause, Move};
use super::state::Registry;
use crate::messages::ObjectExtras;

/// Outside a service, at least this many deleted objects are remembered, so that a late update
/// cannot revive them.
const REMEMBERED_DELETES: usize = 1 << 15;
/// In a service, an update can reach Entrance this long after it arrived, and must still find
/// what was remembered then.
const LONGEST_WAY_NS: i128 = 60 * 1_000_000_000;

impl Registry {
    /// Whether dead strings or dead objects take enough room to be worth a
    /// [`restart`](Self::restart).
    pub fn is_untidy(&self) -> bool {
        let most_gone = 2 * self.live.max(REMEMBERED_DELETES).max(self.gone_at_tidy);
        let has_waste = self.entries.len() - self.live > most_gone
            || self.arena.is_wasteful(self.tidy_arena_bytes, self.entries.len())
            || self.kinds.names() > 2 * self.entries.len() + 64
            || self.deadlines.len() > 2 * self.entries.len() + 64;
        has_waste && self.provisionally_expired.is_empty()
    }

    /// Starts a new list of moves, with the return of the objects that were withheld, and frees
    /// what is no longer needed.
    pub fn restart(&mut self, cause: FlushCause) {
        let has_versions = std::mem::take(&mut self.version) > 0;
        let withheld = if has_versions { self.journal.withheld().collect() } else { Vec::new() };
        self.versions.clear();
        self.journal.restart(self.entries.len(), cause);
        for (i, &slot) in withheld.iter().enumerate() {
            withheld.get(i + 16).inspect(|&&ahead| self.prefetch(ahead));
            let Object { id, at } = self.entries.object(slot);
            if at.exists() {
                let change = Move::new(Object { id, at: Point::NOWHERE }, at, slot);
                self.journal.push(change, ObjectExtras::default());
            }
        }
        self.presence_changes.iter_mut().for_each(|list| *list = Vec::new());
        if self.is_untidy() {
            if !withheld.is_empty() {
                // Tidying changes the slots and ids that the journal holds.
                self.journal.abandon();
            }
            match self.remembers {
                Some(span) => self.forget_deletes_after(span),
                None => self.forget_oldest_deletes(),
            }
            let old = std::mem::take(&mut self.arena);
            for slot in 0..self.entries.len() {
                self.entries.set_id(slot, self.arena.adopt(self.entries.id(slot), &old));
            }
            self.kinds.compact(&old, &mut self.arena);
            self.tidy_arena_bytes = self.arena.0.len();
            let reported = |slot: usize| Some((slot, self.entries.reported(slot)?));
            self.deadlines.rebuild((0..self.entries.len()).filter_map(reported));
        }
    }

    fn forget_oldest_deletes(&mut self) {
        let gone = (0..self.entries.len()).filter(|&slot| !self.position(slot).exists());
        let mut ages: Vec<(EventTime, usize)> =
            gone.map(|slot| (self.entries.time(slot), slot)).collect();
        let Some(excess) = ages.len().checked_sub(self.live.max(REMEMBERED_DELETES)) else {
            return;
        };
        let oldest_kept = *ages.select_nth_unstable(excess).1;
        self.retain_gone(|registry, slot| (registry.entries.time(slot), slot) >= oldest_kept);
    }

    fn forget_deletes_after(&mut self, span: Duration) {
        let before =
            SteadyTime::nearest(self.settled).plus(-(span.as_nanos() as i128) - LONGEST_WAY_NS);
        // One without a time has only ever been named by a patch.
        self.retain_gone(|registry, slot| {
            registry.entries.time(slot).is_given()
                && !registry.deadlines.in_service(slot).has_passed(before)
        });
        self.gone_at_tidy = self.entries.len() - self.live;
    }

    /// Keeps the present objects, and those of the others whose slots `is_kept` accepts.
    fn retain_gone(&mut self, is_kept: impl Fn(&Self, usize) -> bool) {
        let mut kept = 0;
        for slot in 0..self.entries.len() {
            if self.position(slot).exists() || is_kept(self, slot) {
                self.entries.copy(slot, kept);
                self.kinds.copy(slot, kept);
                self.fields.copy(slot, kept);
                self.corners.put(kept, self.corners.at(slot));
                self.deadlines.move_limit(slot, kept);
                kept += 1;
            }
        }
        self.entries.truncate(kept);
        self.kinds.truncate(kept);
        self.fields.truncate(kept);
        self.corners.truncate(kept);
        self.deadlines.truncate(kept);
        self.reindex(2 * kept);
    }
}

#[cfg(test)]
mod tests {
    use nearflow_model::Time;
    use nearflow_model::UpdateRows;
    use nearflow_model::{Update, Updates};
    use nearflow_spatial::Space;

    use super::*;

    #[test]
    fn endless_new_ids_and_kinds_leave_memory_flat() {
        let mut registry = Registry::new(Some(Duration::from_secs(1)), None);
        for second in 0..400 {
            let mut updates = Updates::new(Space::Plane);
            for number in 0..1000 {
                let id = format!("a trip with a long id {second}-{number}");
                let update = Update::place(&id, 0.0, 0.0).kind(&id).time(Time::from_secs(second));
                updates.push(update).unwrap();
            }
            registry.apply(&UpdateRows::of(updates));
            registry.expire(EventTime::from_secs(second), EventTime::from_secs(second));
            registry.restart(FlushCause::Query);
            assert_eq!(
                registry.unmoved(0..registry.known()).count(),
                if second == 0 { 1000 } else { 2000 }
            );
            assert!(registry.known() <= 2 * REMEMBERED_DELETES + 3000);
            assert!(registry.arena.0.len() < 300 * REMEMBERED_DELETES);
        }
        let named_alike = |(object, slot): (Object, usize)| {
            registry.arena.order(&object.id, &registry.extras(slot).kind)
        };
        assert!(registry.unmoved(0..registry.known()).map(named_alike).all(|order| order.is_eq()));
    }

    #[test]
    fn a_service_remembers_deletes_for_its_span_however_many_they_are() {
        let span = Duration::from_secs(200);
        let mut registry = Registry::new(None, Some(span));
        for second in 1000..2000 {
            let now = SteadyTime::nearest(EventTime::from_secs(second));
            let mut updates = Updates::new(Space::Plane);
            for number in 0..500 {
                let id = format!("{second}-{number}");
                updates.push(Update::delete(&id).time(Time::from_secs(5))).unwrap();
            }
            // Older than the deletes: one is still remembered, and one has just been forgotten.
            for id in [200, 201].map(|age| format!("{}-0", second - age)) {
                updates.push(Update::place(&id, 0.0, 0.0).time(Time::from_secs(4))).unwrap();
            }
            let mut updates = UpdateRows::of(updates);
            updates.deadlines = vec![now; 500];
            updates.arrivals =
                vec![nearflow_model::Arrival::new(now.to_event_time(), now, span); 502];
            let before = registry.live;
            registry.apply(&updates);
            registry.expire(now.to_event_time(), now.to_event_time());
            registry.restart(FlushCause::Query);
            assert!(second < 1201 || registry.live == before + 1, "at {second}");
            assert!(registry.known() < 2 * 265 * 500 + 2000);
        }
    }
}
