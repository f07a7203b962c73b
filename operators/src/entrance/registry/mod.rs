//! The last report of each object of one Entrance, and what has changed since the indexes heard.

mod expiry;
mod id_table;
mod journal;
mod lookahead;
mod paged;
mod versions;

use std::hash::BuildHasher;
use std::ops::Range;
use std::time::Duration;

use hashbrown::DefaultHashBuilder;
use nearflow_model::flat::Sparse;
use nearflow_model::{EventTime, UpdateRow, UpdateRows};
use nearflow_spatial::{FarCorner, InlineStr, Object, Point, Rect, StringArena};

use crate::map_sampler::MapSample;
use crate::messages::ObjectExtras;
use expiry::Deadlines;
use id_table::IdTable;
use journal::{Journal, Move};
use lookahead::Lookahead;
use paged::Paged;
pub(crate) use versions::Versions;

/// At least this many deleted objects are remembered, so that a late report cannot revive them.
const REMEMBERED_DELETES: usize = 1 << 15;

#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct RegistryEntry {
    id: InlineStr,
    /// Nowhere once deleted or expired.
    at: Point,
    time_high: i64,
    time_low: u32,
    /// Where the journal last recorded this object.
    bookmark: u32,
}

impl RegistryEntry {
    #[inline]
    fn time(&self) -> EventTime {
        EventTime::unpack((self.time_high, self.time_low))
    }
}

/// Objects by id.
pub(crate) struct Registry {
    slots: IdTable,
    /// Random, so that no input can be made to collide.
    seed: u64,
    entries: Paged<RegistryEntry>,
    /// By slot; [`Sparse`].
    kinds: Vec<InlineStr>,
    /// By slot; [`Sparse`].
    corners: Vec<FarCorner>,
    pub arena: StringArena,
    /// The bytes that `arena` held when it last had no dead names.
    tidy_arena_bytes: usize,
    live: usize,
    deadlines: Deadlines,
    /// The slot, position and deadline of each object that has expired only for now.
    provisionally_expired: Vec<(usize, Point, EventTime)>,
    journal: Journal,
    /// The version of the epoch that changes now belong to.
    version: u16,
    versions: Versions,
    /// The objects that have come or (nowhere) gone since the restart, if anyone wants to know.
    pub presence_changes: Option<Vec<Object>>,
}

impl Registry {
    pub fn new(ttl: Option<Duration>) -> Self {
        Self {
            slots: IdTable::with_capacity(0),
            seed: DefaultHashBuilder::default().hash_one(0),
            entries: Paged::default(),
            kinds: Vec::new(),
            corners: Vec::new(),
            arena: StringArena::default(),
            tidy_arena_bytes: 0,
            live: 0,
            deadlines: Deadlines::new(ttl),
            provisionally_expired: Vec::new(),
            journal: Journal::default(),
            version: 0,
            versions: Versions::default(),
            presence_changes: None,
        }
    }

    #[inline]
    fn extras(&self, slot: usize) -> ObjectExtras {
        ObjectExtras { kind: self.kinds.at(slot), corner: self.corners.at(slot) }
    }

    /// Whether any object is, or was, a rectangle.
    pub fn has_rectangles(&self) -> bool {
        !self.corners.is_empty()
    }

    /// Objects known, whether present or remembered as gone.
    pub fn known(&self) -> usize {
        self.entries.len()
    }

    /// Calls `found` with each item's place, and the slot of the object that it names, if known.
    #[inline]
    pub fn find_all<T>(
        &self,
        items: &[T],
        id: impl Fn(&T) -> &InlineStr,
        arena: &StringArena,
        mut found: impl FnMut(usize, Option<usize>),
    ) {
        for (start, run) in (0..).step_by(256).zip(items.chunks(256)) {
            if run.iter().all(|item| id(item).is_none()) {
                (0..run.len()).for_each(|row| found(start + row, None));
                continue;
            }
            let mut ahead = Lookahead::new(self, |row| id(&run[row]), run.len(), arena);
            (0..run.len()).for_each(|row| found(start + row, ahead.find(self, row).ok()));
        }
    }

    /// Nowhere if the object is absent.
    #[inline]
    pub fn position(&self, slot: usize) -> Point {
        self.entries[slot].at
    }

    #[inline]
    pub fn prefetch(&self, slot: usize) {
        self.entries.prefetch(slot);
    }

    /// Takes in reports. One that is older than its object's last has no effect.
    pub fn apply(&mut self, updates: &UpdateRows) {
        let rows = &updates.rows;
        let mut ahead = Lookahead::new(self, |row| &rows[row].id, rows.len(), &updates.arena);
        let is_plain = self.is_plain(updates);
        for (row, update) in rows.iter().enumerate() {
            let slot = ahead
                .find(self, row)
                .unwrap_or_else(|hash| self.register(&update.id, &updates.arena, hash));
            self.apply_row(slot, updates, row, is_plain);
        }
    }

    /// Whether only times and positions can change.
    #[inline]
    pub fn is_plain(&self, updates: &UpdateRows) -> bool {
        updates.is_plain()
            && self.kinds.is_empty()
            && self.corners.is_empty()
            && !self.deadlines.are_in_use()
    }

    /// Takes in one report, on the object in `slot`.
    #[inline(always)]
    pub fn apply_row(&mut self, slot: usize, updates: &UpdateRows, row: usize, is_plain: bool) {
        let (entry, update) = (&mut self.entries[slot], &updates.rows[row]);
        if update.time < entry.time() {
            return;
        }
        if !is_plain {
            return self.replace(slot, update, row, updates);
        }
        (entry.time_high, entry.time_low) = update.time.pack();
        if entry.at != update.at {
            self.set_position(slot, update.at, ObjectExtras::default());
        }
    }

