//! A running replica. Its methods are in the files of their jobs.

use std::io;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use openraft::async_runtime::WatchReceiver;
use openraft::{Raft, RaftMetrics};
use tokio::runtime::Handle;
use tokio::sync::Notify;
use tokio::sync::mpsc::UnboundedSender;

use super::freeze::FreezeDetector;
use super::links::ReplicaLinks;
use super::log_store::LogStore;
use super::progress::{ReplicaEnd, ReplicaProgress};
use super::replica_file::{FileChange, IDENTITY_KEY, ReplicaIdentity};
use super::state_machine::InputApplier;
use super::types::{RaftTypes, lock};
use crate::messages::{KeySettings, QueuedBatch};

pub(crate) struct Replica {
    pub(super) raft: Raft<RaftTypes, InputApplier>,
    /// Raft has a thread of its own, so that no client's work delays a heartbeat.
    pub(super) runtime: Handle,
    pub(super) log: LogStore,
    pub(super) links: Arc<ReplicaLinks>,
    pub(super) progress: Arc<ReplicaProgress>,
    pub(super) identity: Mutex<ReplicaIdentity>,
    pub(super) keys: KeySettings,
    /// Whether the data folder had any commit at the start.
    pub(super) has_data: bool,
    pub(super) least_log_bytes: u64,
    pub(super) requests: UnboundedSender<QueuedBatch>,
    pub(super) clock_move_wanted: Notify,
    /// The number of its last input.
    pub(super) inputs: AtomicU64,
    /// The last event that its own webhook has delivered.
    pub(super) posted: AtomicU64,
    pub(super) elections: AtomicU64,
    /// When a leader was last heard, and how much of the log was agreed then.
    pub(super) heard: Mutex<Option<(Instant, u64)>>,
    /// What keeps it out of a group.
    pub(super) obstacle: Mutex<Option<String>>,
    pub(super) freezes: Mutex<FreezeDetector>,
    /// Held from checking a proposal until it has its place in the log.
    pub(super) appending: tokio::sync::Mutex<()>,
    pub(super) changing_members: tokio::sync::Mutex<()>,
    pub(super) changing_identity: tokio::sync::Mutex<()>,
    pub(super) receiving_folder: Mutex<()>,
}

impl Replica {
    /// Takes a client's batch on its way to the sequencer. False if the replica has ended.
    pub fn submit(&self, batch: QueuedBatch) -> bool {
        self.requests.send(batch).is_ok()
    }

    /// Has the group's clock move on, if anything may depend on that.
    pub fn ask_to_move_clock(&self) {
        if self.progress.is_timed.load(Ordering::Relaxed) {
            self.clock_move_wanted.notify_one();
        }
    }

    /// Hears that the data folder has the entry with this index.
    pub fn note_logged(&self, index: u64) {
        self.progress.logged.send_replace(index);
    }

    /// Hears how far this replica's webhook has come, and returns how far any has.
    pub fn share_delivered(&self, own: u64) -> u64 {
        self.posted.fetch_max(own, Ordering::Relaxed);
        self.progress.delivered.load(Ordering::Relaxed).max(own)
    }

    pub async fn ended(&self) -> ReplicaEnd {
        self.progress.end.wait().await.clone()
    }

    pub(super) fn metrics(&self) -> RaftMetrics<RaftTypes> {
        self.raft.metrics().borrow_watched().clone()
    }

    pub(super) fn group(&self) -> Option<u64> {
        self.links.group.get().copied()
    }

    /// The change counts only once it is on disk.
    pub(super) async fn change_identity(
        &self,
        change: impl FnOnce(&mut ReplicaIdentity),
    ) -> io::Result<()> {
        let _turn = self.changing_identity.lock().await;
        let mut identity = lock(&self.identity).clone();
        change(&mut identity);
        self.log.writer.write(FileChange::put(IDENTITY_KEY, &identity)).await?;
        identity.group.inspect(|&group| _ = self.links.group.set(group));
        *lock(&self.identity) = identity;
        Ok(())
    }
}
