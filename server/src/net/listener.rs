//! Accepting clients: the limit on their number, and TLS.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;

use crate::state::ServerState;

/// How long a client has for the TLS handshake, and then to authenticate.
pub const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// Connections past the limit that are accepted only to be told so.
const SPARE: usize = 32;

pub trait Socket: AsyncRead + AsyncWrite + Send + Unpin {}
impl<S: AsyncRead + AsyncWrite + Send + Unpin> Socket for S {}

/// A client that has come in.
pub struct Client {
    pub socket: Box<dyn Socket>,
    pub address: SocketAddr,
    pub is_past_limit: bool,
}

/// Serves a port until the service stops, and then waits for its clients.
pub async fn listen<F: Future<Output = ()> + Send + 'static>(
    port: Option<std::net::TcpListener>,
    server: Arc<ServerState>,
    serve: impl Fn(Client, Arc<ServerState>) -> F + Clone + Send + 'static,
) {
    let Some(port) = port else { return };
    let port = port
        .set_nonblocking(true)
        .and_then(|()| TcpListener::from_std(port))
        .expect("a bound listener can be polled");
    let mut clients = JoinSet::new();
    loop {
        let accepted = tokio::select! {
            () = server.stopping() => break,
            Some(_) = clients.join_next() => continue,
            accepted = port.accept() => accepted,
        };
        match accepted {
            Ok((socket, address)) if clients.len() < server.limits.connections + SPARE => {
                while clients.try_join_next().is_some() {}
                let is_past_limit = clients.len() >= server.limits.connections;
                clients.spawn(admit(
                    socket,
                    address,
                    is_past_limit,
                    Arc::clone(&server),
                    serve.clone(),
                ));
            }
            Ok(_) => {}
            Err(cause) => {
                tracing::warn!("cannot accept a client: {cause}");
                tokio::time::sleep(Duration::from_millis(500)).await;
            }
        }
    }
    drop(port);
    clients.join_all().await;
}

async fn admit<F: Future<Output = ()>>(
    socket: TcpStream,
    address: SocketAddr,
    is_past_limit: bool,
    server: Arc<ServerState>,
    serve: impl Fn(Client, Arc<ServerState>) -> F,
) {
    let _ = socket.set_nodelay(true);
    // Without this, a client whose host vanishes would keep its connection and its watches for
    // ever.
    let _ = socket2::SockRef::from(&socket)
        .set_tcp_keepalive(&socket2::TcpKeepalive::new().with_time(Duration::from_secs(60)));
    let socket: Box<dyn Socket> = match &server.tls {
        None => Box::new(socket),
        Some(tls) => match tokio::time::timeout(HANDSHAKE_TIMEOUT, tls.accept(socket)).await {
            Ok(Ok(socket)) => Box::new(socket),
            _ => return,
        },
    };
    server.connections.fetch_add(1, Ordering::Relaxed);
    serve(Client { socket, address, is_past_limit }, Arc::clone(&server)).await;
    server.connections.fetch_sub(1, Ordering::Relaxed);
}
