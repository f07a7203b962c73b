//! The clients: of the JSON port, and of Redis.

mod backup;
mod export;
mod failover;
mod import;
mod json;
mod pipeline;
mod redis;
mod replicas;
mod socket;

pub use backup::back_up;
pub use export::{export, restore_requests};
pub use import::{ImportCounts, import_redis};
pub use json::{JsonReply, write_query, write_update};
pub use pipeline::{ReplyReader, ServiceClient};
pub use redis::RedisEndpoint;
pub use replicas::manage_replicas;
