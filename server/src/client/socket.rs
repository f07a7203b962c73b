//! Opening a client's connection, with or without TLS.

use std::io;
use std::path::Path;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::runtime::Runtime;
use tokio_rustls::rustls::pki_types::ServerName;

use crate::error::{Result, ServiceError};
use crate::net::tls_connector;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
pub(super) const REPLY_TIMEOUT: Duration = Duration::from_secs(120);

/// A connection, and the runtime that drives it.
pub(super) struct ClientSocket {
    pub reader: Box<dyn AsyncRead + Send + Unpin>,
    pub writer: Box<dyn AsyncWrite + Send + Unpin>,
    pub runtime: Runtime,
}

impl ClientSocket {
    /// Over TLS if `authorities` names a PEM file. Errors call the other end `what`.
    pub fn connect(what: &str, address: &str, authorities: Option<&Path>) -> Result<Self> {
        let connector = authorities.map(tls_connector).transpose()?;
        let unreachable = |cause: io::Error| {
            ServiceError::Failed(format!("cannot reach {what} at {address}: {cause}"))
        };
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()
            .map_err(unreachable)?;
        let open = async {
            let socket = TcpStream::connect(address).await?;
            socket.set_nodelay(true)?;
            let Some(connector) = connector else { return Ok(halves(socket)) };
            let host =
                address.rsplit_once(':').map_or(address, |(host, _)| host).trim_matches(['[', ']']);
            let host = ServerName::try_from(host.to_owned()).map_err(io::Error::other)?;
            connector.connect(host, socket).await.map(halves)
        };
        let opened = runtime.block_on(async { tokio::time::timeout(CONNECT_TIMEOUT, open).await? });
        let (reader, writer) = opened.map_err(unreachable)?;
        Ok(Self { reader, writer, runtime })
    }
}

type Halves = (Box<dyn AsyncRead + Send + Unpin>, Box<dyn AsyncWrite + Send + Unpin>);

fn halves(socket: impl AsyncRead + AsyncWrite + Send + 'static) -> Halves {
    let (reader, writer) = tokio::io::split(socket);
    (Box::new(reader), Box::new(writer))
}
