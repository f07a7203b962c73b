//! The commands about whole keys.

use std::ops::Range;
use std::time::Duration;

use nearflow_model::{EventTime, Id, Interleaved, SteadyTime};
use nearflow_spatial::Point;
use nearflow_workloads::write::rfc3339;

use super::members::Member;
use super::state::Keyspace;
use crate::resp::names::{DATABASES, check_lengths, key_bytes, member_bytes};
use crate::resp::{KeyCommand, NewExpiry, RedisReply};

impl Keyspace {
    pub(super) fn on_keys(
        &mut self,
        command: KeyCommand,
        events: &mut Interleaved,
    ) -> Result<RedisReply, String> {
        Ok(match command {
            KeyCommand::Exists(keys) => {
                RedisReply::count(keys.iter().filter_map(|key| self.members(key)).count())
            }
            KeyCommand::Type(key) => {
                RedisReply::Status(self.members(&key).map_or("none", |_| "zset"))
            }
            KeyCommand::Delete(keys) => {
                RedisReply::count(keys.iter().filter(|key| self.delete(key, events)).count())
            }
            KeyCommand::Flush(only) => {
                for database in only.map_or(0..DATABASES, |only| only.into()..usize::from(only) + 1)
                {
                    let mut keys = Vec::from_iter(self.databases[database].keys().cloned());
                    self.agree_on_order(&mut keys, |key| key);
                    keys.iter().rev().for_each(|key| _ = self.delete(key, events));
                }
                RedisReply::OK
            }
            KeyCommand::Rename { from, to, may_replace } => {
                let is_renamed = self.rename(&from, &to, may_replace, events)?;
                if may_replace { RedisReply::OK } else { RedisReply::count(is_renamed.into()) }
            }
            KeyCommand::Expire(key, expiry) => {
                RedisReply::count(self.expire(&key, &expiry, events).into())
            }
            KeyCommand::Persist(key) => RedisReply::count(self.set_expiry(&key, None).into()),
            KeyCommand::Expiry(key, unit) => RedisReply::Integer(match self.left(&key) {
                Some(left) => unit.spell(left, self.time_of_day),
                None => self.members(&key).map_or(-2, |_| -1),
            }),
            KeyCommand::ExpiryDate(key) => {
                let date = self
                    .left(&key)
                    .map(|left| EventTime::from_nanos(i128::from(self.time_of_day) + left));
                RedisReply::Bulk(date.and_then(rfc3339).map(String::into_bytes))
            }
            KeyCommand::Count(database) => {
                RedisReply::count(self.databases[usize::from(database)].len())
            }
            KeyCommand::Matching(database, pattern) => {
                let rows = 0..self.databases[usize::from(database)].len();
                self.list(database, rows, |key| pattern.matches(key))
            }
            KeyCommand::Scan(database, step) => {
                let rows = step.rows(self.databases[usize::from(database)].len());
                let cursor = RedisReply::text(rows.start.to_string());
                RedisReply::Array(vec![cursor, self.list(database, rows, |key| step.wants(key))])
            }
            KeyCommand::Info(info) => info
                .finish((0..DATABASES).map(|n| (self.databases[n].len(), self.expiries.count(n)))),
        })
    }

    fn list(
        &mut self,
        database: u8,
        rows: Range<usize>,
        is_wanted: impl Fn(&[u8]) -> bool,
    ) -> RedisReply {
        self.listed += rows.len();
        let keys = self.databases[usize::from(database)][rows].keys().map(|key| key_bytes(key));
        RedisReply::Array(keys.filter(|key| is_wanted(key)).map(RedisReply::text).collect())
    }

    /// The nanoseconds until a key expires, if it does.
    fn left(&self, key: &str) -> Option<i128> {
        Some(i128::from(self.expiries.get(key)?.0) - i128::from(self.now.0))
    }

    fn expire(&mut self, key: &Id, expiry: &NewExpiry, events: &mut Interleaved) -> bool {
        match self.members(key).and_then(|_| expiry.left(self.left(key), self.time_of_day)) {
            Some(..=0) => _ = self.delete(key, events),
            Some(left) => _ = self.set_expiry(key, Some(self.now.plus(left))),
            None => return false,
        }
        true
    }

    fn rename(
        &mut self,
        from: &Id,
        to: &Id,
        may_replace: bool,
        events: &mut Interleaved,
    ) -> Result<bool, String> {
        let members = self.members(from).ok_or("ERR no such key")?;
        if from == to || !may_replace && self.members(to).is_some() {
            return Ok(false);
        }
        let kept = |row: usize| {
            let Member { at, deadline } = members.member(row);
            let left = Duration::from_nanos(deadline.0.saturating_sub(self.now.0));
            (members.name(row).into(), at, (deadline != SteadyTime::NONE).then_some(left))
        };
        let (mut moved, expiry) =
            (Vec::from_iter((0..members.len()).map(kept)), self.expiries.get(from));
        self.agree_on_order(&mut moved, |member| &member.0);
        self.replace(to, moved, events)?;
        self.delete(from, events);
        self.set_expiry(to, expiry);
        Ok(true)
    }

    /// Makes a key hold just these members, each with its time to live, or else leaves it as it is.
    pub(super) fn replace(
        &mut self,
        key: &Id,
        members: Vec<(Id, Point, Option<Duration>)>,
        events: &mut Interleaved,
    ) -> Result<(), String> {
        self.listed += members.len();
        let longest = members.iter().map(|member| member_bytes(&member.0).len()).max();
        check_lengths(key_bytes(key).len(), longest.unwrap_or(0))?;
        self.delete(key, events);
        for (name, at, ttl) in members {
            self.set(key, name, Some(at), ttl, events);
        }
        Ok(())
    }
}
