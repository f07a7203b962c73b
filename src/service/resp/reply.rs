//! Replies, and their bytes in RESP2 and RESP3.

use nearflow_spatial::Point;

use super::search::Search;
use super::writer::Writer;

pub enum Reply {
    Status(&'static str),
    Error(String),
    Integer(i64),
    Bulk(Option<Vec<u8>>),
    Position(Option<Point>),
    Distance(f64),
    Array(Vec<Reply>),
    /// Keys and values in turn.
    Map(Vec<Reply>),
    /// What a subscriber hears.
    Push(Vec<Reply>),
    /// The answer to the bundle's next query.
    Found(Search),
}

impl Reply {
    pub const OK: Self = Self::Status("OK");

    pub fn text(text: impl Into<Vec<u8>>) -> Self {
        Self::Bulk(Some(text.into()))
    }
}

impl Writer<'_> {
    pub fn plain(&mut self, reply: &Reply) {
        self.write(reply, &mut |_, _| {});
    }

    /// `found` writes the searches' results.
    pub fn write(&mut self, reply: &Reply, found: &mut dyn FnMut(&Search, &mut Self)) {
        match reply {
            Reply::Status(status) => self.line(b'+', status.as_bytes()),
            Reply::Error(error) => self.error(error),
            Reply::Integer(number) => self.integer(*number),
            Reply::Bulk(None) | Reply::Position(None) if self.is_resp3 => self.line(b'_', b""),
            Reply::Bulk(None) => self.line(b'$', b"-1"),
            Reply::Position(None) => self.line(b'*', b"-1"),
            Reply::Bulk(Some(bytes)) => self.bulk(bytes),
            Reply::Position(Some(at)) => self.position(*at),
            Reply::Distance(distance) => self.distance(*distance),
            Reply::Array(items) | Reply::Map(items) | Reply::Push(items) => {
                match reply {
                    Reply::Map(_) if self.is_resp3 => self.header(b'%', items.len() / 2),
                    Reply::Push(_) if self.is_resp3 => self.header(b'>', items.len()),
                    _ => self.header(b'*', items.len()),
                }
                items.iter().for_each(|item| self.write(item, found));
            }
            Reply::Found(search) => found(search, self),
        }
    }
}
