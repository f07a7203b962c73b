//! Starting a service, and running it until it stops.

use std::hash::{BuildHasher, RandomState};
use std::net::TcpListener;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::time::Duration;

use nearflow_engine::Controller;
use nearflow_engine::cluster::Peers;
use sha2::{Digest, Sha256};
use tokio::runtime::Builder;
use tokio::sync::mpsc::unbounded_channel;
use tokio::sync::{Semaphore, oneshot, watch};
use tokio_rustls::TlsAcceptor;

use crate::clock::WallClock;
use crate::error::{Result, ServiceError};
use crate::fences::KeptEvents;
use crate::health::Health;
use crate::load::{LoadGenerator, generate_load};
use crate::messages::SequencerEvent;
use crate::net::{DRAIN, DescriptorPools, listen, serve_connection, shutdown_signal};
use crate::protocol::{JsonProtocol, RedisProtocol, routes, serve_http};
use crate::replication::{ReplicaEnd, ReplicaPart};
use crate::sequencer::{History, Sequencer};
use crate::service_metrics::ServiceMetrics;
use crate::settings::{Limits, MapSettings};
use crate::state::ServerState;
use crate::throttle::ThrottledWarning;
use crate::wal::DataFolder;
use crate::webhook::{Webhook, deliver_events};

/// Backups that may be under way at once. Each holds a few files open.
const MOST_BACKUPS: usize = 2;

/// Everything that a service is made of. A port that is `None` stays closed.
pub struct Service {
    /// An engine with standing queries and the settings of a service, and with no time to live of its own.
    pub engine: Controller,
    /// The other processes, in a cluster.
    pub peers: Option<Peers>,
    /// The data folder.
    pub data: Option<DataFolder>,
    /// With `--replicas`. Only a replica's first process has a data folder.
    pub replica: Option<ReplicaPart>,
    /// Where the watches' changes are recorded.
    pub history: Option<History>,
    /// Where the fences' events are posted. Only for the first process.
    pub webhook: Option<Webhook>,
    /// The time to live of an update that gives none.
    pub ttl: Option<Duration>,
    /// What clients must know.
    pub secret: Option<String>,
    /// For all ports.
    pub tls: Option<TlsAcceptor>,
    /// What clients may ask for.
    pub limits: Limits,
    /// The port for JSON lines.
    pub json_port: Option<TcpListener>,
    /// The port for the Redis protocol.
    pub redis_port: Option<TcpListener>,
    /// The port for the map and the metrics.
    pub http_port: Option<TcpListener>,
    /// The map's settings.
    pub map: MapSettings,
    /// Work that it gives itself.
    pub load: Option<LoadGenerator>,
}

fn cannot_start(cause: std::io::Error) -> ServiceError {
    ServiceError::Failed(format!("cannot start the service: {cause}"))
}

impl Service {
    /// Serves until told to stop by a signal or by a peer, or until a worker, a peer or the disk
    /// fails. `ready` is called once the data is loaded. Returns whether the process must start again, as a
    /// replica's does once it has been sent another's data.
    pub fn run(self, ready: impl FnOnce()) -> Result<bool> {
        let threads =
            std::thread::available_parallelism().map_or(1, |cores| cores.get().div_ceil(2));
        let runtime = Builder::new_multi_thread()
            .worker_threads(threads)
            // Answers wake their connections from outside, and must not wait behind all other work.
            .global_queue_interval(2)
            .on_thread_park(nearflow_engine::run_idle_hook)
            .enable_all()
            .build()
            .map_err(cannot_start)?;
        let (failed, failure) = oneshot::channel();
        self.engine.on_failure(move |error| drop(failed.send(error.clone())));
        let served = runtime.block_on(async {
            tokio::select! {
                served = self.serve(ready) => served,
                Ok(error) = failure => Err(error.into()),
            }
        });
        match served {
            Ok(sequencer) => {
                drop(runtime);
                sequencer.finish()
            }
            Err(error) => {
                // The sequencer may be waiting for a peer that is gone.
                runtime.shutdown_background();
                Err(error)
            }
        }
    }

