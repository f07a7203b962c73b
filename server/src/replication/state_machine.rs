//! Handing the agreed entries to the sequencer, and noting how far the data folder has come.

use std::io;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};

use futures_util::{Stream, TryStreamExt};
use openraft::storage::{EntryResponder, RaftSnapshotBuilder, RaftStateMachine, Snapshot};
use openraft::type_config::alias::{SnapshotMetaOf, SnapshotOf, StoredMembershipOf};
use openraft::{EntryPayload, StoredMembership};
use tokio::sync::Semaphore;

use super::changes::decode_changes;
use super::links::ReplicaLinks;
use super::log_writer::LogWriter;
use super::progress::{ReplicaEnd, ReplicaProgress};
use super::replica_file::{FileChange, SNAPSHOT_KEY, StoredSnapshot};
use super::types::{EntryId, GroupState, LoggedInput, RaftTypes, lock};
use crate::messages::{AgreedEntry, SequencerEvent, StageInput};
use crate::wal::sync_last_log;

/// Entries that may wait for the sequencer. The rest wait in the log.
const MOST_WAITING: usize = 8;

pub(super) type GroupSnapshot = SnapshotOf<RaftTypes, StoredSnapshot>;

#[derive(Clone)]
pub(super) struct InputApplier {
    state: GroupState,
    /// The data folder had every input up to this one at the start.
    loaded: u64,
    /// The last snapshot.
    stored: Arc<Mutex<StoredSnapshot>>,
    room: Arc<Semaphore>,
    progress: Arc<ReplicaProgress>,
    links: Arc<ReplicaLinks>,
    writer: LogWriter,
}

pub(super) fn snapshot_of(state: GroupState, is_incoming: bool) -> GroupSnapshot {
    Snapshot { meta: state.applied.clone(), snapshot: StoredSnapshot { state, is_incoming } }
}

impl InputApplier {
    pub fn new(
        stored: StoredSnapshot,
        progress: Arc<ReplicaProgress>,
        links: Arc<ReplicaLinks>,
        writer: LogWriter,
    ) -> Self {
        let (state, loaded) = (stored.state.clone(), *progress.logged.borrow());
        let (stored, room) = (Arc::new(Mutex::new(stored)), Arc::new(Semaphore::new(MOST_WAITING)));
        Self { state, loaded, stored, room, progress, links, writer }
    }

    async fn apply_input(&mut self, index: u64, input: LoggedInput) -> io::Result<()> {
        let LoggedInput { origin, now, time_of_day, is_timed, delivered, keys, changes } = input;
        let Self { state, progress, .. } = self;
        if let Some((id, number)) = origin {
            let last = state.numbers.entry(id).or_default();
            if number <= *last {
                return Ok(());
            }
            *last = number;
        }
        (state.last_input, state.delivered) = (index, state.delivered.max(delivered));
        state.is_timed |= is_timed;
        progress.is_timed.store(state.is_timed, Ordering::Relaxed);
        progress.delivered.store(state.delivered, Ordering::Relaxed);
        progress.last_now.fetch_max(now.0, Ordering::Relaxed);
        if index <= self.loaded {
            return Ok(());
        }
        let permit = Arc::clone(&self.room).acquire_owned().await.ok();
        let group = *self.links.group.get().expect("only a replica with a group gets entries");
        let own = lock(&progress.proposed).take_if(|own| origin == Some((progress.id, own.number)));
        let batches = own.map(|own| own.batches).or_else(|| decode_changes(&changes));
        let batches = batches.ok_or_else(|| {
            io::Error::other(format!("entry {index} is malformed, or from a later version"))
        })?;
        let entry = Some(AgreedEntry { group, index, now, time_of_day, keys });
        // Without a sequencer, the service is stopping.
        let _ =
            progress.sequencer.send(SequencerEvent::Stage(StageInput { entry, batches, permit }));
        Ok(())
    }

    /// Stores a snapshot, unless another replica's is about to replace the data folder.
    async fn store(&self, snapshot: StoredSnapshot) -> io::Result<()> {
        let written = {
            let mut stored = lock(&self.stored);
            if stored.is_incoming {
                return Ok(());
            }
            *stored = snapshot;
            self.writer.write(FileChange::put(SNAPSHOT_KEY, &*stored))
        };
        written.await
    }
}

impl RaftStateMachine<RaftTypes> for InputApplier {
    type SnapshotData = StoredSnapshot;
    type SnapshotBuilder = Self;

    async fn applied_state(
        &mut self,
    ) -> io::Result<(Option<EntryId>, StoredMembershipOf<RaftTypes>)> {
        Ok((self.state.applied.last_log_id, self.state.applied.last_membership.clone()))
    }

    async fn apply<S>(&mut self, mut entries: S) -> io::Result<()>
    where
        S: Stream<Item = io::Result<EntryResponder<RaftTypes>>> + Unpin + Send,
    {
        if lock(&self.stored).is_incoming {
            // These follow the files that the restart will load, and not what the engine has.
            std::future::pending::<()>().await;
        }
        while let Some((entry, responder)) = entries.try_next().await? {
            let id = entry.log_id;
            match entry.payload {
                EntryPayload::Blank => {}
                EntryPayload::Normal(input) => self.apply_input(id.index, input).await?,
                EntryPayload::Membership(members) => {
                    self.state.applied.last_membership = StoredMembership::new(Some(id), members)
                }
            }
            self.state.applied.last_log_id = Some(id);
            self.progress.handed.send_replace(id.index);
            responder.into_iter().for_each(|responder| responder.send(()));
        }
        Ok(())
    }

    async fn get_snapshot_builder(&mut self) -> Self {
        self.clone()
    }

    async fn install_snapshot(
        &mut self,
        _: &SnapshotMetaOf<RaftTypes>,
        snapshot: StoredSnapshot,
    ) -> io::Result<()> {
        if !snapshot.is_incoming {
            return Err(io::Error::other("a snapshot has come without its files"));
        }
        self.state = snapshot.state.clone();
        self.store(snapshot).await?;
        self.progress.end_with(ReplicaEnd::Restart);
        Ok(())
    }

    async fn get_current_snapshot(&mut self) -> io::Result<Option<GroupSnapshot>> {
        let state = lock(&self.stored).state.clone();
        Ok(state.applied.last_log_id.map(|_| snapshot_of(state, false)))
    }
}

/// A snapshot copies nothing. It only says that the data folder has the entries so far on disk.
impl RaftSnapshotBuilder<RaftTypes> for InputApplier {
    type SnapshotData = StoredSnapshot;

    async fn build_snapshot(&mut self) -> io::Result<GroupSnapshot> {
        let (folder, mut logged) = (self.progress.folder.clone(), self.progress.logged.subscribe());
        logged
            .wait_for(|&logged| logged >= self.state.last_input)
            .await
            .map_err(io::Error::other)?;
        tokio::task::spawn_blocking(move || sync_last_log(&folder)).await??;
        self.store(StoredSnapshot { state: self.state.clone(), is_incoming: false }).await?;
        Ok(snapshot_of(self.state.clone(), false))
    }
}
