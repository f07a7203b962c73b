//! Start-up: each process dials those before it, and is dialled by those after it.

use std::net::{SocketAddr, TcpListener, TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Sender, channel};
use std::thread;
use std::time::{Duration, Instant};

use nearflow_model::Error;
use nearflow_spatial::Space;

use super::handshake::{Hello, Refusal, TIME_LIMIT};
use super::members::Cluster;
use super::stream::PeerStream;

const RETRY: Duration = Duration::from_millis(20);
const DIAL_TIMEOUT: Duration = Duration::from_secs(1);
/// How long start-up takes before it says whom it waits for.
const QUIET: Duration = Duration::from_secs(2);
/// Handshakes under way at once. A peer that is turned away tries again.
const MOST_CALLERS: usize = 128;

/// The connections to each process, by its number.
pub(super) struct Connections {
    pub data: Vec<Option<PeerStream>>,
    pub control: Vec<Option<PeerStream>>,
    pub space: Option<Space>,
    pub listener: ClusterListener,
}

enum HandshakeResult {
    /// A peer proved itself. It was dialled as this process, if at all.
    Met(Hello, PeerStream, Option<usize>),
    /// The secret differs from that of this dialled process, or of some caller.
    WrongSecret(Option<usize>),
    /// TLS has failed, for this reason, with this dialled process or with some caller.
    WrongTls(Option<usize>, String),
}

/// Keeps the cluster port open, so that health checks pass, until dropped.
pub(super) struct ClusterListener {
    address: SocketAddr,
    closed: Arc<AtomicBool>,
}

impl Drop for ClusterListener {
    fn drop(&mut self) {
        self.closed.store(true, Ordering::Relaxed);
        // Only a caller can wake the thread that waits in `accept`.
        let _ = TcpStream::connect_timeout(&self.address, DIAL_TIMEOUT);
    }
}

pub(super) fn meet(cluster: &Cluster, hello: &Hello) -> Result<Connections, Error> {
    let started = Instant::now();
    let (events, inbox) = channel();
    let listener = listen(cluster, hello, events.clone())?;
    for (peer, control) in (0..cluster.process).flat_map(|peer| [(peer, false), (peer, true)]) {
        let (cluster, events) = (cluster.clone(), events.clone());
        let hello = Hello::clone(hello).on_channel(control);
        let closed = Arc::clone(&listener.closed);
        thread::spawn(move || dial(&cluster, peer, &hello, &events, &closed));
    }
    let none = || cluster.hosts.iter().map(|_| None).collect();
    let mut met = Connections { data: none(), control: none(), space: None, listener };
    let (mut said, mut hint) = (false, String::new());
    loop {
        let absent = |&peer: &usize| met.data[peer].is_none() || met.control[peer].is_none();
        let others = (0..cluster.hosts.len()).filter(|&peer| peer != cluster.process);
        let missing: Vec<_> = others.filter(absent).map(|peer| cluster.name(peer)).collect();
        if missing.is_empty() {
            return Ok(met);
        }
        if started.elapsed() >= cluster.patience {
            let (names, waited) = (missing.join(", "), cluster.patience);
            return Err(Error::Failed(format!(
                "gave up after {waited:?} waiting for {names}{hint}"
            )));
        }
        if started.elapsed() >= QUIET && !std::mem::replace(&mut said, true) {
            tracing::info!("waiting for {}", missing.join(", "));
        }
        match inbox.recv_timeout(5 * RETRY) {
            Ok(HandshakeResult::Met(theirs, socket, dialled)) => {
                check(cluster, hello, &theirs, dialled)?;
                met.space = met.space.or(theirs.space());
                let sockets = if theirs.control { &mut met.control } else { &mut met.data };
                if sockets[theirs.process].replace(socket).is_some() {
                    let message =
                        format!("two processes say that they are process {}", theirs.process);
                    return Err(Error::Config(message));
                }
            }
            Ok(HandshakeResult::WrongSecret(Some(peer))) => {
                return Err(Error::Config(format!("{} has another secret", cluster.name(peer))));
            }
            Ok(HandshakeResult::WrongSecret(None)) => {
                hint = "; a caller with another secret was turned away".to_owned()
            }
            Ok(HandshakeResult::WrongTls(Some(peer), reason)) => {
                return Err(Error::Config(format!(
                    "TLS with {} has failed: {reason}",
                    cluster.name(peer)
                )));
            }
            Ok(HandshakeResult::WrongTls(None, reason)) => {
                hint = format!("; TLS with a caller has failed: {reason}")
            }
            Err(_) => {}
        }
    }
}

