//! Starting a replica, once its engine has loaded the data folder.

use std::io;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use openraft::{Config, Raft, SnapshotPolicy};
use tokio::runtime::{Builder, Handle};
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tokio::sync::watch;

use super::freeze::FreezeDetector;
use super::group_clock::GroupClock;
use super::links::ReplicaLinks;
use super::listener::answer_calls;
use super::log_store::LogStore;
use super::log_writer::LogWriter;
use super::network::RaftLinks;
use super::progress::{LOST_UPDATES, ReplicaEnd, ReplicaProgress};
use super::proposer::Proposer;
use super::replica::Replica;
use super::settings::{LoadedData, ReplicaSettings};
use super::state_machine::InputApplier;
use crate::error::Result;
use crate::messages::SequencerEvent;
use crate::wal::folder_error;

/// The numbers of one start's inputs have this many bits to themselves.
const INPUT_BITS: u32 = 40;

/// A follower stands for election after the greatest timeout and then a random one: 550 to 700 ms of silence.
fn raft_config() -> Config {
    let config = Config {
        heartbeat_interval: 100,
        election_timeout_min: 200,
        election_timeout_max: 350,
        // A replica that comes back then unseats no leader.
        enable_pre_vote: Some(true),
        // A leader that restarts has lost the clock that its term's proposals were made against.
        enable_leader_restore: Some(false),
        backoff: "50ms 50ms 50ms".to_owned(),
        // The log is shortened by its bytes, and not by its entries.
        snapshot_policy: SnapshotPolicy::Never,
        max_in_snapshot_log_to_keep: u64::MAX,
        // While this is full, the leader sends no heartbeats.
        state_machine_channel_size: Some(1 << 20),
        broadcast_submitted_on_append: Some(true),
        ..Config::default()
    };
    config.validate().expect("the settings are valid")
}

impl Replica {
    /// Its threads run until the process ends. All that they have acknowledged is on disk at any time.
    pub async fn start(
        settings: ReplicaSettings,
        loaded: LoadedData,
        sequencer: UnboundedSender<SequencerEvent>,
    ) -> Result<Arc<Self>> {
        let folder = settings.file.folder.clone();
        let started = async {
            let runtime = Builder::new_current_thread().enable_time().build()?;
            let started = runtime.spawn(Self::start_here(settings, loaded, sequencer));
            std::thread::Builder::new()
                .name("raft".to_owned())
                .spawn(move || runtime.block_on(std::future::pending::<()>()))?;
            started.await?
        };
        started.await.map_err(|cause| folder_error(&folder, &cause))
    }

    async fn start_here(
        ReplicaSettings { cluster, port, file, least_log_bytes }: ReplicaSettings,
        LoadedData { space, keys, has_data, has_later_events, indexes, now }: LoadedData,
        sequencer: UnboundedSender<SequencerEvent>,
    ) -> io::Result<Arc<Self>> {
        let (identity, snapshot, file) = (file.identity()?, file.snapshot()?, Arc::new(file));
        let logged =
            indexes.iter().find(|own| Some(own.0) == identity.group).map_or(0, |own| own.1);
        if logged < snapshot.state.last_input || logged > 0 && has_later_events {
            return Err(io::Error::other(LOST_UPDATES));
        }
        let progress = Arc::new(ReplicaProgress {
            id: identity.id,
            folder: file.folder.clone(),
            sequencer,
            clock: Mutex::new(GroupClock::starting_at(now)),
            proposed: Mutex::default(),
            handed: watch::Sender::new(
                snapshot.state.applied.last_log_id.map_or(0, |last| last.index),
            ),
            logged: watch::Sender::new(logged),
            last_now: AtomicU64::new(0),
            is_timed: AtomicBool::new(snapshot.state.is_timed),
            delivered: AtomicU64::new(snapshot.state.delivered),
            transfers: Mutex::default(),
            acknowledged: Mutex::default(),
            end: Default::default(),
        });
        let (links, ending) =
            (Arc::new(ReplicaLinks::new(cluster, space, identity.group)), Arc::clone(&progress));
        let writer = LogWriter::start(Arc::clone(&file), move |cause| {
            ending.end_with(ReplicaEnd::Failed(cause))
        });
        let applier =
            InputApplier::new(snapshot, Arc::clone(&progress), Arc::clone(&links), writer.clone());
        let (log, network) = (
            LogStore::open(file, writer)?,
            RaftLinks { links: Arc::clone(&links), progress: Arc::clone(&progress) },
        );
        let raft =
            Raft::new(identity.id, Arc::new(raft_config()), network, log.clone(), applier).await;
        let (requests, arrivals) = unbounded_channel();
        let replica = Arc::new(Self {
            raft: raft.map_err(io::Error::other)?,
            runtime: Handle::current(),
            log,
            links,
            progress,
            inputs: AtomicU64::new(identity.starts << INPUT_BITS),
            identity: Mutex::new(identity),
            keys,
            has_data,
            least_log_bytes,
            requests,
            clock_move_wanted: Default::default(),
            posted: AtomicU64::new(0),
            elections: AtomicU64::new(0),
            heard: Mutex::default(),
            obstacle: Mutex::default(),
            freezes: Mutex::new(FreezeDetector::new(Instant::now())),
            appending: Default::default(),
            changing_members: Default::default(),
            changing_identity: Default::default(),
            receiving_folder: Mutex::default(),
        });
        let (own, listener) = (|| Arc::clone(&replica), Arc::clone(&replica));
        tokio::spawn(Proposer::new(own(), arrivals).run());
        tokio::spawn(own().seek_group());
        tokio::spawn(own().watch_over());
        tokio::spawn(own().keep_up());
        std::thread::Builder::new().spawn(move || answer_calls(&port, &listener))?;
        Ok(replica)
    }
}
