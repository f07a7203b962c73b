//! What a service's connections share.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use nearflow_engine::SharedMetrics;
use nearflow_model::{ANTIMERIDIAN_ADVICE, FieldNames, Polygon, goes_the_long_way};
use nearflow_operators::Counters;
use nearflow_spatial::Space;
use sha2::{Digest, Sha256};
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tokio::sync::{Mutex, Semaphore, watch};
use tokio::time::Instant;
use tokio_rustls::TlsAcceptor;

use crate::clock::WallClock;
use crate::fences::{FenceBoard, KeptEvents};
use crate::health::Health;
use crate::messages::{ClientChannel, Outgoing, ReplyBatch, RequestBatch, SequencerEvent};
use crate::replication::Replica;
use crate::service_metrics::ServiceMetrics;
use crate::settings::{Limits, MapSettings};
use crate::throttle::ThrottledWarning;

/// What all connections share.
pub(super) struct ServerState {
    pub space: Space,
    pub process: usize,
    pub ttl: Option<Duration>,
    pub secret: Option<[u8; 32]>,
    pub tls: Option<TlsAcceptor>,
    pub limits: Limits,
    pub sequencer: UnboundedSender<SequencerEvent>,
    /// With `--replicas`, it is set before any client comes.
    pub replica: OnceLock<Arc<Replica>>,
    /// Whether the process starts again once it has stopped.
    pub must_restart: AtomicBool,
    /// Whether the topology takes an epoch for each snapshot.
    pub has_slow_turns: bool,
    pub shared_metrics: Arc<SharedMetrics>,
    pub workers: Vec<Arc<Counters>>,
    pub map: MapSettings,
    /// When the map may have its next frame.
    pub next_frame: Mutex<Option<Instant>>,
    pub is_stopping: watch::Sender<bool>,
    pub connections: AtomicUsize,
    pub watches: AtomicUsize,
    /// Watches ever started, by which each gets its id in the dataflow.
    pub watches_started: AtomicU64,
    /// Watches whose changes wait for a later tick.
    pub watches_behind: AtomicUsize,
    /// What waits for the clients that are far behind in reading.
    pub unsent_bytes: AtomicUsize,
    pub field_names: std::sync::Mutex<FieldNames>,
    /// Random, so that a cursor from another run is known for one.
    pub run: u64,
    pub fences: FenceBoard,
    pub events: KeptEvents,
    /// With a webhook: the last event that it has delivered, or has given up.
    pub delivered: OnceLock<Arc<AtomicU64>>,
    pub edge_warning: ThrottledWarning,
    pub wall_clock: WallClock,
    pub health: Health,
    pub metrics: ServiceMetrics,
    pub data_folder: Option<PathBuf>,
    /// The data folder has all that this process has taken, up to and including this stage.
    pub logged_stage: AtomicU64,
    /// The right to hold the data folder's files open for a backup.
    pub backups: Arc<Semaphore>,
}

impl ServerState {
    /// Compares digests, so that the time taken says nothing about the secret.
    pub fn admits(&self, secret: &[u8]) -> bool {
        self.secret.is_none_or(|own| own == <[u8; 32]>::from(Sha256::digest(secret)))
    }

    /// Warns of a polygon that may not be what was meant.
    pub fn check_edges(&self, polygon: &Polygon) {
        if goes_the_long_way(polygon, self.space) {
            self.edge_warning.warn(format_args!("a client's polygon has {ANTIMERIDIAN_ADVICE}"));
        }
    }

    pub fn field_names(&self) -> MutexGuard<'_, FieldNames> {
        self.field_names.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Why this process cannot have Redis keys, if it cannot.
    pub fn why_no_keys(&self) -> Option<&'static str> {
        why_no_keys(self.space, self.process)
    }

    pub fn replica(&self) -> Option<&Arc<Replica>> {
        self.replica.get()
    }

    /// Sends a batch on its way to the sequencer. False if that has stopped.
    pub fn submit(&self, batch: RequestBatch, client: ClientChannel) -> bool {
        match self.replica() {
            Some(replica) => replica.submit((Box::new(batch), client)),
            None => self.sequencer.send(SequencerEvent::Requests(Box::new(batch), client)).is_ok(),
        }
    }

    /// Has the sequencer serve a request batch. None if it has stopped.
    pub async fn call(&self, batch: RequestBatch) -> Option<ReplyBatch> {
        let (sender, mut outgoing_queue) = unbounded_channel();
        self.submit(batch, ClientChannel::new(sender)).then_some(())?;
        let replies = loop {
            if let Outgoing::Replies(replies) = outgoing_queue.recv().await? {
                break replies;
            }
        };
        replies.ready().await;
        Some(replies)
    }

    pub fn why_not_ready(&self) -> Option<String> {
        let is_stopping = *self.is_stopping.borrow();
        let trouble =
            self.health.trouble().or(is_stopping.then(|| "the service is stopping".to_owned()));
        trouble.or_else(|| self.replica()?.why_not_ready())
    }

    pub async fn stopping(&self) {
        let _ = self.is_stopping.subscribe().wait_for(|&is_stopping| is_stopping).await;
    }
}

/// Why a process cannot have Redis keys, if it cannot.
pub fn why_no_keys(space: Space, process: usize) -> Option<&'static str> {
    match (space, process) {
        (Space::Sphere, 0) => None,
        (Space::Sphere, _) => Some("in a cluster, process 0 serves the keys"),
        _ => Some("this service is on the plane, and keys are on the sphere"),
    }
}
