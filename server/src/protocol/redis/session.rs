//! One client of the Redis port: reading its commands, and writing their replies.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use nearflow_model::{AnswerChange, AnswerRef, change_word};

use super::transaction::{ClientSettings, Transaction};
use crate::messages::{HitCount, PendingReply, ReplyBatch, RequestBatch};
use crate::net::Protocol;
use crate::resp::changes::put_command;
use crate::resp::names::member_bytes;
use crate::resp::{
    Arguments, GeoSearch, KEY_END, RedisCommand, RedisReply, RespFramer, RespWriter, geo, is,
    recognise,
};
use crate::service_metrics::RefusalReason;
use crate::settings::Limits;
use crate::state::ServerState;
use crate::watches::ClientWatches;

/// Of a command. Before the secret is given, a command must be small.
const MOST_BYTES: usize = 16 << 20;
const MOST_BYTES_UNADMITTED: usize = 16 << 10;
const LONG_ARRAY: usize = 128;
/// The memory that a command holds is counted as one hit for this many bytes.
const BYTES_A_HIT: usize = 64;

static NEXT_CLIENT_ID: AtomicI64 = AtomicI64::new(1);

pub struct RedisProtocol {
    pub(super) server: Arc<ServerState>,
    framer: RespFramer,
    pub(super) id: i64,
    pub(super) settings: ClientSettings,
    pub(super) is_admitted: bool,
    /// After a RESET it must give the secret again, but is not dropped for taking its time.
    pub(super) was_admitted: bool,
    /// The protocol as of the last command read, and as of the last reply written.
    pub(super) hears_resp3: bool,
    writes_resp3: bool,
    pub(super) transaction: Option<Transaction>,
    was_searching: bool,
    pub(super) watches: ClientWatches,
}

pub(super) fn reply_with(batch: &mut RequestBatch, reply: RedisReply) {
    batch.pending_replies.push(PendingReply::RedisDirect(Box::new(reply)));
}

impl RedisProtocol {
    fn take(
        &mut self,
        word: &[u8],
        words: Arguments<'_>,
        batch: &mut RequestBatch,
    ) -> Result<(), String> {
        let name = recognise(word, words.len())?;
        let is_listening = !self.hears_resp3 && self.watches.names().len() > 0;
        match name {
            "auth" | "hello" | "subscribe" | "unsubscribe" | "punsubscribe"
                if self.transaction.is_some() =>
            {
                return Err("ERR Command not allowed inside a transaction".to_owned());
            }
            "auth" => self.authenticate(words).map(|()| reply_with(batch, RedisReply::OK))?,
            "hello" if !is_listening => self.hello(words, batch)?,
            "reset" => self.reset(batch),
            _ if !self.is_admitted => return Err("NOAUTH Authentication required.".to_owned()),
            "subscribe" => words.iter().for_each(|channel| self.subscribe(channel, batch)),
            "unsubscribe" => self.unsubscribe(words, batch),
            "punsubscribe" => self.unsubscribe_patterns(words, batch),
            "ping" if is_listening => reply_with(
                batch,
                RedisReply::Array(vec![RedisReply::text("pong"), RedisReply::text(words.concat())]),
            ),
            _ if is_listening => {
                return Err(format!(
                    "ERR Can't execute '{name}': only SUBSCRIBE / UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context"
                ));
            }
            "multi" if self.transaction.is_some() => {
                reply_with(batch, RedisReply::Error("ERR MULTI calls can not be nested".to_owned()))
            }
            "multi" => {
                self.transaction = Some(Transaction::new(self.settings.clone()));
                reply_with(batch, RedisReply::OK);
            }
            "discard" => {
                self.settings = self.transaction.take().ok_or("ERR DISCARD without MULTI")?.before;
                reply_with(batch, RedisReply::OK);
            }
            "exec" => {
                let transaction = self.transaction.take().ok_or("ERR EXEC without MULTI")?;
                let (settings, before) = (transaction.before.clone(), batch.hits.most);
                let command = transaction
                    .into_command(&self.server, &mut batch.redis_changes)
                    .inspect_err(|_| self.settings = settings)?;
                self.send(command, batch);
                batch.has_large_transaction =
                    batch.hits.most - before > self.server.limits.transaction_hits;
            }
            _ => {
                let command = self
                    .command(name, words)
                    .unwrap_or_else(|error| RedisCommand::Known(RedisReply::Error(error)));
                if self.server.replica().is_some() && command.is_change() {
                    let changes = self
                        .transaction
                        .as_mut()
                        .map_or(&mut batch.redis_changes, |own| &mut own.changes);
                    put_command(changes, self.settings.database, name, words);
                }
                let Some(transaction) = &mut self.transaction else {
                    self.send(command, batch);
                    return Ok(());
                };
                transaction.queue(command, words)?;
                reply_with(batch, RedisReply::Status("QUEUED"));
            }
        }
        Ok(())
    }

    /// Writes a search's members, or why it has none.
    fn write_found(
        &self,
        search: &GeoSearch,
        answer: Option<AnswerRef<'_>>,
        out: &mut RespWriter<'_>,
    ) {
        let Limits { k, transaction_hits, .. } = self.server.limits;
        let (reason, error) = match answer.map(|answer| search.write(answer, k, out)) {
            Some(Ok(())) => return,
            Some(Err(error)) => (RefusalReason::AnswerSize, error),
            None => (
                RefusalReason::Transaction,
                format!(
                    "the transaction's answers have passed the limit of {transaction_hits} members (--max-transaction-hits)"
                ),
            ),
        };
        self.server.metrics.refuse(reason, 1, &error);
        out.error(&format!("ERR {error}"));
    }

