//! What the processes of a service tell each other, outside the dataflow.

use nearflow_model::EventTime;
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub(crate) enum ServiceSignal {
    /// At the start: what the sender has found in its data folder.
    Folder(FolderClaim),
    /// The sender has ended this stage, with its clock at this time.
    Ended(u64, EventTime),
    /// The sender is stopping.
    Done,
}

/// Whose data a process's folder holds.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct FolderClaim {
    pub process: usize,
    /// None in a new folder.
    pub data_set: Option<u64>,
    /// Whether every process is known to have recorded the same data set.
    pub is_confirmed: bool,
    /// A random number, to name the data set if it is new.
    pub proposal: u64,
}
