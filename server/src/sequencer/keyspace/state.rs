//! The keys, and the changes to them: each goes to the engine too, and can be undone.

use std::collections::BTreeSet;
use std::time::Duration;

use hashbrown::DefaultHashBuilder;
use indexmap::IndexMap;
use nearflow_model::flat::Sparse;
use nearflow_model::{EventTime, Id, Interleaved, SteadyTime, UpdateRow, UpdateRows};
use nearflow_spatial::{InlineStr, Point};

use super::key_expiries::{KeyExpiries, group_of};
use super::members::{KeyMembers, Member};
use super::samples::KeySamples;
use crate::clock::LEAST_CLOCK_STEP_NS;
use crate::messages::KeySettings;
use crate::resp::KEY_END;
use crate::resp::names::{DATABASES, database_of};
use crate::settings::Limits;
use crate::wal::Stamp;

/// A smaller key would save too little by leaving its positions to the engine.
const LARGE_KEY_MEMBERS: usize = 1 << 14;

/// No key is empty. A removal moves only the last.
pub(super) type Database = IndexMap<Id, Box<KeyMembers>, DefaultHashBuilder>;

/// What a stage has replaced.
enum Replaced {
    Member(Id, Id, Option<Member>),
    Expiry(Id, Option<SteadyTime>),
}

pub struct Keyspace {
    pub(super) databases: [Database; DATABASES],
    /// Those of the members.
    deadlines: BTreeSet<(SteadyTime, Id, Id)>,
    pub(super) expiries: KeyExpiries,
    /// Whether a command of this stage has changed one of those.
    has_new_expiry: bool,
    pub(super) samples: KeySamples,
    /// The keys that have become large in this stage, and whether any has before.
    pub(super) grown: Vec<Id>,
    pub(super) has_large_keys: bool,
    /// In case the log refuses this stage.
    replaced: Vec<Replaced>,
    is_logged: bool,
    pub(super) now: SteadyTime,
    pub(super) time_of_day: i64,
    pub(super) ttl: Option<Duration>,
    pub(super) limits: Limits,
    /// The keys and members that the current command or transaction has gone through.
    pub(super) listed: usize,
    /// In a replica: how many of those its changes may go through, and how many they have. Its other commands are
    /// not run elsewhere, and so must not count.
    pub(super) change_limit: Option<usize>,
    pub(super) listed_by_changes: usize,
    /// Those with too many members that the metrics have yet to count.
    pub refused_searches: usize,
    /// A buffer for ids.
    id: String,
}

impl Keyspace {
    pub fn new(ttl: Option<Duration>, limits: Limits) -> Self {
        Self {
            databases: Default::default(),
            deadlines: BTreeSet::new(),
            expiries: KeyExpiries::default(),
            has_new_expiry: false,
            samples: KeySamples::new(limits.k),
            grown: Vec::new(),
            has_large_keys: false,
            replaced: Vec::new(),
            is_logged: false,
            now: SteadyTime::NONE,
            time_of_day: 0,
            ttl,
            limits,
            listed: 0,
            change_limit: None,
            listed_by_changes: 0,
            refused_searches: 0,
            id: String::new(),
        }
    }

    /// Takes in the members and the expiries among logged updates. There will be a log from now on.
    /// For a replica, it returns the index that the log has reached in each group.
    pub fn recover(&mut self, updates: &mut UpdateRows, is_replica: bool) -> Vec<(u64, u64)> {
        let mut indexes = Vec::new();
        self.is_logged = true;
        for (row, update) in updates.rows.iter().enumerate().take(updates.kinds.len()) {
            let kind = updates.kinds.at(row);
            let key = updates.arena.str(&kind);
            let name = updates.arena.str(&update.id).strip_prefix(key);
            if let Some(name) = name.filter(|_| key.ends_with(KEY_END) && update.at.exists()) {
                self.put(
                    key,
                    name,
                    Some(Member { at: update.at, deadline: updates.deadlines.at(row) }),
                );
            }
        }
        for (key, deadline) in KeyExpiries::take_logged(updates) {
            match (self.members(&key), group_of(&key).filter(|_| is_replica)) {
                (Some(_), _) => _ = self.expiries.put(&key, Some(deadline)),
                (None, Some(group)) => indexes.push((group, deadline.0)),
                (None, None) => _ = self.expiries.unlogged.insert(key),
            }
        }
        indexes
    }

    /// Makes logged updates fit for the engine, which knows nothing of the keys' expiries.
    pub fn drop_expiries(updates: &mut UpdateRows) {
        KeyExpiries::take_logged(updates);
    }

    /// Starts a stage, after which the one before cannot be undone.
    pub(crate) fn begin(&mut self, stamp: Stamp, events: &mut Interleaved) {
        let expected =
            self.time_of_day.saturating_add_unsigned(stamp.now.0.saturating_sub(self.now.0));
        let has_stepped = expected.abs_diff(stamp.arrival.time_of_day) > LEAST_CLOCK_STEP_NS;
        let is_read = has_stepped || self.now == SteadyTime::NONE;
        self.pass_to(stamp.now, if is_read { stamp.arrival.time_of_day } else { expected });
        self.delete_due(events);
    }

    /// The same in a replica, where only an entry, which brings its `settings`, may change anything.
    pub(crate) fn begin_agreed(
        &mut self,
        stamp: Stamp,
        settings: Option<KeySettings>,
        events: &mut Interleaved,
    ) {
        self.pass_to(stamp.now, stamp.arrival.time_of_day);
        if let Some(KeySettings { ttl, transaction_hits }) = settings {
            (self.ttl, self.change_limit) = (ttl, Some(transaction_hits));
            self.delete_due(events);
        }
    }

