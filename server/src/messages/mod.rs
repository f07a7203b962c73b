//! What connections, the sequencer and the other processes send each other.

mod channels;
mod hit_count;
mod queue;
mod replies;
mod requests;
mod signal;

pub(crate) use channels::{
    AgreedEntry, ClientChannel, KeySettings, Outgoing, QueuedBatch, SequencerEvent, StageInput,
};
pub(crate) use hit_count::HitCount;
pub(crate) use queue::RequestQueue;
pub(crate) use replies::{GroupChange, OwnAnswers, PendingReply, ReplyBatch};
pub(crate) use requests::RequestBatch;
pub(crate) use signal::{CheckpointState, FenceTopic, ServiceSignal};