    fn send(&mut self, command: RedisCommand, batch: &mut RequestBatch) {
        batch.hits += HitCount::of_listing(command.extra_bytes() / BYTES_A_HIT);
        if let RedisCommand::Known(reply) = command {
            return reply_with(batch, reply);
        }
        command.each(&mut |command| {
            match command {
                RedisCommand::Search(search) if command.is_search() => {
                    batch.count_query(search.k(self.server.limits.k));
                    batch.hits += search.polygon.iter().map(|_| HitCount::LIGHT).sum();
                }
                _ if self.was_searching => batch.count_turn(),
                _ => {}
            }
            batch.hits += HitCount::of_listing(command.most_listed());
            self.was_searching = command.is_search();
        });
        batch.commands.push((batch.pending_replies.len(), command));
        batch.pending_replies.push(PendingReply::Done);
    }
}

impl Protocol for RedisProtocol {
    const CLOSING: &[u8] = b"";

    fn new(server: Arc<ServerState>) -> Self {
        Self {
            id: NEXT_CLIENT_ID.fetch_add(1, Ordering::Relaxed),
            settings: ClientSettings::default(),
            is_admitted: server.secret.is_none(),
            was_admitted: server.secret.is_none(),
            watches: ClientWatches::new(&server),
            server,
            framer: RespFramer::default(),
            hears_resp3: false,
            writes_resp3: false,
            transaction: None,
            was_searching: false,
        }
    }

    fn was_admitted(&self) -> bool {
        self.was_admitted
    }

    fn read_requests(&mut self, input: &mut &[u8], batch: &mut RequestBatch) -> bool {
        while !batch.is_full() {
            let last_words = match self
                .framer
                .next(input, if self.is_admitted { MOST_BYTES } else { MOST_BYTES_UNADMITTED })
                .as_ref()
                .map(Option::as_deref)
            {
                Ok(None) => break,
                Ok(Some([])) => continue,
                Ok(Some([word, ..])) if is(word, "quit") => RedisReply::OK,
                // Any web page can make a browser post lines to a local port.
                Ok(Some([word, ..])) if is(word, "post") || is(word, "host:") => {
                    RedisReply::Error("ERR this port takes the Redis protocol, not HTTP".to_owned())
                }
                Ok(Some([word, words @ ..])) => {
                    if let Err(error) = self.take(word, words, batch) {
                        self.transaction.iter_mut().for_each(Transaction::doom);
                        reply_with(batch, RedisReply::Error(error));
                    }
                    continue;
                }
                Err(problem) => RedisReply::Error(format!("ERR Protocol error: {problem}")),
            };
            reply_with(batch, last_words);
            return false;
        }
        true
    }

    fn write_replies(&mut self, out: &mut Vec<u8>, replies: &mut ReplyBatch, enough: usize) {
        let mut out = RespWriter { out, is_resp3: self.writes_resp3 };
        while out.out.len() < enough
            && let Some(pending) = replies.pending_replies.next()
        {
            match (pending, &replies.refusal) {
                (PendingReply::RedisVersion { is_resp3 }, _) => out.is_resp3 = is_resp3,
                (PendingReply::Retry(reason), _) => out.error(&format!("TRYAGAIN {reason}")),
                // Even a read may have seen what was then undone.
                (PendingReply::RedisKeyed(_), Some(refusal)) => {
                    out.error(&format!("MISCONF {refusal}"))
                }
                // As replies of their own, a long transaction's can be written a few at a time.
                (PendingReply::RedisKeyed(reply), _) if matches!(&*reply, RedisReply::Array(items) if items.len() > LONG_ARRAY) =>
                {
                    let RedisReply::Array(items) = *reply else { unreachable!("it is an array") };
                    out.header(b'*', items.len());
                    let items =
                        items.into_iter().map(|item| PendingReply::RedisDirect(Box::new(item)));
                    replies.pending_replies =
                        Vec::from_iter(items.chain(&mut replies.pending_replies)).into_iter();
                }
                (PendingReply::RedisKeyed(reply) | PendingReply::RedisDirect(reply), _) => {
                    if let RedisReply::Scanned(..) = *reply {
                        // It has taken as long as the largest answer would.
                        replies.largest_answer = self.server.limits.k;
                    }
                    out.write(&reply, &mut |search, out| {
                        self.write_found(search, replies.next_answer(), out)
                    });
                }
                _ => unreachable!("the other replies belong to the JSON port"),
            }
        }
        self.writes_resp3 = out.is_resp3;
    }

    fn write_watch_error(&self, out: &mut Vec<u8>, name: &str, error: &str) {
        let (name, message) = (member_bytes(name), serde_json::json!({"error": error}).to_string());
        let items = [b"message", &*name, message.as_bytes()].map(RedisReply::text);
        let mut out = RespWriter { out, is_resp3: self.writes_resp3 };
        out.plain(&RedisReply::Push(items.into()));
        out.plain(&self.confirm("unsubscribe", Some(&name)));
    }

    fn write_change(&self, out: &mut Vec<u8>, change: &AnswerChange) {
        let member = change.id.split_once(KEY_END).map(|(_, member)| member);
        let message = serde_json::json!({"change": change_word(change.entered), "member": member, "distance": change.distance.map(|distance| distance * geo::SCALE)});
        let items = [b"message", &*member_bytes(&change.query), message.to_string().as_bytes()]
            .map(RedisReply::text);
        RespWriter { out, is_resp3: self.writes_resp3 }.plain(&RedisReply::Push(items.into()));
    }

    fn write_error(out: &mut Vec<u8>, error: &str) {
        RespWriter { out, is_resp3: false }.error(&format!("ERR {error}"));
    }

    fn watches(&mut self) -> &mut ClientWatches {
        &mut self.watches
    }
}
