//! XXX

mod http;
mod json;
mod redis;

pub(crate) use http::{routes, serve_http};
pub(crate) use json::JsonProtocol;
pub(crate) use redis::RedisProtocol;
