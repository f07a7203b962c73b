//! The Redis port.

mod session;
mod subscriptions;
mod transaction;

pub(crate) use session::RedisProtocol;
