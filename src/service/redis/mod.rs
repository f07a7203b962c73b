//! The Redis port.
//!
//! ```text
//! bytes ─► frame ─► session ─► command ─► keyspace ─► engine ─► reply
//!          words    AUTH, MULTI  checked   in the driver         RESP2 or RESP3
//! ```

mod command;
mod frame;
mod geo;
mod keyspace;
mod reply;
mod search;
mod session;

pub use command::Command;
pub use keyspace::Keyspace;
pub use reply::Reply;
pub use session::Session;

/// A member is the object whose kind is its key and this, and whose id is its kind and its name.
pub const KEY_END: char = '\u{1F}';
