//! The Redis port.
//!
//! ```text
//! bytes ─► frame ─► session ─► command ─► keyspace ─► engine ─► reply
//!          words    AUTH, MULTI  checked   in the sequencer       RESP2 or RESP3
//! ```

mod keyspace;
mod session;

pub use keyspace::Keyspace;
pub use session::RedisProtocol;
