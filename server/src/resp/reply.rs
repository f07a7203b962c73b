//! Replies, and their bytes in RESP2 and RESP3.

use nearflow_spatial::Point;

use super::search::GeoSearch;
use super::writer::RespWriter;

pub enum RedisReply {
    Status(&'static str),
    Error(String),
    Integer(i64),
    Bulk(Option<Vec<u8>>),
    Position(Option<Point>),
    Distance(f64),
    Array(Vec<RedisReply>),
    /// Keys and values in turn.
    Map(Vec<RedisReply>),
    /// What a subscriber hears.
    Push(Vec<RedisReply>),
    /// The answer to the request batch's next query.
    Found(Box<GeoSearch>),
}

impl RedisReply {
    pub const OK: Self = Self::Status("OK");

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
            RedisReply::Array(items) | RedisReply::Map(items) | RedisReply::Push(items) => {
                match reply {
                    RedisReply::Map(_) if self.is_resp3 => self.header(b'%', items.len() / 2),
                    RedisReply::Push(_) if self.is_resp3 => self.header(b'>', items.len()),
                    _ => self.header(b'*', items.len()),
                }
                items.iter().for_each(|item| self.write(item, found));
            }
            RedisReply::Found(search) => found(search, self),
        }
    }
}
