//! Applying updates: finding each object by its id, and noting what has changed.

use std::ops::Range;

use bytemuck::Zeroable;
use nearflow_model::flat::Sparse;
use nearflow_model::{Arrival, BatchSlice, Details, EventTime, FieldMode, UpdateRow, UpdateRows};
use nearflow_spatial::{InlineStr, Object, Point, StringArena, Validity};

use super::id_table::IdTable;
use super::journal::Move;
use super::lookahead::{Lookahead, RUN};
use super::state::Registry;
use crate::messages::ObjectExtras;

/// Shared rows that need the general way are copied out in pieces, which stay in cache.
const ROWS_A_PIECE: usize = 512;

impl Registry {
    /// Calls `found` with each item's offset, and the slot of the object that it names, if known.
    #[inline]
    pub fn find_all<T>(
        &self,
        items: &[T],
        id: impl Fn(&T) -> &InlineStr,
        arena: &StringArena,
        mut found: impl FnMut(usize, Option<usize>),
    ) {
        let mut ahead = Lookahead::new();
        for (start, run) in (0..).step_by(RUN).zip(items.chunks(RUN)) {
            ahead.prepare(self, run, &id, arena);
            for (nth, item) in run.iter().enumerate() {
                found(start + nth, ahead.find(self, nth, id(item), arena).ok());
            }
        }
    }

    /// Takes in updates. One that is older than its object's last has no effect, except as
    /// [`Arrival`] says for a service.
    pub fn apply(&mut self, updates: &UpdateRows) {
        let count = updates.rows.len();
        if self.is_plain(updates) {
            self.apply_unreported(&updates.rows, |row| *row, (count, |row| row));
        } else {
            self.for_each_row(updates, 0..count, |own, slot, row| {
                own.apply_row(slot, updates, row, false)
            });
        }
    }

    /// [`apply`](Self::apply), for the rows at these `places` of a slice that [is shared](BatchSlice::is_shared).
    pub fn apply_shared(&mut self, slice: &BatchSlice<UpdateRows>, places: &[u32]) {
        match &slice.alike {
            Some(alike) => self.apply_places(slice, places, &alike.objects, alike.reader()),
            None => self.apply_places(slice, places, &slice.batch.rows, |own| *own),
        }
    }

    /// `rows` are those of the slice's whole batch, in a form that `read` makes whole.
    #[inline(never)]
    fn apply_places<T>(
        &mut self,
        slice: &BatchSlice<UpdateRows>,
        places: &[u32],
        rows: &[T],
        read: impl Fn(&T) -> UpdateRow,
    ) {
        let rows = &rows[slice.rows.clone()];
        if self.is_plain(&slice.batch) {
            return self.apply_unreported(rows, read, (places.len(), |nth| places[nth] as usize));
        }
        let mut piece = UpdateRows::default();
        for places in places.chunks(ROWS_A_PIECE) {
            piece.rows.clear();
            piece.rows.extend(places.iter().map(|&place| read(&rows[place as usize])));
            self.apply(&piece);
        }
    }

    /// [`apply_plain`](Self::apply_plain), where no fence needs to hear.
    #[inline]
    fn apply_unreported<T>(
        &mut self,
        rows: &[T],
        read: impl Fn(&T) -> UpdateRow,
        numbers: (usize, impl Fn(usize) -> usize),
    ) {
        let apply = |own: &mut Self, slot, row: usize| own.apply_plain_row(slot, &read(&rows[row]));
        self.apply_plain((rows, &read), numbers, |_, _, _, _| {}, apply);
    }

    /// Calls `each` with the slot and the number of each of these rows, and registers the new objects.
    #[inline]
    pub(super) fn for_each_row(
        &mut self,
        updates: &UpdateRows,
        rows: Range<usize>,
        mut each: impl FnMut(&mut Self, usize, usize),
    ) {
        let (mut ahead, arena) = (Lookahead::new(), &updates.arena);
        for (start, run) in rows.clone().step_by(RUN).zip(updates.rows[rows].chunks(RUN)) {
            ahead.prepare(self, run, |update| &update.id, arena);
            for (nth, UpdateRow { id, .. }) in run.iter().enumerate() {
                let slot = self.find_or_register((&ahead, nth), id, arena);
                each(self, slot, start + nth);
            }
        }
    }