    fn pass_to(&mut self, now: SteadyTime, time_of_day: i64) {
        (self.now, self.time_of_day) = (now, time_of_day);
        // The engine and the log know these deadlines, so nothing is sent, and nothing can be refused.
        while let Some((_, key, name)) =
            self.deadlines.first().filter(|first| first.0 < self.now).cloned()
        {
            self.put(&key, &name, None);
        }
        self.has_new_expiry = false;
        self.grown.clear();
        self.replaced.clear();
        self.replaced.shrink_to(1 << 16);
    }

    fn delete_due(&mut self, events: &mut Interleaved) {
        while let Some(key) = self.expiries.due(self.now) {
            self.delete(&key, events);
        }
    }

    /// Appends the keys' expiries to a stage's updates, if the log needs them now.
    pub fn append_expiries(&self, updates: &mut UpdateRows) {
        // That of a key which has lost its last member matters only once it gets another.
        if self.has_new_expiry || !updates.rows.is_empty() {
            self.expiries.append_unlogged(updates, self.now);
        }
    }

    /// Notes that the log has taken the stage, with [those](Self::append_expiries).
    pub fn confirm(&mut self) {
        if !self.expiries.unlogged.is_empty() {
            self.expiries.unlogged = Default::default();
        }
    }

    /// Undoes the stage.
    pub fn undo(&mut self) {
        for replaced in std::mem::take(&mut self.replaced).into_iter().rev() {
            match replaced {
                Replaced::Member(key, name, member) => _ = self.put(&key, &name, member),
                Replaced::Expiry(key, deadline) => _ = self.expiries.put(&key, deadline),
            }
        }
    }

    pub(super) fn members(&self, key: &str) -> Option<&KeyMembers> {
        self.databases[database_of(key)].get(key).map(|members| &**members)
    }

    pub(super) fn get(&self, key: &str, name: &str) -> Option<Point> {
        self.members(key)?.position(name)
    }

    pub(super) fn put(&mut self, key: &str, name: &str, member: Option<Member>) -> Option<Member> {
        self.samples.note_change();
        let keys = &mut self.databases[database_of(key)];
        let members = match keys.get_mut(key) {
            Some(members) => members,
            None => keys.entry(key.into()).or_default(),
        };
        let old = match member {
            Some(member) => members.insert(name, member),
            None => members.remove(name),
        };
        if member.is_some_and(|member| !member.at.exists()) {
            // An undo has brought back a member of a key that had no positions.
            members.drop_positions();
        } else if old.is_none() && members.len() == LARGE_KEY_MEMBERS {
            self.grown.push(key.into());
        }
        if members.len() == 0 {
            keys.swap_remove(key);
            self.put_expiry(key, None);
        }
        let deadline =
            |member: Member| (member.deadline != SteadyTime::NONE).then_some(member.deadline);
        if let Some(deadline) = old.and_then(deadline) {
            self.deadlines.remove(&(deadline, key.into(), name.into()));
        }
        self.deadlines
            .extend(member.and_then(deadline).map(|deadline| (deadline, key.into(), name.into())));
        old
    }

    fn put_expiry(&mut self, key: &str, deadline: Option<SteadyTime>) -> bool {
        let old = self.expiries.put(key, deadline);
        if self.is_logged && old != deadline {
            self.replaced.push(Replaced::Expiry(key.into(), old));
            self.expiries.unlogged.insert(key.into());
        }
        old != deadline
    }

    /// Sets or ends the expiry of a key that exists. Returns whether that is a change.
    pub(super) fn set_expiry(&mut self, key: &str, deadline: Option<SteadyTime>) -> bool {
        let is_change = self.put_expiry(key, deadline);
        self.has_new_expiry |= is_change;
        is_change
    }

    /// Places or deletes a member, here and in the engine. Returns where it was.
    pub(super) fn set(
        &mut self,
        key: &Id,
        name: Id,
        at: Option<Point>,
        ttl: Option<Duration>,
        events: &mut Interleaved,
    ) -> Option<Point> {
        // The engine takes no longer time to live.
        let ttl = ttl.map(|ttl| ttl.as_nanos().min(u128::from(u64::MAX - 1)) as u64);
        let deadline = ttl.map_or(SteadyTime::NONE, |ttl| self.now.plus(ttl.into()));
        let old = self.put(key, &name, at.map(|at| Member { at, deadline }));
        self.id.clear();
        self.id.extend([key.as_str(), name.as_str()]);
        // With its escapes, an id can be longer than a checked update's.
        let (updates, time) = (&mut events.updates, EventTime::START);
        let id = updates.arena.add(self.id.as_bytes());
        let kind = at.map_or(InlineStr::NONE, |_| updates.arena.add(key.as_bytes()));
        updates.push(
            UpdateRow { id, time, at: at.unwrap_or(Point::NOWHERE) },
            kind,
            ttl.map_or(0, |ttl| ttl + 1),
        );
        self.replaced.extend(self.is_logged.then(|| Replaced::Member(key.clone(), name, old)));
        old.map(|old| old.at)
    }

    /// The order of rows depends on when a process started, and that of updates decides the events' numbers. So a
    /// replica goes by name.
    pub(super) fn agree_on_order<T>(&self, items: &mut [T], name: impl Fn(&T) -> &Id) {
        if self.change_limit.is_some() {
            items.sort_unstable_by(|a, b| name(a).cmp(name(b)));
        }
    }

    /// Returns whether the key was there.
    pub(super) fn delete(&mut self, key: &Id, events: &mut Interleaved) -> bool {
        let Some(members) = self.members(key) else { return false };
        let mut names = Vec::from_iter(members.names().map(Id::from));
        self.agree_on_order(&mut names, |name| name);
        for name in names.into_iter().rev() {
            self.set(key, name, None, None, events);
        }
        true
    }
}
