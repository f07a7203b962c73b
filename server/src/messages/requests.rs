//! A run of one client's requests, on its way to the sequencer and back.

use nearflow_model::{EventTime, Id, Interleaved, QueryRow, WatchCommands};

use super::replies::PendingReply;
use crate::resp::{GUESSED_HITS, RedisCommand};

/// A *turn* is an update after a query. Where the topology needs an epoch for each turn, all
/// clients wait while a batch's turns are served, so a batch has at most this many.
const MOST_SLOW_TURNS: usize = 32;
/// Bounds the memory of a request batch's answers.
const MOST_HITS: usize = 200_000;

/// The requests that one read of a connection has brought.
#[derive(Default)]
pub struct RequestBatch {
    /// The sequencer dates the queries, and the updates that have no time.
    pub events: Interleaved,
    /// One for each request, in order.
    pub pending_replies: Vec<PendingReply>,
    /// For the sequencer to turn into events, each with the number of its pending reply.
    pub commands: Vec<(usize, RedisCommand)>,
    pub watch_commands: WatchCommands,
    /// Each new watch's id in the dataflow, with the client's name for it; and those that end.
    pub started: Vec<(Id, Id)>,
    pub ended: Vec<Id>,
    /// Whether the client has ever started a watch.
    pub is_from_watcher: bool,
    /// Whether each turn from queries back to updates costs an epoch.
    has_slow_turns: bool,
    /// The turns among the commands.
    turns: usize,
    hits: usize,
}

impl RequestBatch {
    pub fn new(has_slow_turns: bool) -> Self {
        Self { has_slow_turns, ..Self::default() }
    }

    /// Adds a query whose long strings are in the queries' arena, and that wants `k` neighbours if
    /// that is known.
    pub fn ask(&mut self, query: QueryRow, k: Option<usize>) {
        self.hits += k.unwrap_or(GUESSED_HITS);
        self.events.push_query(query, EventTime::END);
    }

    /// Counts a command's hits, and whether it turns from queries back to updates.
    pub fn count_command(&mut self, hits: usize, is_turn: bool) {
        self.hits += hits;
        self.turns += usize::from(is_turn);
    }

    pub fn is_full(&self) -> bool {
        let turns = self.turns + self.events.groups.len();
        self.hits >= MOST_HITS || self.has_slow_turns && turns >= MOST_SLOW_TURNS
    }
}