    /// Whether only times and positions can change.
    #[inline]
    pub fn is_plain(&self, updates: &UpdateRows) -> bool {
        updates.is_plain()
            && self.kinds.is_empty()
            && self.corners.is_empty()
            && self.fields.width() == 0
            && !self.fields.sent_details.has(Details::REPORTED)
            && !self.deadlines.are_in_use()
    }

    /// Takes in one update, on the object in `slot`.
    #[inline(always)]
    pub fn apply_row(&mut self, slot: usize, updates: &UpdateRows, row: usize, is_plain: bool) {
        let update = &updates.rows[row];
        if is_plain {
            self.apply_plain_row(slot, update);
        } else if updates.is_patch(row) {
            self.patch(slot, updates, row);
        } else if !self.is_late(slot, update, || updates.arrivals.at(row)) {
            self.replace(slot, update, row, updates);
        }
    }

    #[inline(always)]
    fn apply_plain_row(&mut self, slot: usize, update: &UpdateRow) {
        if self.is_late(slot, update, Arrival::zeroed) {
            return;
        }
        self.entries.set_time(slot, update.time);
        if self.entries.position(slot) != update.at {
            self.set_position(slot, update.at, ObjectExtras::default());
        }
    }

    /// Whether an update gives way to the last one of the object in `slot`.
    #[inline(always)]
    fn is_late(&self, slot: usize, update: &UpdateRow, arrival: impl Fn() -> Arrival) -> bool {
        let time = self.entries.time(slot);
        update.time < time
            && (self.remembers.is_none()
                || arrival().gives_way(update.time, time, self.deadlines.in_service(slot)))
    }

    /// The slot of a run's `nth` id.
    #[inline(always)]
    pub(super) fn find_or_register(
        &mut self,
        (ahead, nth): (&Lookahead, usize),
        id: &InlineStr,
        arena: &StringArena,
    ) -> usize {
        ahead.find(self, nth, id, arena).unwrap_or_else(|hash| self.register(id, arena, hash))
    }

    #[inline]
    fn register(&mut self, id: &InlineStr, arena: &StringArena, hash: u64) -> usize {
        let slot = self.entries.len();
        if slot == self.slots.capacity() {
            self.reindex(2 * slot);
        }
        let id = self.arena.adopt(*id, arena);
        self.tidy_arena_bytes += id.spilled_bytes();
        self.entries.push(id);
        self.slots.insert(hash, slot);
        slot
    }

    /// Before the first update, makes room for about so many objects, so that the table need not grow by steps.
    pub fn expect_objects(&mut self, count: usize) {
        if self.entries.len() == 0 && count > self.slots.capacity() {
            self.reindex(count + count / 4);
        }
    }

    /// Gives that room back, if the updates were of far fewer objects.
    pub fn fit_table(&mut self) {
        if self.slots.capacity() > 4 * self.entries.len() + 1024 {
            self.reindex(2 * self.entries.len());
        }
    }

    #[inline(never)]
    pub(super) fn reindex(&mut self, capacity: usize) {
        // The old table goes first, so that its memory can be used again.
        self.slots = IdTable::with_capacity(0);
        self.slots = IdTable::with_capacity(capacity);
        let mut hashes = Vec::new();
        for start in (0..self.entries.len()).step_by(32) {
            let slots = start..self.entries.len().min(start + 32);
            hashes.extend(
                slots.clone().map(|slot| self.arena.hash(&self.entries.id(slot), self.seed)),
            );
            hashes.iter().for_each(|&hash| self.slots.prefetch(hash));
            hashes.drain(..).zip(slots).for_each(|(hash, slot)| self.slots.insert(hash, slot));
        }
    }

    #[inline(never)]
    fn replace(&mut self, slot: usize, update: &UpdateRow, row: usize, updates: &UpdateRows) {
        let old = self.extras(slot);
        let mut is_changed = self.set_fields(slot, updates, row)
            | (self.fields.sent_details.has(Details::REPORTED)
                && self.entries.time(slot) != update.time);
        if !(old.kind.is_none() && updates.kinds.is_empty()) {
            let kind = updates.kinds.at(row);
            if !self.arena.same(&old.kind, &kind, &updates.arena) {
                self.kinds.put(slot, kind, &updates.arena, &mut self.arena);
                is_changed = true;
            }
        }
        if updates.corners.at(row) != old.corner {
            self.corners.put(slot, updates.corners.at(row));
            is_changed = true;
        }
        if self.deadlines.are_in_use() || !updates.ttls.is_empty() || !updates.deadlines.is_empty()
        {
            self.deadlines.renew(slot, self.entries.reported(slot), updates, row);
        }
        self.entries.set_time(slot, update.time);
        if is_changed || self.entries.position(slot) != update.at {
            self.set_position(slot, update.at, old);
        }
    }

