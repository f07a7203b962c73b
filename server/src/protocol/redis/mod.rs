//! The Redis port.

mod own_commands;
mod session;
mod subscriptions;
mod transaction;

pub(crate) use session::RedisProtocol;
