//! The socket service.
//!
//! ```text
//! clients ─► door ─► connection ─► sequencer ─► batcher ─► engine
//!            TLS,    parses input   watch_commands and       │ answers   │ the watches' changes
//!            limits  into bundles   logs them        ▼           ▼
//!                                       └─► connection ◄───── responder
//!                                           writes replies
//! ```
//!
//! Connections and the sequencer are tasks of one runtime, so an update is acknowledged without
//! leaving its thread, and a query leaves it only for the workers. A sequencer that must wait for a
//! disk or for peers gets a thread of its own.

mod batcher;
mod bundle;
mod connection;
mod courier;
mod dialogue;
mod door;
mod http;
mod map;
mod protocol;
mod recovery;
mod redis;
mod resp;
mod sequencer;
mod signal;
pub mod tls;
mod watches;

use std::net::TcpListener;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::time::Duration;

use nearflow_engine::cluster::Peers;
use nearflow_engine::{Controller, SharedMetrics};
use nearflow_model::{Queries, QueryRows, UpdateRows, Updates};
use nearflow_operators::Counters;
use nearflow_spatial::Space;
use sha2::{Digest, Sha256};
use tokio::runtime::Builder;
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tokio::sync::watch;
use tokio_rustls::TlsAcceptor;

use crate::failure::{Failure, Result};
use crate::log::{LoggedState, Wal};
use bundle::{ClientChannel, Outgoing, ReplyBatch, RequestBatch};
pub(crate) use courier::History;
pub(crate) use map::MapSettings;
use sequencer::{Sequencer, SequencerEvent};

/// How long clients get to take their last replies when the service stops.
const DRAIN: Duration = Duration::from_secs(5);

/// What clients may ask for.
#[derive(Clone, Copy)]
pub struct Limits {
    pub connections: usize,
    pub k: usize,
    pub watches: usize,
}

/// Work that the service gives itself. It is called again once the last is done.
pub type LoadGenerator = Box<dyn FnMut() -> (Updates, Queries) + Send>;

/// Everything that a service is made of.
pub struct Service {
    pub engine: Controller,
    pub peers: Option<Peers>,
    pub space: Space,
    pub data: Option<(Wal, LoggedState)>,
    pub history: Option<History>,
    /// The time to live of a report that gives none.
    pub ttl: Option<Duration>,
    pub secret: Option<String>,
    pub tls: Option<TlsAcceptor>,
    pub limits: Limits,
    pub json_port: Option<TcpListener>,
    pub redis_port: Option<TcpListener>,
    pub http_port: Option<TcpListener>,
    pub map: MapSettings,
    pub traffic: Option<LoadGenerator>,
}

/// What all connections share.
struct ServerState {
    space: Space,
    process: usize,
    ttl: Option<Duration>,
    secret: Option<[u8; 32]>,
    tls: Option<TlsAcceptor>,
    limits: Limits,
    sequencer: UnboundedSender<SequencerEvent>,
    /// Whether the topology takes an epoch for each snapshot.
    has_slow_turns: bool,
    shared_metrics: Arc<SharedMetrics>,
    workers: Vec<Arc<Counters>>,
    map: MapSettings,
    is_stopping: watch::Sender<bool>,
    connections: AtomicUsize,
    watches: AtomicUsize,
    /// Watches ever started, by which each gets its id in the dataflow.
    watches_started: AtomicU64,
    requests: AtomicU64,
    dropped_clients: AtomicU64,
}

impl ServerState {
    /// Compares digests, so that the time taken says nothing about the secret.
    fn admits(&self, secret: &[u8]) -> bool {
        self.secret.is_none_or(|own| own == <[u8; 32]>::from(Sha256::digest(secret)))
    }

    /// Why this process cannot have Redis keys, if it cannot.
    fn why_no_keys(&self) -> Option<&'static str> {
        why_no_keys(self.space, self.process)
    }

    /// Has the sequencer serve a bundle. None if it has stopped.
    async fn call(&self, batch: RequestBatch) -> Option<ReplyBatch> {
        let (sender, mut outgoing_queue) = unbounded_channel();
        self.sequencer
            .send(SequencerEvent::Bundle(
                Box::new(batch),
                ClientChannel { sender, backlog: Arc::default() },
            ))
            .ok()?;
        let Outgoing::Replies(replies) = outgoing_queue.recv().await? else { return None };
        replies.ready().await;
        Some(replies)
    }

    async fn stopping(&self) {
        let _ = self.is_stopping.subscribe().wait_for(|&is_stopping| is_stopping).await;
    }
}

