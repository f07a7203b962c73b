//! What each port's requests mean, and how its replies are written.

mod http;
mod json;
mod redis;

pub(crate) use http::{routes, serve_http};
pub(crate) use json::JsonProtocol;
pub(crate) use json::STALE_CURSOR;
pub(crate) use redis::RedisProtocol;
