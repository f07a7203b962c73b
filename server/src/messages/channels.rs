//! What travels between a connection and the sequencer.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use nearflow_model::AnswerChange;
use tokio::sync::mpsc::UnboundedSender;

use super::replies::ReplyBatch;
use super::requests::RequestBatch;
use super::signal::ServiceSignal;

/// What the sequencer hears.
pub enum SequencerEvent {
    Requests(Box<RequestBatch>, ClientChannel),
    Signal(ServiceSignal),
    Stop,
}

/// Where a client's results go.
#[derive(Clone)]
pub struct ClientChannel {
    pub sender: UnboundedSender<Outgoing>,
    /// The changes that were sent and are not yet taken.
    pub backlog: Arc<AtomicUsize>,
}

/// What is sent to a client, in the order that it must be written.
pub enum Outgoing {
    Replies(ReplyBatch),
    /// With each query under the client's own name.
    Changes(Vec<AnswerChange>),
    /// Changes had to be thrown away.
    Overflow,
}
