//! Replies, and their bytes in RESP2 and RESP3.

use std::io::Write;

use nearflow_spatial::Point;

use super::search::Search;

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
    /// The answer to the next query of a step.
    Found(usize, Search),
}

impl Reply {
    pub const OK: Self = Self::Status("OK");

    pub fn text(text: impl Into<Vec<u8>>) -> Self {
        Self::Bulk(Some(text.into()))
    }
}

pub struct Writer<'a> {
    pub out: &'a mut Vec<u8>,
    pub is_resp3: bool,
}

impl Writer<'_> {
    fn line(&mut self, mark: u8, text: &[u8]) {
        self.out.push(mark);
        self.out.extend_from_slice(text);
        self.out.extend_from_slice(b"\r\n");
    }

    pub fn header(&mut self, mark: u8, count: usize) {
        self.line(mark, itoa::Buffer::new().format(count).as_bytes());
    }

    pub fn bulk(&mut self, bytes: &[u8]) {
        self.header(b'$', bytes.len());
        self.out.extend_from_slice(bytes);
        self.out.extend_from_slice(b"\r\n");
    }

    /// A line end from a client's own words would forge a reply.
    pub fn error(&mut self, error: &str) {
        self.line(b'-', error.replace(['\r', '\n'], " ").as_bytes());
    }

    /// With four decimals.
    pub fn distance(&mut self, distance: f64) {
        let (steps, mut digits) = ((distance * 1e4).round() as u64, itoa::Buffer::new());
        let whole = digits.format(steps / 10_000);
        self.header(b'$', whole.len() + 5);
        self.out.extend_from_slice(whole.as_bytes());
        let _ = write!(self.out, ".{:04}\r\n", steps % 10_000);
    }

    pub fn plain(&mut self, reply: &Reply) {
        self.write(reply, &mut |_, _, _| {});
    }

    /// `found` writes the searches' results.
    pub fn write(&mut self, reply: &Reply, found: &mut dyn FnMut(usize, &Search, &mut Self)) {
        match reply {
            Reply::Status(status) => self.line(b'+', status.as_bytes()),
            Reply::Error(error) => self.error(error),
            Reply::Integer(number) => {
                self.line(b':', itoa::Buffer::new().format(*number).as_bytes())
            }
            Reply::Bulk(None) | Reply::Position(None) if self.is_resp3 => self.line(b'_', b""),
            Reply::Bulk(None) => self.line(b'$', b"-1"),
            Reply::Position(None) => self.line(b'*', b"-1"),
            Reply::Bulk(Some(bytes)) => self.bulk(bytes),
            Reply::Position(Some(at)) => {
                self.header(b'*', 2);
                for number in [at.x, at.y].map(|number| number.to_string()) {
                    if self.is_resp3 {
                        self.line(b',', number.as_bytes())
                    } else {
                        self.bulk(number.as_bytes())
                    }
                }
            }
            Reply::Distance(distance) => self.distance(*distance),
            Reply::Array(items) | Reply::Map(items) | Reply::Push(items) => {
                match reply {
                    Reply::Map(_) if self.is_resp3 => self.header(b'%', items.len() / 2),
                    Reply::Push(_) if self.is_resp3 => self.header(b'>', items.len()),
                    _ => self.header(b'*', items.len()),
                }
                items.iter().for_each(|item| self.write(item, found));
            }
            Reply::Found(step, search) => found(*step, search, self),
        }
    }
}
