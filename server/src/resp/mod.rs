//! The Redis protocol: commands from bytes, and replies to bytes.

pub(crate) mod command;
pub(crate) mod frame;
pub(crate) mod geo;
mod reply;
mod search;
pub(crate) mod words;
mod writer;

pub(crate) use reply::RedisReply;
pub(crate) use search::{GUESSED_HITS, GeoSearch};
pub(crate) use writer::RespWriter;

/// A member is the object whose kind is its key and this, and whose id is its kind and its name.
pub const KEY_END: char = '\u{1F}';
