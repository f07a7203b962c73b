//! A run of one client's requests, on its way to the sequencer and back.

use nearflow_model::{Details, EventTime, Id, Interleaved, QueryRow, Selector, WatchCommands};

use super::hit_count::HitCount;
use super::replies::PendingReply;
use crate::resp::RedisCommand;

/// A *turn* is an update after a query. Where the topology needs an epoch for each turn, all
/// clients wait while a batch's turns are served, so a batch has at most this many.
const MOST_SLOW_TURNS: usize = 32;

/// A hit with details is taken to need the memory of this many without.
const HITS_A_RECORD: usize = 64;
const BYTES_A_REQUEST: usize = 256;

/// The requests that one read of a connection has brought.
#[derive(Default)]
pub struct RequestBatch {
    /// The sequencer dates the queries, and the updates that have no time.
    pub events: Interleaved,
    /// One for each request, in order.
    pub pending_replies: Vec<PendingReply>,
    /// For the sequencer to turn into events, each with the number of its pending reply.
    pub commands: Vec<(usize, RedisCommand)>,
    /// In a replica: those of them that change anything, [as the others get them](crate::resp::changes).
    pub redis_changes: Vec<u8>,
    pub watch_commands: WatchCommands,
    /// Each new watch's id in the dataflow, with the client's name for it; and those that end.
    pub started: Vec<(Id, Id)>,
    pub ended: Vec<Id>,
    /// Whether the client's replies wait for the end of their stage, as those of one with watches do.
    pub is_from_watcher: bool,
    /// Whether one of the new watches is on a fixed area.
    pub starts_fixed_watch: bool,
    pub has_fence_commands: bool,
    /// In a replica: whether its client may have given up waiting for earlier replies.
    pub is_outdated: bool,
    /// Whether each turn from queries back to updates costs an epoch.
    has_slow_turns: bool,
    /// The turns among the commands.
    turns: usize,
    pub hits: HitCount,
    /// The most hits in any of the client's recent answers.
    usual_hits: usize,
    /// Whether it ends with a transaction whose answers could pass their limit.
    pub has_large_transaction: bool,
}

impl RequestBatch {
    pub fn new(has_slow_turns: bool, usual_hits: usize) -> Self {
        Self { has_slow_turns, usual_hits, ..Self::default() }
    }

    /// Adds a query whose long strings are in the queries' arena.
    pub fn ask(&mut self, query: QueryRow) {
        let Selector { details, polygon, .. } =
            Selector::read(self.events.queries.arena.bytes(&query.selector));
        self.hits += HitCount::of_polygon(polygon.len());
        let has_records = details != Details::NONE || !query.form.has_shape();
        let HitCount { expected, most } = HitCount::of_query(query.k as usize, self.usual_hits);
        let weight = if has_records { HITS_A_RECORD } else { 1 };
        self.hits += HitCount { expected: expected * weight.min(4), most: most * weight };
        self.events.push_query(query, EventTime::END);
    }

    pub fn count_query(&mut self, k: usize) {
        self.hits += HitCount::of_query(k, self.usual_hits);
    }

    /// Counts the last update, which is a command for a fence.
    pub fn count_fence_command(&mut self) {
        let (updates, row) = (&self.events.updates, self.events.updates.rows.len() - 1);
        let bytes = updates.fence_command(row).map_or(0, |command| command.definition.len());
        let starts_run =
            row.checked_sub(1).is_none_or(|before| updates.fence_command(before).is_none());
        self.hits += HitCount::of_polygon(bytes)
            + if starts_run { HitCount::FENCE_RUN } else { HitCount::WATCH_COMMAND };
        self.has_fence_commands = true;
    }

    /// Counts a command that turns from queries back to updates.
    pub fn count_turn(&mut self) {
        self.turns += 1;
    }

    /// Its number of requests, where long changes count as several.
    pub fn size(&self) -> usize {
        self.pending_replies.len()
            + (self.redis_changes.len() + self.events.updates.arena.0.len()) / BYTES_A_REQUEST
    }

    pub fn needs_stage_end(&self) -> bool {
        self.is_from_watcher || self.has_fence_commands
    }

    /// In a replica: whether the other replicas must hear of it.
    pub fn has_changes(&self) -> bool {
        !self.events.updates.rows.is_empty() || !self.redis_changes.is_empty()
    }

    /// Whether a replica can serve it only with a majority.
    pub fn needs_group(&self) -> bool {
        !(self.events.is_empty() && self.commands.is_empty() && self.started.is_empty())
            || self.pending_replies.iter().any(PendingReply::needs_group)
    }

    /// Whether it may leave something to expire or to wait out a dwell. With `has_ttl`, every new member expires.
    pub fn is_timed(&self, has_ttl: bool) -> bool {
        let mut is_timed = self.has_fence_commands
            || !self.events.updates.ttls.is_empty()
            || has_ttl && !self.redis_changes.is_empty();
        for (_, command) in &self.commands {
            command.each(&mut |command| is_timed |= command.sets_expiry());
        }
        is_timed
    }

    pub fn is_full(&self) -> bool {
        let turns = self.turns + self.events.groups.len();
        self.hits.reaches(HitCount::FULL_BATCH)
            || self.has_large_transaction
            || self.has_slow_turns && turns >= MOST_SLOW_TURNS
    }
}
