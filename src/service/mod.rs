//! The socket service.
//!
//! ```text
//! clients ─► door ─► connection ─► driver ─► log, engine ─► courier ─► connection ─► clients
//!            TLS,    parses lines   one stage               waits for   writes replies
//!            limits  into bundles   of bundles at a time    the stage   and pushes
//! ```

mod bundle;
mod connection;
mod courier;
mod door;
mod driver;
mod http;
mod protocol;
mod recovery;
pub mod tls;

use std::net::TcpListener;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::mpsc::{Sender, channel};
use std::time::Duration;

use nearflow_spatial::Space;
use nearflow_topologies::Engine;
use nearflow_topologies::cluster::Peers;
use nearflow_topologies::monitor::Board;
use sha2::{Digest, Sha256};
use tokio::sync::watch;
use tokio_rustls::TlsAcceptor;

use crate::failure::{Failure, Result};
use crate::log::{Latest, Log};
pub use courier::History;
use driver::{Driver, Event};

/// How long clients get to take their last replies when the service stops.
const DRAIN: Duration = Duration::from_secs(5);

/// What clients may ask for.
#[derive(Clone, Copy)]
pub struct Limits {
    pub connections: usize,
    pub k: usize,
    pub watches: usize,
}

/// Everything that a service is made of.
pub struct Service {
    pub engine: Engine,
    pub peers: Option<Peers>,
    pub space: Space,
    pub data: Option<(Log, Latest)>,
    pub history: Option<History>,
    /// The time to live of a report that gives none.
    pub ttl: Option<Duration>,
    pub secret: Option<String>,
    pub tls: Option<TlsAcceptor>,
    pub limits: Limits,
    pub json_port: Option<TcpListener>,
    pub http_port: Option<TcpListener>,
}

/// What all connections share.
struct Shared {
    space: Space,
    process: usize,
    ttl: Option<Duration>,
    secret: Option<[u8; 32]>,
    tls: Option<TlsAcceptor>,
    limits: Limits,
    driver: Sender<Event>,
    board: Arc<Board>,
    is_stopping: watch::Sender<bool>,
    connections: AtomicUsize,
    watches: AtomicUsize,
    /// Watches ever started, by which each gets its id in the dataflow.
    watches_started: AtomicU64,
    requests: AtomicU64,
    dropped_clients: AtomicU64,
}

impl Shared {
    /// Compares digests, so that the time taken says nothing about the secret.
    fn admits(&self, secret: &str) -> bool {
        self.secret.is_none_or(|own| own == <[u8; 32]>::from(Sha256::digest(secret)))
    }

    async fn stopping(&self) {
        let _ = self.is_stopping.subscribe().wait_for(|&is_stopping| is_stopping).await;
    }
}

impl Service {
    /// Serves until told to stop by a signal or by a peer. `ready` is called once data is loaded.
    pub fn run(self, ready: impl FnOnce()) -> Result<()> {
        let system =
            |cause: std::io::Error| Failure::System(format!("cannot start the service: {cause}"));
        let threads =
            std::thread::available_parallelism().map_or(1, |cores| cores.get().div_ceil(2));
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(threads)
            .enable_all()
            .build()
            .map_err(system)?;
        let told_to_stop = runtime.block_on(async { door::signals() }).map_err(system)?;
        let (events, inbox) = channel();
        let shared = Arc::new(Shared {
            space: self.space,
            process: self.peers.as_ref().map_or(0, Peers::process),
            ttl: self.ttl,
            secret: self.secret.map(|secret| Sha256::digest(secret).into()),
            tls: self.tls,
            limits: self.limits,
            driver: events,
            board: self.engine.board(),
            is_stopping: watch::Sender::new(false),
            connections: AtomicUsize::new(0),
            watches: AtomicUsize::new(0),
            watches_started: AtomicU64::new(0),
            requests: AtomicU64::new(0),
            dropped_clients: AtomicU64::new(0),
        });
        let mut driver = Driver::new(self.engine, self.peers, inbox, &shared, self.history);
        driver.recover(self.data)?;
        let driver =
            std::thread::spawn(move || driver.run().unwrap_or_else(|failure| failure.exit()));
        runtime.block_on(async {
            let json =
                tokio::spawn(door::keep(self.json_port, Arc::clone(&shared), connection::serve));
            let http = tokio::spawn(door::keep(self.http_port, Arc::clone(&shared), http::serve));
            ready();
            tokio::select! {
                () = told_to_stop => drop(shared.is_stopping.send_replace(true)),
                () = shared.stopping() => {}
            }
            let _ = tokio::time::timeout(DRAIN, async { tokio::join!(json, http) }).await;
        });
        drop(runtime);
        let _ = shared.driver.send(Event::Stop);
        driver.join().expect("a panic ends the process");
        Ok(())
    }
}
