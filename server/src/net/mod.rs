//! Sockets: accepting clients, and moving their bytes within bounds, whatever their protocol.

mod connection;
mod listener;
mod protocol;
mod shutdown;
mod tls;

pub(crate) use connection::serve_connection;
pub(crate) use listener::{Client, HANDSHAKE_TIMEOUT, listen};
pub(crate) use protocol::Protocol;
pub(crate) use shutdown::shutdown_signal;
pub use tls::tls_acceptor;
pub(crate) use tls::tls_connector;
