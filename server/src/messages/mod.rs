//! What connections, the sequencer and the other processes send each other.

mod channels;
mod hit_count;
mod replies;
mod requests;
mod signal;

pub(crate) use channels::{ClientChannel, Outgoing, SequencerEvent};
pub(crate) use hit_count::HitCount;
pub(crate) use replies::{OwnAnswers, PendingReply, ReplyBatch};
pub(crate) use requests::RequestBatch;
pub(crate) use signal::{CheckpointState, FenceTopic, ServiceSignal};