    /// Returns the sequencer once it has taken its last request.
    async fn serve(self, ready: impl FnOnce()) -> Result<Sequencer> {
        let told_to_stop = shutdown_signal().map_err(cannot_start)?;
        let (events, inbox) = unbounded_channel();
        let (process, processes) =
            self.peers.as_ref().map_or((0, 1), |peers| (peers.process(), peers.processes()));
        let is_monitored = self.http_port.is_some() || processes > 1;
        let server = Arc::new(ServerState {
            space: self.engine.settings().space,
            process,
            ttl: self.ttl,
            secret: self.secret.map(|secret| Sha256::digest(secret).into()),
            tls: self.tls,
            limits: self.limits,
            sequencer: events,
            replica: Default::default(),
            must_restart: Default::default(),
            has_slow_turns: self.engine.room_between_queries().is_none(),
            shared_metrics: self.engine.shared_metrics(),
            workers: self.engine.counters().to_vec(),
            map: self.map,
            next_frame: Default::default(),
            is_stopping: watch::Sender::new(false),
            connections: AtomicUsize::new(0),
            watches: AtomicUsize::new(0),
            watches_started: AtomicU64::new(0),
            watches_behind: AtomicUsize::new(0),
            unsent_bytes: AtomicUsize::new(0),
            field_names: Default::default(),
            run: RandomState::new().hash_one(0),
            fences: Default::default(),
            events: KeptEvents::new(self.limits.kept_events),
            delivered: Default::default(),
            edge_warning: ThrottledWarning::default(),
            wall_clock: WallClock::new(processes),
            health: Health::default(),
            metrics: ServiceMetrics::new(),
            data_folder: self.data.as_ref().map(|folder| folder.path.clone()),
            logged_stage: AtomicU64::new(0),
            backups: Arc::new(Semaphore::new(MOST_BACKUPS)),
        });
        let mut sequencer =
            Sequencer::new(self.engine, self.peers, inbox, &server, self.history, is_monitored);
        let event_files = sequencer.recover(self.data, self.webhook.as_ref(), self.replica).await?;
        let mut sequencer = if sequencer.may_block() {
            let own = Builder::new_current_thread()
                .on_thread_park(nearflow_engine::run_idle_hook)
                .enable_time()
                .build()
                .map_err(cannot_start)?;
            tokio::task::spawn_blocking(move || own.block_on(sequencer.run()))
        } else {
            tokio::spawn(sequencer.run())
        };

        let state = || Arc::clone(&server);
        let [for_json, for_redis, for_http] =
            DescriptorPools::for_ports(self.limits.connections, processes - 1);
        let json = tokio::spawn(listen(
            self.json_port,
            for_json,
            state(),
            serve_connection::<JsonProtocol>,
        ));
        let redis = tokio::spawn(listen(
            self.redis_port,
            for_redis,
            state(),
            serve_connection::<RedisProtocol>,
        ));
        let routes = routes(state());
        let serve_routes = move |client, server| serve_http(client, server, routes.clone());
        let http = tokio::spawn(listen(self.http_port, for_http, state(), serve_routes));
        self.load.map(|generator| tokio::spawn(generate_load(generator, state())));
        self.webhook.map(|webhook| tokio::spawn(deliver_events(webhook, event_files, state())));
        tokio::spawn(wake_each_second(state()));
        ready();

        let stop = async {
            tokio::select! {
                () = told_to_stop => {}
                () = server.stopping() => {}
                ended = replica_end(&server) => ended?,
            }
            if let Some(replica) = server.replica() {
                replica.step_down().await;
            }
            server.is_stopping.send_replace(true);
            let _ = tokio::time::timeout(DRAIN, async { tokio::join!(json, redis, http) }).await;
            let _ = server.sequencer.send(SequencerEvent::Stop);
            Result::<()>::Ok(())
        };
        // The sequencer ends unasked only if it has failed.
        let ended = tokio::select! {
            ended = &mut sequencer => ended,
            stopped = stop => stopped.map(|()| sequencer)?.await,
        };
        ended.unwrap_or_else(|error| std::panic::resume_unwind(error.into_panic()))
    }
}

/// Resolves if this is a replica that cannot go on. Without an error, it stops in order and starts again.
async fn replica_end(server: &ServerState) -> Result<()> {
    let Some(replica) = server.replica() else { return std::future::pending().await };
    match replica.ended().await {
        ReplicaEnd::Refused(reason) => return Err(ServiceError::Refused(reason)),
        ReplicaEnd::Failed(reason) => return Err(ServiceError::Failed(reason)),
        ReplicaEnd::Restart => {
            tracing::info!("restarting, to load the data that the leader has sent")
        }
    }
    server.must_restart.store(true, Ordering::Relaxed);
    // The leader must hear that the files have come.
    tokio::time::sleep(Duration::from_millis(100)).await;
    Ok(())
}

/// Wakes the sequencer once a second, and speaks for it while it is stuck.
async fn wake_each_second(server: Arc<ServerState>) {
    let warning = ThrottledWarning::default();
    while server.sequencer.send(SequencerEvent::Housekeeping).is_ok() {
        server.health.stall().into_iter().for_each(|stall| warning.warn(stall));
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
}
