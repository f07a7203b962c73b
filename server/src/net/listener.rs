//! Accepting clients: the limit on their number, and TLS.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::task::JoinSet;

use super::descriptors::{DescriptorPools, SPARE};
use crate::service_metrics::RefusalReason;
use crate::state::ServerState;
use crate::throttle::ThrottledWarning;

/// How long a client has for the TLS handshake, and then to authenticate.
pub const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

#[cfg(target_os = "linux")]
const UNSENT_IN_KERNEL: u32 = 128 << 10;

pub trait Socket: AsyncRead + AsyncWrite + Send + Unpin {}
impl<S: AsyncRead + AsyncWrite + Send + Unpin> Socket for S {}

/// A client that has come in.
pub struct Client {
    pub socket: Box<dyn Socket>,
    pub address: SocketAddr,
    /// Why it is not served, if it is past a limit.
    pub refusal: Option<String>,
}

/// Serves a port until the service stops, and then waits for its clients.
pub async fn listen<F: Future<Output = ()> + Send + 'static>(
    port: Option<std::net::TcpListener>,
    descriptors: DescriptorPools,
    server: Arc<ServerState>,
    serve: impl Fn(Client, Arc<ServerState>) -> F + Clone + Send + 'static,
) {
    let Some(port) = port else { return };
    let port = port
        .set_nonblocking(true)
        .and_then(|()| TcpListener::from_std(port))
        .expect("a bound listener can be polled");
    let (mut clients, warning) = (JoinSet::new(), ThrottledWarning::default());
    let [rooms, spares] =
        [server.limits.connections, SPARE].map(|count| Arc::new(Semaphore::new(count)));
    loop {
        let accepted = tokio::select! {
            () = server.stopping() => break,
            Some(_) = clients.join_next() => continue,
            accepted = port.accept() => accepted,
        };
        let (socket, address) = match accepted {
            Ok(accepted) => accepted,
            Err(cause) => {
                warning.warn(format_args!("cannot accept a client: {cause}"));
                tokio::time::sleep(Duration::from_millis(500)).await;
                continue;
            }
        };
        let (most, room) = (server.limits.connections, Arc::clone(&rooms).try_acquire_owned().ok());
        let descriptor = descriptors.take();
        let (refusal, permits) = match (room, descriptor) {
            (None, _) => (
                Some(format!("the limit of {most} connections is reached (--max-connections)")),
                None,
            ),
            (_, None) => (Some("the limit of open files is reached (ulimit -n)".to_owned()), None),
            (Some(room), Some(descriptor)) => (None, Some(vec![room, descriptor])),
        };
        refusal
            .as_ref()
            .inspect(|refusal| server.metrics.refuse(RefusalReason::Connections, 1, refusal));
        let spare = || Some(vec![Arc::clone(&spares).try_acquire_owned().ok()?]);
        if let Some(permits) = permits.or_else(spare) {
            let served = admit(socket, address, refusal, Arc::clone(&server), serve.clone());
            clients.spawn(async move {
                served.await;
                drop(permits);
            });
        }
    }
    drop(port);
    clients.join_all().await;
}

async fn admit<F: Future<Output = ()>>(
    socket: TcpStream,
    address: SocketAddr,
    refusal: Option<String>,
    server: Arc<ServerState>,
    serve: impl Fn(Client, Arc<ServerState>) -> F,
) {
    let _ = socket.set_nodelay(true);
    // Without this, a client whose host vanishes would keep its connection and its watches for
    // ever.
    let _ = socket2::SockRef::from(&socket)
        .set_tcp_keepalive(&socket2::TcpKeepalive::new().with_time(Duration::from_secs(60)));
    // Otherwise a socket takes more only once a third of its megabytes has gone, and a slow reader
    // looks like one that has stopped.
    #[cfg(target_os = "linux")]
    let _ = socket2::SockRef::from(&socket).set_tcp_notsent_lowat(UNSENT_IN_KERNEL);
    let socket: Box<dyn Socket> = match &server.tls {
        None => Box::new(socket),
        Some(tls) => match tokio::time::timeout(HANDSHAKE_TIMEOUT, tls.accept(socket)).await {
            Ok(Ok(socket)) => Box::new(socket),
            _ => return,
        },
    };
    server.connections.fetch_add(1, Ordering::Relaxed);
    serve(Client { socket, address, refusal }, Arc::clone(&server)).await;
    server.connections.fetch_sub(1, Ordering::Relaxed);
}
