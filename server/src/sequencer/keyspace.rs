//! Every key's members, kept beside the engine, because most replies depend on what was there.
//!
//! The sequencer runs all commands here in one order, and each becomes updates or a query.

use std::collections::BTreeSet;
use std::time::Duration;

use hashbrown::HashMap;
use nearflow_model::flat::Sparse;
use nearflow_model::{EventTime, Id, Interleaved, QueryRow, SteadyTime, Update, UpdateRows};
use nearflow_spatial::{Point, Space};

use super::members::{KeyMembers, Member};
use crate::messages::{PendingReply, RequestBatch};
use crate::resp::{GeoSearch, KEY_END, RedisCommand, RedisReply, geo};

/// How many commands have their members fetched together.
const WARMED_COMMANDS: usize = 64;

#[derive(Default)]
pub struct Keyspace {
    /// No key is empty.
    keys: HashMap<Id, Box<KeyMembers>>,
    deadlines: BTreeSet<(SteadyTime, Id, Id)>,
    /// What this stage has replaced, in case the log refuses it.
    replaced: Vec<(Id, Id, Option<Member>)>,
    may_undo: bool,
    now: SteadyTime,
    ttl: Option<Duration>,
    most_hits: usize,
    /// A buffer for ids.
    id: String,
}

impl Keyspace {
    pub fn new(ttl: Option<Duration>, most_hits: usize) -> Self {
        Self { ttl, most_hits, ..Self::default() }
    }

    /// Takes in the members among logged updates.
    pub fn recover(&mut self, updates: &UpdateRows) {
        for (row, update) in updates.rows.iter().enumerate().take(updates.kinds.len()) {
            let kind = updates.kinds.at(row);
            let key = updates.arena.str(&kind);
            if let Some(name) = updates
                .arena
                .str(&update.id)
                .strip_prefix(key)
                .filter(|_| key.ends_with(KEY_END) && update.at.exists())
            {
                let deadline = updates.deadlines.at(row);
                self.put(key, name, Some(Member { at: update.at, deadline }));
            }
        }
    }

    /// Starts a stage, after which the one before cannot be undone.
    pub fn begin(&mut self, now: EventTime, may_undo: bool) {
        (self.now, self.may_undo) = (SteadyTime::nearest(now), may_undo);
        self.replaced.clear();
        self.replaced.shrink_to(1 << 16);
        while let Some((_, key, name)) =
            self.deadlines.first().filter(|first| first.0 < self.now).cloned()
        {
            self.put(&key, &name, None);
        }
    }

    /// Undoes the stage.
    pub fn undo(&mut self) {
        while let Some((key, name, member)) = self.replaced.pop() {
            self.put(&key, &name, member);
        }
    }

    /// Runs a request batch's commands, and adds what the engine must do for them to `events`.
    pub fn run(&mut self, batch: &mut RequestBatch, events: &mut Interleaved) {
        let mut commands = std::mem::take(&mut batch.commands).into_iter();
        while commands.len() > 0 {
            self.warm(&commands.as_slice()[..commands.len().min(WARMED_COMMANDS)]);
            for (pending, command) in commands.by_ref().take(WARMED_COMMANDS) {
                batch.pending_replies[pending] =
                    PendingReply::RedisKeyed(Box::new(self.execute(command, events)));
            }
        }
    }

    /// Brings into cache the members that these commands place. Looking them up in a tight loop
    /// lets the processor overlap the misses, which are most of a GEOADD's cost.
    fn warm(&self, commands: &[(usize, RedisCommand)]) {
        let mut wanted = Vec::with_capacity(commands.len());
        for (_, command) in commands {
            if let RedisCommand::Add { key, members, .. } = command
                && let Some(held) = self.keys.get(key)
            {
                let names = members.iter().take(WARMED_COMMANDS).map(|(name, _)| name);
                wanted.extend(names.map(|name| (held, held.hash(name.as_bytes()))));
            }
        }
        for (held, hash) in wanted {
            std::hint::black_box(held.guess(hash).copied());
        }
    }

    fn get(&self, key: &str, name: &str) -> Option<Point> {
        self.keys.get(key)?.position(name)
    }

