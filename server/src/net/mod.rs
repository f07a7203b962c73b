//! Sockets: accepting clients, and moving their bytes within bounds, whatever their protocol.

mod connection;
mod descriptors;
mod listener;
mod outbox;
mod protocol;
mod shutdown;
mod tls;

pub(crate) use connection::{serve_connection, serve_with};
pub(crate) use descriptors::DescriptorPools;
pub(crate) use listener::Socket;
pub(crate) use listener::{Client, HANDSHAKE_TIMEOUT, listen};
pub(crate) use protocol::Protocol;
pub(crate) use shutdown::{DRAIN, shutdown_signal};
pub(crate) use tls::system_tls_connector;
pub(crate) use tls::tls_connector;
pub use tls::{cluster_tls, tls_acceptor};
