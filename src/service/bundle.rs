//! A run of one client's requests, on its way to the sequencer and back.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use nearflow_model::{
    AnswerChange, AnswerRef, AnswerTable, EventTime, Id, Interleaved, QueryRow, WatchCommands,
};
use tokio::sync::SetOnce;
use tokio::sync::mpsc::UnboundedSender;

use super::resp::command::RedisCommand;
use super::resp::{GUESSED_HITS, RedisReply};

/// Where a topology takes an epoch for each snapshot, all clients wait for a bundle's turns.
const MOST_SLOW_TURNS: usize = 32;
/// Bounds the memory of a bundle's answers.
const MOST_HITS: usize = 200_000;

/// What a request's reply will be made from.
pub enum PendingReply {
    Done,
    /// An update, which fails if the log does.
    Logged,
    /// The bundle's next query, and whether its k only enforces the limit.
    Answer {
        is_capped: bool,
    },
    Refused(String),
    /// A reply on the Redis port that needed no keys.
    Said(Box<RedisReply>),
    /// One that did.
    Told(Box<RedisReply>),
    /// The Redis port's protocol changes here.
    Speak {
        is_resp3: bool,
    },
}

/// Where a client's results go.
#[derive(Clone)]
pub struct ClientChannel {
    pub sender: UnboundedSender<Outgoing>,
    /// The changes that were sent and are not yet taken.
    pub backlog: Arc<AtomicUsize>,
}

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
    pub fn foresee(&mut self, hits: usize, is_turn: bool) {
        self.hits += hits;
        self.turns += usize::from(is_turn);
    }

    pub fn is_full(&self) -> bool {
        let turns = self.turns + self.events.groups.len();
        self.hits >= MOST_HITS || self.has_slow_turns && turns >= MOST_SLOW_TURNS
    }
}

/// One bundle's answers, among those of its whole batch.
pub struct OwnAnswers {
    all: Arc<SetOnce<AnswerTable>>,
    next: usize,
}

impl OwnAnswers {
    pub fn new(all: Arc<SetOnce<AnswerTable>>, first: usize) -> Self {
        Self { all, next: first }
    }
}

/// What a bundle's replies are made from.
pub struct ReplyBatch {
    pub pending_replies: Vec<PendingReply>,
    /// None if it has no queries.
    pub answers: Option<OwnAnswers>,
    /// Why the updates were not taken.
    pub refusal: Option<Arc<str>>,
}

impl ReplyBatch {
    /// Whether the answers, if any, have come.
    pub fn are_ready(&self) -> bool {
        self.answers.as_ref().is_none_or(|own| own.all.initialized())
    }

    /// Waits until they [are ready](Self::are_ready).
    pub async fn ready(&self) {
        if let Some(own) = &self.answers {
            own.all.wait().await;
        }
    }

    /// The answer to the next query, once they [are ready](Self::are_ready).
    pub fn next_answer(&mut self) -> AnswerRef<'_> {
        let own = self.answers.as_mut().expect("a bundle with queries has answers");
        let all = own.all.get().expect("replies are written once they are ready");
        all.get(own.next + 4).inspect(|ahead| ahead.prefetch());
        own.next += 1;
        all.get(own.next - 1).expect("every query has an answer")
    }
}

/// What is sent to a client, in the order that it must be written.
pub enum Outgoing {
    Replies(ReplyBatch),
    /// With each query under the client's own name.
    Changes(Vec<AnswerChange>),
    /// Changes had to be thrown away.
    Overflow,
}
