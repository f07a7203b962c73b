//! The id, position and time of each object. For most objects that is 32 bytes, in one cache line.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use nearflow_model::flat::Sparse;
use nearflow_model::{EventTime, UpdateRow};
use nearflow_spatial::{InlineStr, NarrowObject, Object, Point};
use prefetch_index::prefetch_index;

use super::paged::Paged;
use super::widening::Widening;

/// In the place of a time: [`EventTime::START`].
const NO_TIME: i64 = i64::MIN;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(32))]
pub(crate) struct RegistryEntry {
    /// The first of the id's [`halves`](InlineStr::halves).
    id: u64,
    /// The low 64 bits of its nanoseconds.
    time: i64,
    /// Nowhere once deleted or expired.
    at: Point,
}

impl RegistryEntry {
    /// Its object, if that [is narrow](Entries::narrow).
    #[inline(always)]
    pub fn narrow_object(&self) -> NarrowObject {
        NarrowObject { id: self.id, at: self.at }
    }
}

/// The length goes first in the second half, so that an id of up to 11 bytes leaves its top 32 bits zero.
#[inline(always)]
fn id_halves(id: &InlineStr) -> [u64; 2] {
    let [head, tail] = id.halves();
    [head, tail.rotate_left(8)]
}

/// A time as an entry holds it, unless it needs high bits too.
#[inline(always)]
fn low_time(time: EventTime) -> Option<i64> {
    match i64::try_from(time.as_nanos()) {
        Ok(low) => (low != NO_TIME).then_some(low),
        Err(_) => (time == EventTime::START).then_some(NO_TIME),
    }
}

/// By slot.
#[derive(Default)]
pub(super) struct Entries {
    rows: Paged<RegistryEntry>,
    /// The second half of each id, from [`id_halves`]; [`Sparse`].
    id_tails: Widening<u32, u64>,
    /// For a time more than 292 years from the origin, its high bits and then a one; [`Sparse`].
    time_highs: Paged<i32>,
}

impl Entries {
    #[inline]
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// Adds an object that is nowhere, and has no time.
    #[inline(always)]
    pub fn push(&mut self, id: InlineStr) {
        let [id, tail] = id_halves(&id);
        self.id_tails.put(self.len(), tail);
        self.rows.push(RegistryEntry { id, time: NO_TIME, at: Point::NOWHERE });
    }

    /// Adds the object of an update that has a position and a usual time, if `try_insert_id` then
    /// succeeds. The id must not be long.
    #[inline(always)]
    pub fn try_push(&mut self, update: &UpdateRow, try_insert_id: impl FnOnce() -> bool) -> bool {
        let Some(time) = low_time(update.time).filter(|_| update.at.exists() && try_insert_id())
        else {
            return false;
        };
        let [id, tail] = id_halves(&update.id);
        self.id_tails.put(self.len(), tail);
        self.rows.push(RegistryEntry { id, time, at: update.at });
        true
    }

    #[inline(always)]
    pub fn id(&self, slot: usize) -> InlineStr {
        InlineStr::from_halves([self.rows[slot].id, self.id_tails.at(slot).rotate_right(8)])
    }

    /// Whether the object in `slot` has this id, which must not be long.
    #[inline(always)]
    pub fn has_id(&self, slot: usize, id: &InlineStr) -> bool {
        let [head, tail] = id_halves(id);
        (self.rows[slot].id == head) & (self.id_tails.at(slot) == tail)
    }

    pub fn set_id(&mut self, slot: usize, id: InlineStr) {
        let [head, tail] = id_halves(&id);
        self.rows[slot].id = head;
        self.id_tails.put(slot, tail);
    }

    #[inline(always)]
    pub fn position(&self, slot: usize) -> Point {
        self.rows[slot].at
    }

    #[inline(always)]
    pub fn set_position(&mut self, slot: usize, at: Point) {
        self.rows[slot].at = at;
    }

    #[inline(always)]
    pub fn object(&self, slot: usize) -> Object {
        Object { id: self.id(slot), at: self.position(slot) }
    }

    #[inline(always)]
    pub fn time(&self, slot: usize) -> EventTime {
        let low = self.rows[slot].time;
        match self.time_highs.at(slot) {
            0 if low == NO_TIME => EventTime::START,
            0 => EventTime::from_nanos(low.into()),
            high => EventTime::unpack((
                i64::from(high >> 1) << 32 | (low as u64 >> 32) as i64,
                low as u32,
            )),
        }
    }

