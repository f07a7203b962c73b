//! When objects expire.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

use nearflow_model::flat::Sparse;
use nearflow_model::{EventTime, SteadyTime, UpdateRows};

/// A queue with a reminder for each object that can expire.
///
/// A fresh update leaves the reminder alone, so it costs no queue operation. A reminder that
/// comes up early is put back with the true deadline.
pub(super) struct Deadlines {
    ttl: Option<i128>,
    /// By slot, as [`UpdateRows::ttls`], or in a service as [`UpdateRows::deadlines`].
    own_limits: Vec<u64>,
    is_in_service: bool,
    reminders: BinaryHeap<Reverse<((i64, u32), u32)>>,
}

impl Deadlines {
    pub fn new(ttl: Option<Duration>, is_in_service: bool) -> Self {
        let ttl = ttl.map(|ttl| ttl.as_nanos() as i128);
        Self { ttl, own_limits: Vec::new(), is_in_service, reminders: BinaryHeap::new() }
    }

    #[inline]
    pub fn are_in_use(&self) -> bool {
        self.ttl.is_some() || !self.own_limits.is_empty()
    }

    pub fn len(&self) -> usize {
        self.reminders.len()
    }

    /// The last time at which the object in `slot` is seen, given when it reported.
    #[inline]
    pub fn deadline(&self, slot: usize, reported: Option<EventTime>) -> Option<EventTime> {
        if self.is_in_service {
            let deadline = self.in_service(slot);
            return reported.and((deadline != SteadyTime::NONE).then(|| deadline.to_event_time()));
        }
        let own = self.own_limits.at(slot).checked_sub(1).map(i128::from);
        Some(reported.filter(|time| time.is_given())?.plus(own.or(self.ttl)?))
    }

    /// In a service, the deadline of the last update of the object in `slot`, present or not.
    #[inline]
    pub fn in_service(&self, slot: usize) -> SteadyTime {
        SteadyTime(self.own_limits.at(slot))
    }

    /// Whether the object in `slot`, which last `reported` then, is gone by the time of this update.
    #[inline]
    pub fn has_expired(
        &self,
        slot: usize,
        reported: EventTime,
        updates: &UpdateRows,
        row: usize,
    ) -> bool {
        let now = || {
            if self.is_in_service {
                updates.arrived(row).to_event_time()
            } else {
                updates.rows[row].time
            }
        };
        self.deadline(slot, Some(reported)).is_some_and(|deadline| deadline < now())
    }

    #[inline]
    pub fn has_reminder_before(&self, now: EventTime) -> bool {
        self.reminders.peek().is_some_and(|first| first.0.0 < now.pack())
    }

    pub fn remind(&mut self, slot: usize, deadline: EventTime) {
        self.reminders.push(Reverse((deadline.pack(), slot as u32)));
    }

    /// Notes an update on an object that, if present, last reported at `before`.
    #[inline]
    pub fn renew(
        &mut self,
        slot: usize,
        before: Option<EventTime>,
        updates: &UpdateRows,
        row: usize,
    ) {
        let (old, update) = (self.deadline(slot, before), &updates.rows[row]);
        let limit =
            if self.is_in_service { updates.deadlines.at(row).0 } else { updates.ttls.at(row) };
        self.own_limits.put(slot, limit);
        let new = self.deadline(slot, update.at.exists().then_some(update.time));
        if let Some(new) = new.filter(|&new| old.is_none_or(|old| new < old)) {
            self.remind(slot, new);
        }
    }

    /// The slot and deadline of an object that has expired by `now`. `reported` gives a present
    /// object's time.
    pub fn pop_due(
        &mut self,
        now: EventTime,
        reported: impl Fn(usize) -> Option<EventTime>,
    ) -> Option<(usize, EventTime)> {
        while self.reminders.peek()?.0.0 < now.pack() {
            let slot = self.reminders.pop()?.0.1 as usize;
            match self.deadline(slot, reported(slot)) {
                Some(deadline) if deadline < now => return Some((slot, deadline)),
                Some(deadline) => self.remind(slot, deadline),
                None => {}
            }
        }
        None
    }

    pub fn move_limit(&mut self, from: usize, to: usize) {
        self.own_limits.put(to, self.own_limits.at(from));
    }

    pub fn truncate(&mut self, slots: usize) {
        self.own_limits.truncate(slots);
    }

    /// Leaves exactly one reminder for each of the `present` objects that can expire.
    pub fn rebuild(&mut self, present: impl Iterator<Item = (usize, EventTime)>) {
        self.reminders.clear();
        for (slot, time) in present {
            if let Some(deadline) = self.deadline(slot, Some(time)) {
                self.remind(slot, deadline);
            }
        }
    }
}
