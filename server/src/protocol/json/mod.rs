//! The JSON port: one request a line, and one reply a line.

mod backup;
mod fences;
mod objects;
mod replicas;
mod request;
mod session;

pub(crate) use objects::STALE_CURSOR;
pub(crate) use replicas::write_retry;
pub(super) use request::JsonRequest;
pub(crate) use session::{JsonProtocol, MOST_POLYGON_BYTES, most_bytes};