    fn patch(&mut self, slot: usize, updates: &UpdateRows, row: usize) {
        if self.position(slot).exists() && self.set_fields(slot, updates, row) {
            self.set_position(slot, self.position(slot), self.extras(slot));
        }
    }

    /// Applies an update's fields, before anything else of it. Returns whether the indexes must hear.
    #[inline(always)]
    fn set_fields(&mut self, slot: usize, updates: &UpdateRows, row: usize) -> bool {
        if self.version > 0 && self.fields.are_sent {
            // The versions so far must keep the record that is about to change.
            self.record_version(slot, self.position(slot), self.extras(slot));
        }
        if self.fields.width() == 0 && updates.fields.is_empty() {
            return false;
        }
        let (mode, record) = updates.fields_of(row);
        let is_there =
            |reported: EventTime| !self.deadlines.has_expired(slot, reported, updates, row);
        let keeps_others = match mode {
            FieldMode::Patch => true,
            FieldMode::Merge => {
                updates.rows[row].at.exists() && self.entries.reported(slot).is_some_and(is_there)
            }
            FieldMode::Replace | FieldMode::Fence => false,
        };
        if keeps_others {
            self.fields.merge(slot, record)
        } else {
            self.fields.replace(slot, record)
        }
    }

    #[inline(always)]
    pub(super) fn set_position(&mut self, slot: usize, to: Point, old: ObjectExtras) {
        let (entries, from) = (&self.entries, self.entries.position(slot));
        if to.exists() != from.exists() {
            self.live = self.live + usize::from(to.exists()) - usize::from(from.exists());
            let appeared = Object { id: entries.id(slot), at: to };
            self.presence_changes.iter_mut().for_each(|list| list.push(appeared));
        }
        if self.version > 0 {
            self.record_version(slot, to, old);
        } else {
            self.journal.record(|| Move::new(entries.object(slot), to, slot), old, entries.len());
        }
        self.entries.set_position(slot, to);
    }

    /// Removes the objects whose last update is too old at `now`. Those that were not yet too old
    /// at `settled` can come back by [`revive`](Self::revive).
    pub fn expire(&mut self, now: EventTime, settled: EventTime) {
        self.settled = settled;
        while let Some((slot, deadline)) =
            self.deadlines.pop_due(now, |slot| self.entries.reported(slot))
        {
            if self.log.is_some() {
                self.report_expiry(slot, deadline);
            }
            if deadline >= settled {
                self.provisionally_expired.push((slot, self.entries.position(slot), deadline));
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

    /// Calls `found` with each update's row and its object's slot, and registers the new objects.
    pub fn register_all(&mut self, updates: &UpdateRows, mut found: impl FnMut(usize, usize)) {
        self.for_each_row(updates, 0..updates.rows.len(), |_, slot, row| found(row, slot));
    }

    /// Notes that the object in `slot`, which had the extras `old`, is about to move.
    #[inline]
    pub(super) fn record_version(&mut self, slot: usize, to: Point, old: ObjectExtras) {
        let (version, kind, record) =
            (self.version, self.kinds.at(slot), self.version_record(slot));
        let (before, versions) = (self.entries.object(slot), &mut self.versions);
        let newest = self.journal.withhold(before, slot, old);
        match newest.checked_sub(1).map(|i| i as usize) {
            // No query can see a position that is replaced within its own version.
            Some(i) if versions.validities[i].first == version => {
                versions.objects[i].at = to;
                versions.records.put(i, record);
                return versions.kinds.put(i, kind);
            }
            Some(i) => versions.validities[i].last = version - 1,
            None => {
                versions.push(before, [old.kind, record], Validity { first: 0, last: version - 1 })
            }
        }
        let validity = Validity { first: version, last: Validity::OPEN };
        versions.push(Object { at: to, ..before }, [kind, record], validity);
        *newest = versions.objects.len() as u32;
    }

    /// The object's record as it now is, in the arena of the versions.
    #[inline]
    fn version_record(&mut self, slot: usize) -> InlineStr {
        if !self.fields.are_sent {
            return InlineStr::NONE;
        }
        let mut arena = std::mem::take(&mut self.versions.arena);
        let record = arena.build(|out| self.write_record(slot, out));
        self.versions.arena = arena;
        record
    }
}
