//! What the parts of a replica that openraft drives share with the rest.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Instant;

use nearflow_model::SteadyTime;
use tokio::sync::mpsc::UnboundedSender;
use tokio::sync::{SetOnce, oneshot, watch};

use super::group_clock::{ClockReading, GroupClock};
use super::types::{Leadership, ReplicaId, lock};
use crate::messages::{QueuedBatch, SequencerEvent};

pub(super) const LOST_UPDATES: &str = "the folder lacks updates that this replica once had; start it on an empty folder, and the others will fill it";

/// Why a replica cannot go on in this process.
#[derive(Clone)]
pub(crate) enum ReplicaEnd {
    /// It has another's files to start from.
    Restart,
    /// It does not belong in the group.
    Refused(String),
    Failed(String),
}

/// The batches whose changes this replica has proposed.
pub(super) struct ProposedBatches {
    pub number: u64,
    pub batches: Vec<QueuedBatch>,
    /// Dropped once the sequencer has them.
    pub _handed: oneshot::Sender<()>,
}

pub(super) struct ReplicaProgress {
    pub id: ReplicaId,
    pub folder: PathBuf,
    pub sequencer: UnboundedSender<SequencerEvent>,
    pub clock: Mutex<GroupClock>,
    pub proposed: Mutex<Option<ProposedBatches>>,
    /// The sequencer has been sent every entry up to this index.
    pub handed: watch::Sender<u64>,
    /// The data folder has every input up to this one, though it may not be synced.
    pub logged: watch::Sender<u64>,
    /// The steady time of the last input.
    pub last_now: AtomicU64,
    /// These two are as in [`GroupState`](super::types::GroupState).
    pub is_timed: AtomicBool,
    pub delivered: AtomicU64,
    /// When each replica was last sent a piece of the data folder.
    pub transfers: Mutex<HashMap<ReplicaId, Instant>>,
    /// The last index that each replica has acknowledged to this one, and in which term.
    pub acknowledged: Mutex<HashMap<ReplicaId, (Leadership, u64)>>,
    pub end: SetOnce<ReplicaEnd>,
}

impl ReplicaProgress {
    pub fn last_now(&self) -> SteadyTime {
        SteadyTime(self.last_now.load(Ordering::Relaxed))
    }

    /// On the leader.
    pub fn read_clock(&self) -> ClockReading {
        lock(&self.clock).read(self.last_now())
    }

    /// The first reason counts.
    pub fn end_with(&self, end: ReplicaEnd) {
        let _ = self.end.set(end);
    }
}
