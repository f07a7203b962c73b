//! What the processes of a service tell each other, outside the dataflow.

use nearflow_model::{EventTime, SteadyTime};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub(crate) enum ServiceSignal {
    /// The sender has logged this stage, and takes no more into it.
    Ended { stage: u64, now: SteadyTime, checkpoint: CheckpointState },
    /// What the sender's wall clock shows.
    TimeOfDay { from: usize, time: EventTime },
    /// A piece, in Base64, of what the sender's data folder has for the receiver's.
    SharePiece { from: usize, bytes: String },
    /// That was the last piece, or else the sender has failed to make its shares.
    ShareEnd { from: usize, has_failed: bool },
    /// From the first process: a piece, in Base64, of what it has to say of the fences.
    FencePiece { topic: FenceTopic, bytes: String, is_last: bool },
    /// The sender is stopping.
    Done,
    /// From the first process of a replica: once they have stopped, all start again.
    Restart,
}

/// The greatest of all processes' states decides whether a checkpoint begins after a stage.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum CheckpointState {
    #[default]
    NotDue,
    Due,
    UnderWay,
}

/// Each is sent by a thread of its own, so their pieces can interleave.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum FenceTopic {
    Events,
    Board,
}
