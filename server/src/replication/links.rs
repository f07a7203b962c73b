//! Calling other replicas. Each call has a connection to itself, so a heartbeat never waits behind entries.

use std::collections::HashMap;
use std::io::{self, ErrorKind};
use std::net::{TcpStream, ToSocketAddrs};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use nearflow_engine::cluster::Cluster;
use nearflow_spatial::Space;
use serde::de::DeserializeOwned;
use tokio::sync::Semaphore;

use super::types::{ReplicaId, lock};
use super::wire::{CallFailure, CallResult, PROTOCOL, PeerCall, PeerRequest, ReplicaLink};
use crate::throttle::ThrottledWarning;

/// For connecting, and again for the handshake.
const DIAL_TIMEOUT: Duration = Duration::from_secs(2);
/// How long the other end may be silent, in a call that needs no more than a sync.
pub(super) const CALL_TIMEOUT: Duration = Duration::from_secs(3);
/// Under way to one address. Each has a thread.
const MOST_CALLS: usize = 48;
const MOST_IDLE_LINKS: usize = 6;

/// Another replica, with its id if no other will do.
#[derive(Clone)]
pub(super) struct Callee {
    pub address: String,
    pub id: Option<ReplicaId>,
}

impl Callee {
    pub fn at(address: &str) -> Self {
        Self { address: address.to_owned(), id: None }
    }
}

struct LinkPool {
    idle: Mutex<Vec<ReplicaLink>>,
    calls: Arc<Semaphore>,
    warning: ThrottledWarning,
}

pub(super) struct ReplicaLinks {
    pub cluster: Cluster,
    space: Space,
    /// This replica's, once it has one.
    pub group: OnceLock<u64>,
    pools: Mutex<HashMap<String, Arc<LinkPool>>>,
}

impl ReplicaLinks {
    pub fn new(mut cluster: Cluster, space: Space, group: Option<u64>) -> Self {
        cluster.terms.push(("protocol between replicas", PROTOCOL.to_string()));
        cluster.patience = DIAL_TIMEOUT;
        Self {
            cluster,
            space,
            group: group.map(OnceLock::from).unwrap_or_default(),
            pools: Mutex::default(),
        }
    }

    pub fn own_address(&self) -> &str {
        &self.cluster.hosts[self.cluster.process]
    }

    /// Shakes hands with the replica that was `dialled`, or else with a caller.
    pub fn greet(
        &self,
        socket: TcpStream,
        dialled: Option<&str>,
        timeout: Duration,
    ) -> io::Result<ReplicaLink> {
        let stream = self.cluster.greet(socket, dialled, self.space)?;
        stream.set_timeout(timeout).map(|()| ReplicaLink::new(stream))
    }

    pub fn dial(&self, address: &str, timeout: Duration) -> io::Result<ReplicaLink> {
        let mut socket = Err(ErrorKind::AddrNotAvailable.into());
        for resolved in address.to_socket_addrs()? {
            socket =
                socket.or_else(|_: io::Error| TcpStream::connect_timeout(&resolved, DIAL_TIMEOUT));
        }
        self.greet(socket?, Some(address), timeout)
    }

    pub fn addressed(&self, callee: &Callee, request: PeerRequest) -> PeerCall {
        PeerCall { group: self.group.get().copied(), to: callee.id, request }
    }

    pub async fn call<T: DeserializeOwned + Send + 'static>(
        self: &Arc<Self>,
        callee: &Callee,
        request: PeerRequest,
        runs: Vec<Bytes>,
        timeout: Duration,
    ) -> CallResult<T> {
        let (address, call, pool) =
            (callee.address.clone(), self.addressed(callee, request), self.pool(&callee.address));
        let (links, permit) = (Arc::clone(self), Arc::clone(&pool.calls).try_acquire_owned());
        let permit =
            permit.map_err(|_| CallFailure::passing(format!("{address} does not answer")))?;
        let called = tokio::task::spawn_blocking(move || {
            let exchange = |mut link: ReplicaLink| {
                link.0.get_ref().set_timeout(timeout)?;
                link.send(&call, &runs)?;
                let (reply, _) = link.receive::<CallResult<T>>()?;
                let mut idle = lock(&pool.idle);
                if idle.len() < MOST_IDLE_LINKS {
                    idle.push(link);
                }
                io::Result::Ok(reply)
            };
            let idle = lock(&pool.idle).pop();
            // An idle link may be to a process that has since been restarted. Every call is safe to repeat.
            let is_closed = |cause: &io::Error| {
                !matches!(cause.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut)
            };
            let reply = idle.map(exchange).filter(|reply| !reply.as_ref().is_err_and(is_closed));
            let reply = reply.unwrap_or_else(|| exchange(links.dial(&address, timeout)?));
            drop(permit);
            let reply = reply.inspect_err(|_| lock(&pool.idle).clear()).map_err(|cause| {
                let cause =
                    if is_closed(&cause) { cause } else { io::Error::other("it does not answer") };
                let failure = CallFailure::from(cause);
                CallFailure { reason: format!("the replica at {address}: {failure}"), ..failure }
            });
            reply
                .as_ref()
                .err()
                .filter(|own| own.is_lasting)
                .inspect(|failure| pool.warning.warn(failure));
            reply?
        });
        called.await.map_err(CallFailure::passing)?
    }

    fn pool(&self, address: &str) -> Arc<LinkPool> {
        let new = || {
            let (idle, warning) = Default::default();
            Arc::new(LinkPool { idle, calls: Arc::new(Semaphore::new(MOST_CALLS)), warning })
        };
        Arc::clone(lock(&self.pools).entry(address.to_owned()).or_insert_with(new))
    }
}
