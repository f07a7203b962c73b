//! The Redis port.
//!
//! ```text
//! bytes ─► frame ─► session ─► command ─► keyspace ─► engine ─► reply
//!          words    AUTH, MULTI  checked   in the sequencer       RESP2 or RESP3
//! ```

mod keyspace;
mod session;

pub(crate) use keyspace::Keyspace;
pub(crate) use session::RedisProtocol;
