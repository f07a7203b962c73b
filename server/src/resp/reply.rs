//! Replies, and their bytes in RESP2 and RESP3.

use nearflow_model::Id;
use nearflow_spatial::Point;

use super::names::member_bytes;
use super::search::{FoundMember, GeoSearch};
use super::writer::RespWriter;

pub enum RedisReply {
    Status(&'static str),
    Error(String),
    Integer(i64),
    Bulk(Option<Vec<u8>>),
    Position(Option<Point>),
    Distance(f64),
    Score(u64),
    Array(Vec<RedisReply>),
    Set(Vec<RedisReply>),
    /// Keys and values in turn.
    Map(Vec<RedisReply>),
    /// What a subscriber hears.
    Push(Vec<RedisReply>),
    /// The answer to the request batch's next query.
    Found(Box<GeoSearch>),
    /// The answer to a search that has read its whole key.
    Scanned(Box<GeoSearch>, Box<[FoundMember<Id>]>),
    /// Members with their scores.
    Members(Box<[(Id, u64)]>, ScoreStyle),
}

/// How a list of members shows their scores.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ScoreStyle {
    Hidden,
    /// In RESP3, each in a pair with its member.
    Paired,
    /// As text after its member, in either protocol.
    Flat,
}

impl RedisReply {
    pub const OK: Self = Self::Status("OK");

    pub fn count(count: usize) -> Self {
        Self::Integer(count as i64)
    }

    pub fn text(text: impl Into<Vec<u8>>) -> Self {
        Self::Bulk(Some(text.into()))
    }
}

impl RespWriter<'_> {
    pub fn plain(&mut self, reply: &RedisReply) {
        self.write(reply, &mut |_, _| {});
    }

    /// `found` writes the searches' results.
    pub fn write(&mut self, reply: &RedisReply, found: &mut dyn FnMut(&GeoSearch, &mut Self)) {
        match reply {
            RedisReply::Status(status) => self.line(b'+', status.as_bytes()),
            RedisReply::Error(error) => self.error(error),
            RedisReply::Integer(number) => self.integer(*number),
            RedisReply::Bulk(None) | RedisReply::Position(None) if self.is_resp3 => {
                self.line(b'_', b"")
            }
            RedisReply::Bulk(None) => self.line(b'$', b"-1"),
            RedisReply::Position(None) => self.line(b'*', b"-1"),
            RedisReply::Bulk(Some(bytes)) => self.bulk(bytes),
            RedisReply::Position(Some(at)) => self.position(*at),
            RedisReply::Distance(distance) => self.distance(*distance),
            RedisReply::Score(score) => self.double(itoa::Buffer::new().format(*score)),
            RedisReply::Array(items)
            | RedisReply::Set(items)
            | RedisReply::Map(items)
            | RedisReply::Push(items) => {
                match reply {
                    RedisReply::Map(_) if self.is_resp3 => self.header(b'%', items.len() / 2),
                    RedisReply::Push(_) if self.is_resp3 => self.header(b'>', items.len()),
                    RedisReply::Set(_) if self.is_resp3 => self.header(b'~', items.len()),
                    _ => self.header(b'*', items.len()),
                }
                items.iter().for_each(|item| self.write(item, found));
            }
            RedisReply::Found(search) => found(search, self),
            RedisReply::Scanned(search, members) => search.write_members(members, self),
            RedisReply::Members(members, style) => self.members(members, *style),
        }
    }

    fn members(&mut self, members: &[(Id, u64)], style: ScoreStyle) {
        let is_paired = style == ScoreStyle::Paired && self.is_resp3;
        let is_flat = style != ScoreStyle::Hidden && !is_paired;
        self.header(b'*', members.len() * (1 + usize::from(is_flat)));
        let mut digits = itoa::Buffer::new();
        for (name, score) in members {
            if is_paired {
                self.header(b'*', 2);
            }
            self.bulk(&member_bytes(name));
            if is_paired {
                self.double(digits.format(*score));
            } else if is_flat {
                self.bulk(digits.format(*score).as_bytes());
            }
        }
    }
}
