//! What the log holds, and openraft's types for it.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Mutex, MutexGuard, PoisonError};

use bytes::Bytes;
use nearflow_model::SteadyTime;
use openraft::EntryPayload;
use openraft::type_config::alias::{EntryOf, LeaderIdOf, LogIdOf, SnapshotMetaOf, VoteOf};
use serde::{Deserialize, Serialize};

use crate::messages::KeySettings;

openraft::declare_raft_types!(pub(super) RaftTypes: D = LoggedInput, R = ());

/// Drawn when a replica's file is made. So one that has lost its folder is a stranger to the others.
pub(super) type ReplicaId = u64;
pub(super) type RaftEntry = EntryOf<RaftTypes>;
pub(super) type EntryId = LogIdOf<RaftTypes>;
pub(super) type RaftVote = VoteOf<RaftTypes>;
/// A replica in one of its terms.
pub(super) type Leadership = LeaderIdOf<RaftTypes>;

/// The changes that one replica's clients have asked for at one time.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct LoggedInput {
    /// That replica, and its count of such inputs. One that was sent twice is applied once. None in an entry that
    /// only moves the clock.
    pub origin: Option<(ReplicaId, u64)>,
    /// The leader's clocks.
    pub now: SteadyTime,
    pub time_of_day: i64,
    /// Whether it may leave something to expire, or to wait out a dwell.
    pub is_timed: bool,
    /// The last event that the leader's webhook has delivered.
    pub delivered: u64,
    pub keys: KeySettings,
    /// As [`changes`](super::changes) writes them. They follow the JSON of the rest.
    #[serde(skip)]
    pub changes: Bytes,
}

impl fmt::Display for LoggedInput {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} bytes of changes", self.changes.len())
    }
}

/// What the entries so far have left, apart from the data folder.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct GroupState {
    pub applied: SnapshotMetaOf<RaftTypes>,
    /// The index of the last input that the data folder must have.
    pub last_input: u64,
    /// The number of each replica's last input.
    pub numbers: BTreeMap<ReplicaId, u64>,
    /// Whether any input was timed. From then on, queries must move the clock.
    pub is_timed: bool,
    pub delivered: u64,
}

pub(super) fn changes_of(entry: &RaftEntry) -> Bytes {
    match &entry.payload {
        EntryPayload::Normal(input) => input.changes.clone(),
        _ => Bytes::new(),
    }
}

pub(super) fn put_changes(entry: &mut RaftEntry, changes: Bytes) {
    if let EntryPayload::Normal(input) = &mut entry.payload {
        input.changes = changes;
    }
}

pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
