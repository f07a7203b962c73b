//! The webhook's address, and one post to it.

use std::error::Error;
use std::pin::pin;

use axum::body::Body;
use axum::http::{Request, Uri, header};
use hyper::client::conn::http1::{SendRequest, handshake};
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::pki_types::ServerName;

use crate::error::{Result, ServiceError};
use crate::net::{Socket, system_tls_connector};

type PostResult<T> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

/// Where the events are posted.
pub struct Webhook {
    uri: Uri,
    tls: Option<TlsConnector>,
    /// The disk space for events that it has not delivered, and that are no longer kept for listeners.
    pub(crate) most_undelivered_bytes: u64,
}

impl Webhook {
    /// For an `http` or `https` URL. The latter trusts the system's certificates.
    pub fn new(url: &str, most_undelivered_bytes: u64) -> Result<Self> {
        let is_plain = |uri: &Uri| {
            let port = |own: &str| {
                own.rsplit_once(':')
                    .filter(|split| !split.1.contains(']'))
                    .map(|split| split.1.parse::<u16>().is_ok())
            };
            let is_host = uri.authority().is_some_and(|own| {
                !own.host().is_empty()
                    && !own.as_str().contains('@')
                    && port(own.as_str()) != Some(false)
            });
            is_host && matches!(uri.scheme_str(), Some("http" | "https"))
        };
        let refusal = || {
            ServiceError::Refused(
                "--webhook must be an http or https URL, without a user or a password".to_owned(),
            )
        };
        let uri = url.parse().ok().filter(is_plain).ok_or_else(refusal)?;
        let tls = (uri.scheme_str() == Some("https")).then(system_tls_connector).transpose()?;
        Ok(Self { uri, tls, most_undelivered_bytes })
    }

    /// Its host and port. The rest may hold a token, and so stays out of the log.
    pub(super) fn authority(&self) -> &str {
        self.uri.authority().map_or("", |own| own.as_str())
    }

    async fn connect(&self) -> PostResult<Box<dyn Socket>> {
        let host = self.uri.host().unwrap_or_default().trim_matches(['[', ']']);
        let socket = TcpStream::connect((
            host,
            self.uri.port_u16().unwrap_or(if self.tls.is_some() { 443 } else { 80 }),
        ))
        .await?;
        socket.set_nodelay(true)?;
        Ok(match &self.tls {
            Some(tls) => {
                Box::new(tls.connect(ServerName::try_from(host.to_owned())?, socket).await?)
            }
            None => Box::new(socket),
        })
    }

    /// Posts JSON on a new connection. Only a status of 2xx is a success, so no redirection is followed.
    pub(super) async fn post(&self, body: Vec<u8>) -> PostResult<()> {
        let (mut sender, connection): (SendRequest<Body>, _) =
            handshake(TokioIo::new(self.connect().await?)).await?;
        let request = Request::post(self.uri.path_and_query().map_or("/", |own| own.as_str()))
            .header(header::HOST, self.authority())
            .header(header::CONTENT_TYPE, "application/json")
            .header(header::CONNECTION, "close")
            .body(body.into())?;
        let mut response = pin!(sender.send_request(request));
        let response = tokio::select! {
            response = &mut response => response,
            _ = connection => response.await,
        };
        match response?.status() {
            status if status.is_success() => Ok(()),
            status => Err(format!("its status was {status}").into()),
        }
    }
}
