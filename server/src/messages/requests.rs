//! A run of one client's requests, on its way to the sequencer and back.

use nearflow_model::{EventTime, Id, Interleaved, QueryRow, WatchCommands};

use super::replies::PendingReply;
use crate::resp::{GUESSED_HITS, RedisCommand};

/// Where a topology takes an epoch for each snapshot, all clients wait for a bundle's turns.
const MOST_SLOW_TURNS: usize = 32;
/// Bounds the memory of a bundle's answers.
const MOST_HITS: usize = 200_000;

#[derive(Default)]
pub struct RequestBatch {
    /// The sequencer dates the queries, and the updates that have no time.
    pub events: Interleaved,
    pub pending_replies: Vec<PendingReply>,
    /// For the sequencer to turn into events, each with the place of its slot.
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

    /// Adds a query whose names are in the queries' text, and that wants `k` neighbours if that is
    /// known.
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
