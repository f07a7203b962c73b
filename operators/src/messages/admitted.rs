//! What Admit sends to Entrance.

use nearflow_model::{EventTime, UpdateRows, VersionTimes, flat_fields};

use super::requests::SearchRequests;
use crate::exchange::ExchangeBatch;

/// The updates of one input batch that belong to one Entrance.
#[derive(Default)]
pub struct AdmittedUpdates {
    pub updates: UpdateRows,
    /// Whether the input batch comes after version zero of its epoch.
    pub is_later: bool,
    /// If so, the first version that sees each update.
    pub versions: Vec<u16>,
    /// Where the input batch stands among those of its epoch.
    pub order: u64,
    /// The rows of the whole input batch.
    pub total: usize,
    /// The latest time in the whole input batch.
    pub latest: EventTime,
    /// No later query is earlier than this.
    pub clock: EventTime,
}

flat_fields!(AdmittedUpdates { updates, is_later, versions, order, total, latest, clock });

impl ExchangeBatch for AdmittedUpdates {
    fn records(&self) -> usize {
        self.updates.rows.len()
    }
}

/// The queries of one input batch that one Entrance routes. Every Entrance gets one, if only to
/// learn that a snapshot is due.
#[derive(Default)]
pub struct AdmittedQueries {
    pub requests: SearchRequests,
    /// As [`QueryRows::now`](nearflow_model::QueryRows::now).
    pub now: EventTime,
    /// As [`QueryRows::later`](nearflow_model::QueryRows::later). Where several workers admit
    /// one batch, only the first of them sends this.
    pub later: Vec<VersionTimes>,
    /// Whether any query of the whole input batch filters by kind.
    pub by_kind: bool,
    /// Whether these are standing queries, or their tick.
    pub is_standing: bool,
}

flat_fields!(AdmittedQueries { requests, now, later, by_kind, is_standing });

impl ExchangeBatch for AdmittedQueries {
    fn records(&self) -> usize {
        self.requests.rows.len()
    }
}
