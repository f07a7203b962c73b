//! What the controller asks of a worker.

use std::sync::mpsc::SyncSender;
use std::time::Instant;

use nearflow_model::{BatchSlice, QueryRows, UpdateRows, WatchCommands};

use crate::pending::{AnswerShare, TickBatches};

/// One worker's share of an epoch. It has at most one of queries, watch commands and a receipt.
#[derive(Default)]
pub(crate) struct Work {
    pub updates: Vec<BatchSlice<UpdateRows>>,
    pub queries: Option<(BatchSlice<QueryRows>, AnswerShare)>,
    /// The reply comes once every timestamp before the next is complete, with all that standing
    /// queries have produced since the last such reply.
    pub watch_commands: Option<(WatchCommands, SyncSender<TickBatches>)>,
    /// Gets no answers, once every timestamp before the next is complete.
    pub receipt: Option<AnswerShare>,
}

/// Put `work` into the dataflow, and move on to timestamp `next`.
pub(crate) struct WorkerCommand {
    pub work: Work,
    pub next: u64,
    /// The timestamp of the next commands for standing queries.
    pub next_watch_commands: u64,
    pub sent: Instant,
}
