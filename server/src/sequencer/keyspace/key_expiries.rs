//! When whole keys expire, and how the log keeps that.
//!
//! In the log, a key's expiry is a delete of an id that no member can have: the key and then
//! [`EXPIRY_MARK`]. Its time is the key's deadline, and it is remembered for ever. An ordinary delete
//! of that id ends it.
//!
//! A replica notes the index of each entry in the same way, as the deadline of a key that cannot exist. So the index
//! is part of the entry's commit, and a service that runs alone ends it as it would any other.

use std::collections::BTreeSet;

use hashbrown::{HashMap, HashSet};
use nearflow_model::flat::Sparse;
use nearflow_model::{EventTime, Id, SteadyTime, UpdateRow, UpdateRows};
use nearflow_spatial::{InlineStr, Point};

use crate::messages::AgreedEntry;
use crate::resp::KEY_END;
use crate::resp::names::{DATABASES, EXPIRY_MARK, database_of};

const FOR_EVER: SteadyTime = SteadyTime(u64::MAX);

fn append_expiry(
    updates: &mut UpdateRows,
    key: &str,
    deadline: Option<SteadyTime>,
    now: SteadyTime,
) {
    let id = updates.arena.add(format!("{key}{EXPIRY_MARK}").as_bytes());
    updates.deadlines.put(updates.rows.len(), deadline.map_or(now, |_| FOR_EVER));
    let time = deadline.unwrap_or(now).to_event_time();
    updates.push(UpdateRow { id, time, at: Point::NOWHERE }, InlineStr::NONE, 0);
}

pub fn append_index(updates: &mut UpdateRows, AgreedEntry { group, index, now, .. }: AgreedEntry) {
    append_expiry(updates, &format!("{EXPIRY_MARK}{group}{KEY_END}"), Some(SteadyTime(index)), now);
}

/// The group whose index this key stands for, if any.
pub(super) fn group_of(key: &str) -> Option<u64> {
    key.strip_prefix(EXPIRY_MARK)?.strip_suffix(KEY_END)?.parse().ok()
}

#[derive(Default)]
pub(super) struct KeyExpiries {
    /// By database: the last time at which each key is seen.
    by_key: [HashMap<Id, SteadyTime>; DATABASES],
    by_time: BTreeSet<(SteadyTime, Id)>,
    /// The keys whose expiry the log may have wrong.
    pub unlogged: HashSet<Id>,
}

impl KeyExpiries {
    pub fn get(&self, key: &str) -> Option<SteadyTime> {
        self.by_key[database_of(key)].get(key).copied()
    }

    pub fn count(&self, database: usize) -> usize {
        self.by_key[database].len()
    }

    /// Returns what it replaces.
    pub fn put(&mut self, key: &str, deadline: Option<SteadyTime>) -> Option<SteadyTime> {
        let own = &mut self.by_key[database_of(key)];
        let old = match deadline {
            Some(deadline) => own.insert(key.into(), deadline),
            None => own.remove(key),
        };
        old.inspect(|&old| _ = self.by_time.remove(&(old, key.into())));
        self.by_time.extend(deadline.map(|deadline| (deadline, key.into())));
        old
    }

    /// A key that has expired by `now`.
    pub fn due(&self, now: SteadyTime) -> Option<Id> {
        self.by_time.first().filter(|first| first.0 < now).map(|first| first.1.clone())
    }

    /// Appends what the log lacks.
    pub fn append_unlogged(&self, updates: &mut UpdateRows, now: SteadyTime) {
        for key in &self.unlogged {
            append_expiry(updates, key, self.get(key), now);
        }
    }

    /// Returns the keys and deadlines among logged updates, and leaves deletes that are long forgotten.
    pub fn take_logged(updates: &mut UpdateRows) -> Vec<(Id, SteadyTime)> {
        let mut expiries = Vec::new();
        for (update, deadline) in updates.rows.iter_mut().zip(&mut updates.deadlines) {
            if *deadline == FOR_EVER
                && let Some(key) = updates.arena.str(&update.id).strip_suffix(EXPIRY_MARK)
                && key.ends_with(KEY_END)
            {
                expiries.push((key.into(), SteadyTime::nearest(update.time)));
                (update.time, *deadline) =
                    (EventTime::START, SteadyTime::nearest(EventTime::START));
            }
        }
        expiries
    }
}
