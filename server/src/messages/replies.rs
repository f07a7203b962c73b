//! What the replies to a batch of requests are made from.

use std::sync::Arc;

use nearflow_model::{AnswerRef, AnswerTable, Details, Id};
use serde::{Deserialize, Serialize};
use tokio::sync::SetOnce;

use crate::resp::RedisReply;

/// What a request's reply will be made from.
pub enum PendingReply {
    Done,
    /// An update, which fails if the log does.
    Logged,
    /// The answer to the next query. If it `is_capped`, the client gave no k, and an answer above
    /// the limit is an error.
    Answer {
        is_capped: bool,
        details: Details,
    },
    /// The same, for a `get`.
    Object {
        with_expiry: bool,
    },
    /// The same, for a `list` of at most `limit`.
    Page {
        limit: usize,
        with_expiry: bool,
    },
    /// At most `limit` fences, after this id.
    Fences {
        after: Id,
        limit: usize,
    },
    /// From here on, the client hears the events after this number.
    Events {
        after: u64,
    },
    Refused(String),
    /// A watch has started.
    Watching,
    /// The replicas have not agreed in time, for this reason.
    Retry(Arc<str>),
    Status,
    /// It is made when its turn comes.
    Membership(Box<GroupChange>),
    /// The next piece of a backup, which is read when its turn comes.
    BackupPiece,
    /// A reply on the Redis port that the connection knew by itself.
    RedisDirect(Box<RedisReply>),
    /// One that the keyspace gave, and that fails if the log does.
    RedisKeyed(Box<RedisReply>),
    /// The Redis port's protocol changes here.
    RedisVersion {
        is_resp3: bool,
    },
}

impl PendingReply {
    /// Whether a replica can give it only with a majority.
    pub fn needs_group(&self) -> bool {
        use PendingReply::*;
        matches!(
            self,
            Logged
                | Answer { .. }
                | Object { .. }
                | Page { .. }
                | Fences { .. }
                | Watching
                | BackupPiece
        )
    }
}

/// A change of a group's replicas, each known by its address.
#[derive(Serialize, Deserialize)]
pub enum GroupChange {
    Add(String),
    /// The same, but only if the group has a replica there, or had one until that lost its folder.
    Fill(String),
    Remove(String),
}

/// One client's answers, among those of all the clients that shared the engine's batch.
pub struct OwnAnswers {
    all: Arc<SetOnce<AnswerTable>>,
    next: usize,
}

impl OwnAnswers {
    pub fn new(all: Arc<SetOnce<AnswerTable>>, first: usize) -> Self {
        Self { all, next: first }
    }
}

/// What a request batch's replies are made from.
pub struct ReplyBatch {
    /// Those that are not yet written.
    pub pending_replies: std::vec::IntoIter<PendingReply>,
    /// None if it has no queries.
    pub answers: Option<OwnAnswers>,
    /// Why the updates were not taken.
    pub refusal: Option<Arc<str>>,
    /// The most hits in any answer that has been taken.
    pub largest_answer: usize,
    /// The time of day less the steady time.
    pub clock_offset_ns: i128,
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

    /// The answer to the next query, once they [are ready](Self::are_ready). None for the queries of
    /// a transaction that had passed its limit.
    pub fn next_answer(&mut self) -> Option<AnswerRef<'_>> {
        let own = self.answers.as_mut().expect("a batch with queries has answers");
        let all = own.all.get().expect("replies are written once they are ready");
        all.get(own.next + 4).inspect(|ahead| ahead.prefetch());
        own.next += 1;
        all.get(own.next - 1)
            .inspect(|answer| self.largest_answer = self.largest_answer.max(answer.len()))
    }
}
