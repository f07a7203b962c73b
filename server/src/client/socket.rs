//! Opening a client's connection, with or without TLS.

use std::io;
use std::path::Path;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::runtime::Runtime;
use tokio_rustls::TlsConnector;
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
        let runtime = client_runtime()?;
        let opened = runtime.block_on(open(address, connector.as_ref(), CONNECT_TIMEOUT));
        let (reader, writer) = opened.map_err(|cause| unreachable(what, address, &cause))?;
        Ok(Self { reader, writer, runtime })
    }
}

pub(super) fn unreachable(what: &str, address: &str, cause: &io::Error) -> ServiceError {
    ServiceError::Failed(format!("cannot reach {what} at {address}: {cause}"))
}

pub(super) fn client_runtime() -> Result<Runtime> {
    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build();
    runtime.map_err(|cause| ServiceError::Failed(format!("cannot start a client: {cause}")))
}

pub(super) async fn open(
    address: &str,
    connector: Option<&TlsConnector>,
    patience: Duration,
) -> io::Result<Halves> {
    let open = async {
        let socket = TcpStream::connect(address).await?;
        socket.set_nodelay(true)?;
        let Some(connector) = connector else { return Ok(halves(socket)) };
        let host =
            address.rsplit_once(':').map_or(address, |(host, _)| host).trim_matches(['[', ']']);
        let host = ServerName::try_from(host.to_owned()).map_err(io::Error::other)?;
        connector.connect(host, socket).await.map(halves)
    };
    tokio::time::timeout(patience, open).await?
}

pub(super) type Halves = (Box<dyn AsyncRead + Send + Unpin>, Box<dyn AsyncWrite + Send + Unpin>);

pub(super) fn halves(socket: impl AsyncRead + AsyncWrite + Send + 'static) -> Halves {
    let (reader, writer) = tokio::io::split(socket);
    (Box::new(reader), Box::new(writer))
}
