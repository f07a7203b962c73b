//! XXX

mod request;
mod session;

pub(crate) use session::JsonProtocol;
