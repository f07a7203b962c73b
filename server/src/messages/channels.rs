//! What travels between a connection and the sequencer.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::time::{Duration, Instant};

use nearflow_model::{AnswerChange, Id, SteadyTime};
use serde::{Deserialize, Serialize};
use tokio::sync::OwnedSemaphorePermit;
use tokio::sync::mpsc::UnboundedSender;

use super::replies::ReplyBatch;
use super::requests::RequestBatch;
use super::signal::ServiceSignal;

/// What the sequencer hears.
pub enum SequencerEvent {
    Requests(Box<RequestBatch>, ClientChannel),
    /// In a replica, requests come only so.
    Stage(StageInput),
    Signal(ServiceSignal),
    /// A second has passed.
    Housekeeping,
    /// A tick has left watches behind.
    CatchUp,
    Stop,
}

pub type QueuedBatch = (Box<RequestBatch>, ClientChannel);

/// The batches of one stage.
#[derive(Default)]
pub struct StageInput {
    /// In a replica, only a stage with one has changes.
    pub entry: Option<AgreedEntry>,
    pub batches: Vec<QueuedBatch>,
    /// Its sender's right to have it wait for the sequencer.
    pub permit: Option<OwnedSemaphorePermit>,
}

/// All that a stage's changes depend on, apart from themselves. It is the same on every replica.
#[derive(Clone, Copy)]
pub struct AgreedEntry {
    pub group: u64,
    pub index: u64,
    pub now: SteadyTime,
    pub time_of_day: i64,
    pub keys: KeySettings,
}

/// The settings that decide what a Redis command changes. Those of the replica that took the command count.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct KeySettings {
    pub ttl: Option<Duration>,
    pub transaction_hits: usize,
}

/// Where a client's results go.
#[derive(Clone)]
pub struct ClientChannel {
    pub sender: UnboundedSender<Outgoing>,
    pub backlog: Arc<ClientBacklog>,
    pub opened: Instant,
}

#[derive(Default)]
pub struct ClientBacklog {
    /// The changes that were sent and are not yet taken.
    pub changes: AtomicUsize,
    /// The new watches whose first answers have yet to come. Later requests wait for them.
    pub first_answers: AtomicUsize,
}

impl ClientChannel {
    pub fn new(sender: UnboundedSender<Outgoing>) -> Self {
        Self { sender, backlog: Arc::default(), opened: Instant::now() }
    }

    /// The same for all of one client's channels, and for no others while they exist.
    pub fn client(&self) -> usize {
        Arc::as_ptr(&self.backlog).addr()
    }

    pub fn send(&self, outgoing: Outgoing) {
        // A client that has gone needs nothing.
        let _ = self.sender.send(outgoing);
    }
}

/// What is sent to a client, in the order that it must be written.
pub enum Outgoing {
    Replies(ReplyBatch),
    /// With each query under the client's own name.
    Changes(Vec<AnswerChange>),
    /// The engine has ended this watch, for the reason given.
    WatchRefused {
        id: Id,
        name: Id,
        reason: String,
    },
    /// Changes had to be thrown away.
    Overflow,
    /// No more of its requests must be read.
    Close,
}