fn check(
    cluster: &Cluster,
    own: &Hello,
    theirs: &Hello,
    dialled: Option<usize>,
) -> Result<(), Error> {
    let peer = theirs.process;
    let expected =
        dialled.map_or(cluster.process < peer && peer < cluster.hosts.len(), |n| n == peer);
    let misplaced = || (!expected).then(|| "its host file lists other hosts".to_owned());
    match own.difference(theirs).or_else(misplaced) {
        Some(difference) => {
            Err(Error::Config(format!("{} does not match: {difference}", cluster.name(peer))))
        }
        None => Ok(()),
    }
}

fn listen(
    cluster: &Cluster,
    hello: &Hello,
    events: Sender<HandshakeResult>,
) -> Result<ClusterListener, Error> {
    let host = &cluster.hosts[cluster.process];
    let cannot = |cause| Error::Failed(format!("cannot listen on {host}: {cause}"));
    let port = TcpListener::bind(host).map_err(cannot)?;
    let listener =
        ClusterListener { address: port.local_addr().map_err(cannot)?, closed: Arc::default() };
    let (closed, greeting) =
        (Arc::clone(&listener.closed), Arc::new((hello.clone(), cluster.clone())));
    thread::spawn(move || {
        for socket in port.incoming().take_while(|_| !closed.load(Ordering::Relaxed)) {
            let Ok(socket) = socket else {
                thread::sleep(RETRY);
                continue;
            };
            if Arc::strong_count(&greeting) > MOST_CALLERS {
                continue;
            }
            let (greeting, events) = (Arc::clone(&greeting), events.clone());
            // After start-up no one listens for events, and callers are dropped.
            let _ = thread::Builder::new().spawn(move || {
                match greeting.0.clone().exchange(socket, &greeting.1, None, TIME_LIMIT) {
                    Ok((theirs, socket)) => {
                        drop(events.send(HandshakeResult::Met(theirs, socket, None)))
                    }
                    Err(Refusal::Secret) => drop(events.send(HandshakeResult::WrongSecret(None))),
                    Err(Refusal::Tls(reason)) => {
                        drop(events.send(HandshakeResult::WrongTls(None, reason)))
                    }
                    Err(Refusal::Stranger) => {}
                }
            });
        }
    });
    Ok(listener)
}

fn dial(
    cluster: &Cluster,
    peer: usize,
    hello: &Hello,
    events: &Sender<HandshakeResult>,
    closed: &AtomicBool,
) {
    while !closed.load(Ordering::Relaxed) {
        // A name may resolve only once its host is up.
        let addresses = cluster.hosts[peer].to_socket_addrs().into_iter().flatten();
        for socket in addresses.filter_map(|to| TcpStream::connect_timeout(&to, DIAL_TIMEOUT).ok())
        {
            let host = Some(cluster.hosts[peer].as_str());
            let event = match hello.clone().exchange(socket, cluster, host, TIME_LIMIT) {
                Ok((theirs, socket)) => {
                    HandshakeResult::Met(theirs.on_channel(hello.control), socket, Some(peer))
                }
                Err(Refusal::Secret) => HandshakeResult::WrongSecret(Some(peer)),
                Err(Refusal::Tls(reason)) => HandshakeResult::WrongTls(Some(peer), reason),
                Err(Refusal::Stranger) => continue,
            };
            return drop(events.send(event));
        }
        thread::sleep(RETRY);
    }
}
