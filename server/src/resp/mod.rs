//! Redis's syntax, commands and replies.
//!
//! ```text
//! bytes ─► frame ─► command ─► keyspace ─► engine ─► reply ─► writer
//!          words    checked    in the sequencer               RESP2 or RESP3
//! ```

pub(crate) mod changes;
mod command;
mod expiry;
mod frame;
pub(crate) mod geo;
mod info;
mod listing;
pub(crate) mod names;
mod pattern;
mod reply;
mod search;
mod table;
mod words;
mod writer;

pub(crate) use command::{AddOptions, KeyCommand, MemberCommand, RedisCommand, RestoredMember};
pub(crate) use expiry::NewExpiry;
pub use frame::RespFramer;
pub(crate) use frame::split_inline;
pub(crate) use info::{InfoText, REDIS_VERSION};
pub(crate) use listing::MemberRange;
pub(crate) use names::KEY_END;
pub(crate) use reply::{RedisReply, ScoreStyle};
pub(crate) use search::{FoundMember, GeoSearch, too_many};
pub(crate) use table::{describe, recognise};
pub(crate) use words::{Arguments, SYNTAX, integer, is, number, shown, value};
pub(crate) use writer::RespWriter;
