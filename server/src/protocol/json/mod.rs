//! The JSON port: one request a line, and one reply a line.

mod backup;
mod fences;
mod objects;
mod request;
mod session;

pub(super) use request::JsonRequest;
pub(crate) use session::{JsonProtocol, MOST_POLYGON_BYTES, most_bytes};
