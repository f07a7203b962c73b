//! The commands about the members of one key.

use std::time::Duration;

use nearflow_model::flat::Sparse;
use nearflow_model::{Id, Interleaved};
use nearflow_spatial::Point;

use super::members::KeyMembers;
use super::state::Keyspace;
use crate::resp::names::{database_of, member_bytes};
use crate::resp::{
    AddOptions, MemberCommand, MemberRange, RedisReply, RestoredMember, ScoreStyle, geo,
};

impl Keyspace {
    pub(super) fn on_members(
        &mut self,
        key: &Id,
        command: MemberCommand,
        events: &mut Interleaved,
    ) -> RedisReply {
        let each = |names: Vec<Id>, reply: fn(Option<Point>) -> RedisReply| {
            RedisReply::Array(names.iter().map(|name| reply(self.get(key, name))).collect())
        };
        match command {
            MemberCommand::Add(members, options) => {
                let counted =
                    |(name, at): (Id, Point)| usize::from(self.add(key, name, at, options, events));
                RedisReply::count(members.into_iter().map(counted).sum())
            }
            MemberCommand::Remove(names) => {
                let mut removed = |name: Id| {
                    self.get(key, &name).is_some()
                        && self.set(key, name, None, None, events).is_some()
                };
                RedisReply::count(names.into_iter().map(|name| usize::from(removed(name))).sum())
            }
            MemberCommand::Expire(name, ttl) => {
                let old = self
                    .get(key, &name)
                    .and_then(|at| self.set(key, name, Some(at), Some(ttl), events));
                RedisReply::count(old.is_some().into())
            }
            MemberCommand::Restore(member) => {
                RedisReply::count(self.restore(key, *member, events).into())
            }
            MemberCommand::Positions(names) => each(names, RedisReply::Position),
            MemberCommand::Geohashes(names) => {
                each(names, |at| RedisReply::Bulk(at.map(geo::geohash)))
            }
            MemberCommand::Score(name) => score(self.get(key, &name)),
            MemberCommand::Scores(names) => each(names, score),
            MemberCommand::Distance(names, unit) => {
                match self.get(key, &names[0]).zip(self.get(key, &names[1])) {
                    Some((a, b)) => RedisReply::Distance(geo::metres(a, b) / unit),
                    None => RedisReply::Bulk(None),
                }
            }
            MemberCommand::Count => RedisReply::count(self.members(key).map_or(0, KeyMembers::len)),
            MemberCommand::Range(range) => self.range(key, &range),
            MemberCommand::Scan(step) => {
                let empty = KeyMembers::default();
                let members = self.members(key).unwrap_or(&empty);
                let rows = step.rows(members.len());
                let wanted =
                    rows.clone().filter(|&row| step.wants(&member_bytes(members.name(row))));
                let scored =
                    |row: usize| (members.name(row).into(), geo::score(members.member(row).at));
                let found = RedisReply::Members(wanted.map(scored).collect(), ScoreStyle::Flat);
                self.listed += rows.len();
                RedisReply::Array(vec![RedisReply::text(rows.start.to_string()), found])
            }
        }
    }

    /// Returns whether the reply counts this member.
    fn add(
        &mut self,
        key: &Id,
        name: Id,
        at: Point,
        options: AddOptions,
        events: &mut Interleaved,
    ) -> bool {
        let AddOptions { may_add, may_move, counts_moves, is_by_score } = options;
        let at = match (is_by_score || !(may_add && may_move)).then(|| self.get(key, &name)) {
            Some(None) if !may_add => return false,
            Some(Some(_)) if !may_move => return false,
            // The position that it has is the more exact.
            Some(Some(old)) if is_by_score && geo::score(old) == geo::score(at) => old,
            _ => at,
        };
        self.set(key, name, Some(at), self.ttl, events).is_none_or(|old| counts_moves && old != at)
    }

    /// Returns whether the member is placed, which it is not once it or its key has expired.
    fn restore(&mut self, key: &Id, member: RestoredMember, events: &mut Interleaved) -> bool {
        let RestoredMember { name, at, reported, expires, key_expires } = member;
        let now = i128::from(self.time_of_day);
        let [left, key_left] =
            [expires, key_expires].map(|time| time.map(|time| time.as_nanos() - now));
        if [left, key_left].iter().flatten().any(|&left| left <= 0) {
            return false;
        }
        let span = |nanoseconds: i128| u64::try_from(nanoseconds.max(0)).unwrap_or(u64::MAX - 1);
        self.set(key, name, Some(at), left.map(|left| Duration::from_nanos(span(left))), events);
        if let Some(reported) = reported {
            // The time to live of a dated update counts from its date.
            let (updates, ttl) = (
                &mut events.updates,
                expires.map(|time| span(time.as_nanos() - reported.as_nanos())),
            );
            let row = updates.rows.len() - 1;
            updates.rows[row].time = reported;
            updates.ttls.put(row, ttl.map_or(0, |ttl| ttl.saturating_add(1)));
        }
        key_left.inspect(|&left| _ = self.set_expiry(key, Some(self.now.plus(left))));
        true
    }

    fn range(&mut self, key: &Id, range: &MemberRange) -> RedisReply {
        let Some(members) = self.databases[database_of(key)].get_mut(key) else {
            return RedisReply::Array(Vec::new());
        };
        let (len, order) = (members.len(), members.by_score());
        let mut entries =
            Vec::from_iter(order.entries(range.ranks(len, |score| order.below(score))));
        if range.is_reversed {
            entries.reverse();
        }
        self.listed += entries.len();
        let named =
            entries.iter().map(|entry| (members.name(entry.row as usize).into(), entry.score));
        RedisReply::Members(
            named.collect(),
            if range.with_scores { ScoreStyle::Paired } else { ScoreStyle::Hidden },
        )
    }
}

fn score(at: Option<Point>) -> RedisReply {
    at.map_or(RedisReply::Bulk(None), |at| RedisReply::Score(geo::score(at)))
}