pub fn why_no_keys(space: Space, process: usize) -> Option<&'static str> {
    match (space, process) {
        (Space::Sphere, 0) => None,
        (Space::Sphere, _) => Some("in a cluster, process 0 serves the keys"),
        _ => Some("this service is on the plane, and keys are on the sphere"),
    }
}

async fn drive(mut traffic: LoadGenerator, server: Arc<ServerState>) {
    loop {
        let (updates, queries) = tokio::task::block_in_place(&mut traffic);
        let mut batch = RequestBatch::default();
        batch.events.updates = UpdateRows::of(updates);
        let queries = QueryRows::of(queries);
        batch.events.queries.arena = queries.arena;
        queries.rows.into_iter().for_each(|query| batch.ask(query, None));
        if server.call(batch).await.is_none() {
            return;
        }
    }
}

impl Service {
    /// Serves until told to stop by a signal or by a peer. `ready` is called once data is loaded.
    pub fn run(self, ready: impl FnOnce()) -> Result<()> {
        let system =
            |cause: std::io::Error| Failure::System(format!("cannot start the service: {cause}"));
        let threads =
            std::thread::available_parallelism().map_or(1, |cores| cores.get().div_ceil(2));
        let runtime = Builder::new_multi_thread()
            .worker_threads(threads)
            // Answers wake their connections from outside, and must not wait behind all other work.
            .global_queue_interval(2)
            .enable_all()
            .build()
            .map_err(system)?;
        let told_to_stop = runtime.block_on(async { door::signals() }).map_err(system)?;
        let (events, inbox) = unbounded_channel();
        let server = Arc::new(ServerState {
            space: self.space,
            process: self.peers.as_ref().map_or(0, Peers::process),
            ttl: self.ttl,
            secret: self.secret.map(|secret| Sha256::digest(secret).into()),
            tls: self.tls,
            limits: self.limits,
            sequencer: events,
            has_slow_turns: self.engine.room_between_queries().is_none(),
            shared_metrics: self.engine.shared_metrics(),
            workers: self.engine.counters().to_vec(),
            map: self.map,
            is_stopping: watch::Sender::new(false),
            connections: AtomicUsize::new(0),
            watches: AtomicUsize::new(0),
            watches_started: AtomicU64::new(0),
            requests: AtomicU64::new(0),
            dropped_clients: AtomicU64::new(0),
        });
        let mut sequencer = Sequencer::new(self.engine, self.peers, inbox, &server, self.history);
        runtime.block_on(sequencer.recover(self.data))?;
        let sequencer = if sequencer.may_block() {
            let own = Builder::new_current_thread().enable_time().build().map_err(system)?;
            runtime.spawn_blocking(move || own.block_on(sequencer.run()))
        } else {
            runtime.spawn(sequencer.run())
        };
        runtime.block_on(async {
            let json = tokio::spawn(door::keep(
                self.json_port,
                Arc::clone(&server),
                connection::serve::<protocol::JsonProtocol>,
            ));
            let redis = tokio::spawn(door::keep(
                self.redis_port,
                Arc::clone(&server),
                connection::serve::<redis::RedisProtocol>,
            ));
            self.traffic.map(|traffic| tokio::spawn(drive(traffic, Arc::clone(&server))));
            let http = tokio::spawn(door::keep(self.http_port, Arc::clone(&server), http::serve));
            ready();
            tokio::select! {
                () = told_to_stop => drop(server.is_stopping.send_replace(true)),
                () = server.stopping() => {}
            }
            let _ = tokio::time::timeout(DRAIN, async { tokio::join!(json, redis, http) }).await;
        });
        let _ = server.sequencer.send(SequencerEvent::Stop);
        let sequencer = runtime.block_on(sequencer).expect("a panic ends the process");
        drop(runtime);
        sequencer.finish()
    }
}
