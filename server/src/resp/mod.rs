//! Redis's syntax, commands and replies.
//!
//! ```text
//! bytes ─► frame ─► command ─► keyspace ─► engine ─► reply ─► writer
//!          words    checked    in the sequencer               RESP2 or RESP3
//! ```

mod command;
mod frame;
pub(crate) mod geo;
mod reply;
mod search;
mod words;
mod writer;

pub(crate) use command::{ARITIES, RedisCommand};
pub use frame::RespFramer;
pub(crate) use frame::split_inline;
pub(crate) use reply::RedisReply;
pub(crate) use search::GeoSearch;
pub(crate) use words::{Arguments, KEY_END, SYNTAX, is, key, member};
pub(crate) use writer::RespWriter;