    /// The time of an object that is present.
    #[inline]
    pub fn reported(&self, slot: usize) -> Option<EventTime> {
        self.position(slot).exists().then(|| self.time(slot))
    }

    #[inline(always)]
    pub fn set_time(&mut self, slot: usize, time: EventTime) {
        let nanoseconds = time.as_nanos();
        let (low, high) = match low_time(time) {
            Some(low) => (low, 0),
            None => (nanoseconds as i64, ((nanoseconds >> 64) as i32) << 1 | 1),
        };
        self.rows[slot].time = low;
        self.time_highs.put(slot, high);
    }

    /// Applies the usual update, which moves the present object in `slot` and is not late, and returns
    /// where that was. Any other changes nothing. The id must not be long, and `slot` can be any number.
    #[inline(always)]
    pub fn try_move(&mut self, slot: usize, update: &UpdateRow) -> Option<Point> {
        let ([head, tail], time) = (id_halves(&update.id), low_time(update.time)?);
        let entry = self.rows.get_mut(slot)?;
        let own_tail = if self.id_tails.is_empty() { 0 } else { self.id_tails.at(slot) };
        let is_usual = entry.id == head
            && own_tail == tail
            && entry.time <= time
            && entry.at.exists()
            && update.at.exists()
            && self.time_highs.is_empty();
        is_usual.then(|| {
            entry.time = time;
            std::mem::replace(&mut entry.at, update.at)
        })
    }

    /// The entries in these slots, page by page, if every id is narrow.
    #[inline]
    pub fn narrow(&self, slots: Range<usize>) -> Option<impl Iterator<Item = &[RegistryEntry]>> {
        self.id_tails.is_empty().then(|| self.rows.slices(slots))
    }

    /// Replaces `out` with the present objects in these slots.
    #[inline]
    pub fn copy_present(&self, slots: Range<usize>, out: &mut Vec<Object>) {
        out.clear();
        for rows in self.rows.slices(slots.clone()) {
            out.extend(
                rows.iter()
                    .map(|row| Object { id: InlineStr::from_halves([row.id, 0]), at: row.at }),
            );
        }
        if !self.id_tails.is_empty() {
            out.iter_mut().zip(slots).for_each(|(object, slot)| object.id = self.id(slot));
        }
        if !out.iter().fold(true, |all, object| all & object.at.exists()) {
            out.retain(|object| object.at.exists());
        }
    }

    #[inline(always)]
    pub fn prefetch(&self, slot: usize) {
        self.rows.prefetch(slot);
        if !self.id_tails.is_empty() {
            self.id_tails.prefetch(slot);
        }
    }

    #[inline]
    pub fn prefetcher(&self, first: usize) -> impl Fn(usize) {
        let rows = self.rows.slices(first.min(self.len())..self.len()).next().unwrap_or_default();
        move |offset| prefetch_index(rows, offset)
    }

    pub fn copy(&mut self, from: usize, to: usize) {
        self.rows[to] = self.rows[from];
        self.id_tails.put(to, self.id_tails.at(from));
        self.time_highs.put(to, self.time_highs.at(from));
    }

    pub fn truncate(&mut self, len: usize) {
        self.rows.truncate(len);
        self.id_tails.truncate(len);
        self.time_highs.truncate(len);
    }
}

#[cfg(test)]
mod tests {
    use nearflow_spatial::StringArena;

    use super::*;

    #[test]
    fn every_id_and_time_comes_back_and_the_usual_ones_need_no_other_column() {
        let (mut entries, mut arena) = (Entries::default(), StringArena::default());
        let edge = i128::from(i64::MAX);
        let times = [0, -edge, edge, edge + 1, -edge - 1, -edge - 2, i128::MAX, i128::MIN];
        let times = [EventTime::START].into_iter().chain(times.map(EventTime::from_nanos));
        let ids = [
            "a",
            "\0a",
            "12345678",
            "é",
            "123456789",
            "a\0",
            "\0",
            "fifteen letters",
            "and more than that",
        ];
        for (slot, (id, time)) in ids.into_iter().zip(times).enumerate() {
            entries.push(arena.add(id.as_bytes()));
            entries.set_time(slot, time);
            assert_eq!((arena.str(&entries.id(slot)), entries.time(slot)), (id, time));
            assert_eq!(entries.id_tails.is_empty(), slot < 4);
            assert_eq!(entries.time_highs.is_empty(), slot < 4);
        }
    }
}