    fn register(&mut self, id: &InlineStr, arena: &StringArena, hash: u64) -> usize {
        let (slot, (time_high, time_low)) = (self.entries.len(), EventTime::START.pack());
        if slot == self.slots.capacity() {
            self.reindex(2 * slot);
        }
        let id = self.arena.adopt(*id, arena);
        self.tidy_arena_bytes += id.spilled_bytes();
        self.entries.push(RegistryEntry {
            id,
            at: Point::NOWHERE,
            time_high,
            time_low,
            bookmark: 0,
        });
        self.slots.insert(hash, slot);
        slot
    }

    fn reindex(&mut self, capacity: usize) {
        // The old table goes first, so that its memory can be used again.
        self.slots = IdTable::with_capacity(0);
        self.slots = IdTable::with_capacity(capacity);
        let mut hashes = Vec::new();
        for start in (0..self.entries.len()).step_by(32) {
            let slots = start..self.entries.len().min(start + 32);
            hashes.extend(
                slots.clone().map(|slot| self.arena.hash(&self.entries[slot].id, self.seed)),
            );
            hashes.iter().for_each(|&hash| self.slots.prefetch(hash));
            hashes.drain(..).zip(slots).for_each(|(hash, slot)| self.slots.insert(hash, slot));
        }
    }

    #[inline(never)]
    fn replace(&mut self, slot: usize, update: &UpdateRow, row: usize, updates: &UpdateRows) {
        let old = self.extras(slot);
        let entry = &mut self.entries[slot];
        let mut relabelled = false;
        if !(old.kind.is_none() && updates.kinds.is_empty()) {
            let kind = updates.kinds.at(row);
            relabelled = !self.arena.same(&old.kind, &kind, &updates.arena);
            if relabelled {
                self.kinds.put(slot, self.arena.adopt(kind, &updates.arena));
            }
        }
        if updates.corners.at(row) != old.corner {
            self.corners.put(slot, updates.corners.at(row));
            relabelled = true;
        }
        if self.deadlines.are_in_use() || !updates.ttls.is_empty() {
            let before = entry.at.exists().then(|| entry.time());
            self.deadlines.renew(slot, before, update, updates.ttls.at(row));
        }
        (entry.time_high, entry.time_low) = update.time.pack();
        if relabelled || entry.at != update.at {
            self.set_position(slot, update.at, old);
        }
    }

    #[inline(always)]
    fn set_position(&mut self, slot: usize, to: Point, old: ObjectExtras) {
        let known = self.entries.len();
        let entry = &mut self.entries[slot];
        self.live = self.live + usize::from(to.exists()) - usize::from(entry.at.exists());
        if let Some(list) =
            self.presence_changes.as_mut().filter(|_| to.exists() != entry.at.exists())
        {
            list.push(Object { id: entry.id, at: to });
        }
        if self.version > 0 {
            self.record_version(slot, to, old);
        } else {
            let change = Move::new(Object { id: entry.id, at: entry.at }, to, slot);
            self.journal.record(change, old, &mut entry.bookmark, known);
        }
        self.entries[slot].at = to;
    }

    /// Removes the objects whose last report is too old at `now`. Those that were not yet too old
    /// at `settled` can come back by [`revive`](Self::revive).
    pub fn expire(&mut self, now: EventTime, settled: EventTime) {
        let reported = |entries: &Paged<RegistryEntry>, slot: usize| {
            entries[slot].at.exists().then(|| entries[slot].time())
        };
        while let Some((slot, deadline)) =
            self.deadlines.pop_due(now, |slot| reported(&self.entries, slot))
        {
            if deadline >= settled {
                self.provisionally_expired.push((slot, self.entries[slot].at, deadline));
            }
            self.set_position(slot, Point::NOWHERE, self.extras(slot));
        }
    }

    /// Whether any object has expired only for now.
    #[inline]
    pub fn has_provisional_expiries(&self) -> bool {
        !self.provisionally_expired.is_empty()
    }

    /// Brings back the expired objects that are not too old at `now`, and gives up on the rest.
    /// Must come before any [`apply`](Self::apply) that follows an expiry.
    pub fn revive(&mut self, now: EventTime) {
        for (slot, at, deadline) in std::mem::take(&mut self.provisionally_expired) {
            if deadline >= now {
                self.set_position(slot, at, self.extras(slot));
                self.deadlines.remind(slot, deadline);
            }
        }
    }

    /// The moves since [`restart`](Self::restart), each with its extras before and after. `None`
    /// when so much has changed that sending every object is cheaper.
    pub fn moves(
        &self,
    ) -> Option<impl Iterator<Item = (&Move, ObjectExtras, ObjectExtras)> + Clone> {
        let moves = self.journal.moves()?;
        Some(moves.map(|(change, old)| (change, old, self.extras(change.slot()))))
    }

    /// Makes the next [`moves`](Self::moves) ask for every object to be sent.
    pub fn abandon_moves(&mut self) {
        self.journal.abandon();
    }

    /// The present objects in these slots that are not among the [`moves`](Self::moves), with
    /// their extras.
    pub fn unmoved(&self, slots: Range<usize>) -> impl Iterator<Item = (Object, ObjectExtras)> {
        slots.filter_map(|slot| {
            let entry = &self.entries[slot];
            let is_unmoved = entry.at.exists() && !self.journal.has(slot, entry.bookmark);
            is_unmoved.then(|| (Object { id: entry.id, at: entry.at }, self.extras(slot)))
        })
    }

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
            let RegistryEntry { id, at, .. } = &self.entries[slot];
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

    /// Whether dead names or dead objects take enough room to be worth a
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
                // Tidying changes the slots and names that the journal holds.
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
    use nearflow_model::Time;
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