    fn put(&mut self, key: &str, name: &str, member: Option<Member>) -> Option<Member> {
        let members = match self.keys.get_mut(key) {
            Some(members) => members,
            None => self.keys.entry(key.into()).or_default(),
        };
        let old = match member {
            Some(member) => members.insert(name, member),
            None => members.remove(name),
        };
        if members.len() == 0 {
            self.keys.remove(key);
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

    /// Places or deletes a member, here and in the engine. Returns where it was.
    fn set(
        &mut self,
        key: &Id,
        name: Id,
        at: Option<Point>,
        ttl: Option<Duration>,
        events: &mut Interleaved,
    ) -> Option<Point> {
        // The engine takes no longer time to live.
        let ttl = ttl.map(|ttl| ttl.min(Duration::from_nanos(u64::MAX - 1)));
        let deadline = ttl.map_or(SteadyTime::NONE, |ttl| self.now.plus(ttl.as_nanos() as i128));
        let old = self.put(key, &name, at.map(|at| Member { at, deadline }));
        self.id.clear();
        self.id.extend([key.as_str(), name.as_str()]);
        let update =
            at.map_or(Update::delete(&self.id), |at| Update::place(&self.id, at.x, at.y).kind(key));
        let update = ttl.into_iter().fold(update, Update::ttl);
        events.updates.push_checked(update, Space::Sphere).expect("the command was checked");
        self.replaced.extend(self.may_undo.then(|| (key.clone(), name, old)));
        old.map(|old| old.at)
    }

    fn remove(&mut self, key: &Id, names: Vec<Id>, events: &mut Interleaved) -> usize {
        let mut removed = |name: Id| {
            self.get(key, &name).is_some() && self.set(key, name, None, None, events).is_some()
        };
        names.into_iter().map(|name| usize::from(removed(name))).sum()
    }

    fn delete(&mut self, key: &Id, events: &mut Interleaved) -> bool {
        let names = self
            .keys
            .get(key)
            .into_iter()
            .flat_map(|members| members.names())
            .map(Id::from)
            .collect();
        self.remove(key, names, events) > 0
    }

    fn execute(&mut self, command: RedisCommand, events: &mut Interleaved) -> RedisReply {
        let count = |count: usize| RedisReply::Integer(count as i64);
        match command {
            RedisCommand::Add { key, members, may_add, may_move, counts_moves } => {
                let mut counts = |(name, at): (Id, Point)| {
                    let is_wanted =
                        (may_add && may_move) || self.get(&key, &name).is_some() == may_move;
                    is_wanted
                        && self
                            .set(&key, name, Some(at), self.ttl, events)
                            .is_none_or(|old| counts_moves && old != at)
                };
                count(members.into_iter().map(|member| usize::from(counts(member))).sum())
            }
            RedisCommand::Remove(key, names) => count(self.remove(&key, names, events)),
            RedisCommand::Expire(key, name, ttl) => count(
                self.get(&key, &name)
                    .and_then(|at| self.set(&key, name, Some(at), Some(ttl), events))
                    .iter()
                    .len(),
            ),
            RedisCommand::Positions(key, names) => RedisReply::Array(
                names.iter().map(|name| RedisReply::Position(self.get(&key, name))).collect(),
            ),
            RedisCommand::Geohashes(key, names) => RedisReply::Array(
                names
                    .iter()
                    .map(|name| RedisReply::Bulk(self.get(&key, name).map(geo::geohash)))
                    .collect(),
            ),
            RedisCommand::Distance(key, names, unit) => {
                match self.get(&key, &names[0]).zip(self.get(&key, &names[1])) {
                    Some((a, b)) => RedisReply::Distance(geo::metres(a, b) / unit),
                    None => RedisReply::Bulk(None),
                }
            }
            RedisCommand::Count(key) => {
                count(self.keys.get(&key).map_or(0, |members| members.len()))
            }
            RedisCommand::Exists(keys) => {
                count(keys.iter().filter(|&key| self.keys.contains_key(key)).count())
            }
            RedisCommand::Delete(Some(keys)) => {
                count(keys.iter().filter(|key| self.delete(key, events)).count())
            }
            RedisCommand::Delete(None) => {
                self.keys
                    .keys()
                    .cloned()
                    .collect::<Vec<_>>()
                    .iter()
                    .for_each(|key| _ = self.delete(key, events));
                RedisReply::OK
            }
            RedisCommand::Search(search) => self.search(search, events),
            RedisCommand::Transaction(commands) => {
                // Growing by steps would touch twice the memory, while every other client waits.
                let searches = commands.iter().filter(|command| command.is_search()).count();
                events.queries.rows.reserve(searches);
                events.groups.reserve(searches);
                events.updates.rows.reserve(commands.len() - searches);
                RedisReply::Array(
                    commands.into_iter().map(|command| self.execute(command, events)).collect(),
                )
            }
            RedisCommand::Known(reply) => reply,
        }
    }

    fn search(&self, search: Box<GeoSearch>, events: &mut Interleaved) -> RedisReply {
        let Some(members) = self.keys.get(&search.key) else {
            return RedisReply::Array(Vec::new());
        };
        let Some(centre) = search.centre.or_else(|| members.position(search.from.as_ref()?)) else {
            return RedisReply::Error("ERR could not decode requested zset member".to_owned());
        };
        let query = search.query(centre, self.most_hits);
        let query = QueryRow::checked(query, Space::Sphere, &mut events.queries.arena);
        events.push_query(query.expect("the command was checked"), EventTime::END);
        events.queries.wants_positions |= search.needs_positions();
        RedisReply::Found(search)
    }
}
