//! What travels between a connection and the sequencer.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use nearflow_model::{AnswerChange, Id};
use tokio::sync::mpsc::UnboundedSender;

use super::replies::ReplyBatch;
use super::requests::RequestBatch;
use super::signal::ServiceSignal;

/// What the sequencer hears.
pub enum SequencerEvent {
    Requests(Box<RequestBatch>, ClientChannel),
    Signal(ServiceSignal),
    /// A second has passed.
    Housekeeping,
    /// A tick has left watches behind.
    CatchUp,
    Stop,
}

/// Where a client's results go.
#[derive(Clone)]
pub struct ClientChannel {
    pub sender: UnboundedSender<Outgoing>,
    pub backlog: Arc<ClientBacklog>,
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
        Self { sender, backlog: Arc::default() }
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
}
