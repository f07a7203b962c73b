//! The JSON port: one request a line, and one reply a line.

mod backup;
mod request;
mod session;

pub(crate) use session::JsonProtocol;
