//! One client of the Redis port: the commands that are about its connection.

use std::borrow::Cow;
use std::sync::Arc;

use nearflow_model::{AnswerChange, AnswerRef, change_word};

use super::transaction::Transaction;
use crate::messages::{PendingReply, ReplyBatch, RequestBatch};
use crate::net::Protocol;
use crate::resp::{
    ARITIES, Arguments, GeoSearch, KEY_END, RedisCommand, RedisReply, RespFramer, RespWriter,
    SYNTAX, geo, is,
};
use crate::service_metrics::RefusalReason;
use crate::settings::Limits;
use crate::state::ServerState;
use crate::watches::ClientWatches;

/// Of a command. Before the secret is given, a command must be small.
const MOST_BYTES: usize = 16 << 20;
const MOST_BYTES_UNADMITTED: usize = 16 << 10;
const LONG_ARRAY: usize = 128;
/// The version whose GEO commands these are. Clients choose their commands by it.
const REDIS_VERSION: &str = "7.0.0";

const OWN_ARITIES: &[(&str, usize, usize)] = &[
    ("ping", 0, 1),
    ("echo", 1, 1),
    ("select", 1, 1),
    ("info", 0, usize::MAX),
    ("command", 0, usize::MAX),
    ("client", 1, usize::MAX),
    ("auth", 1, 2),
    ("hello", 0, usize::MAX),
    ("quit", 0, usize::MAX),
    ("multi", 0, 0),
    ("exec", 0, 0),
    ("discard", 0, 0),
    ("subscribe", 1, usize::MAX),
    ("unsubscribe", 0, usize::MAX),
];

pub struct RedisProtocol {
    pub(super) server: Arc<ServerState>,
    framer: RespFramer,
    is_admitted: bool,
    /// The protocol as of the last command read, and as of the last reply written.
    hears_resp3: bool,
    writes_resp3: bool,
    transaction: Option<Transaction>,
    was_searching: bool,
    pub(super) watches: ClientWatches,
}

pub(super) fn reply_with(batch: &mut RequestBatch, reply: RedisReply) {
    batch.pending_replies.push(PendingReply::RedisDirect(Box::new(reply)));
}

fn shown(word: &[u8]) -> Cow<'_, str> {
    String::from_utf8_lossy(&word[..word.len().min(128)])
}

/// The command's own name, if it is known and has the right number of arguments.
fn recognise(word: &[u8], arguments: usize) -> Result<&'static str, String> {
    match ARITIES.iter().chain(OWN_ARITIES).find(|command| is(word, command.0)) {
        Some(&(name, least, most)) if (least..=most).contains(&arguments) => Ok(name),
        Some((name, ..)) => Err(format!("ERR wrong number of arguments for '{name}' command")),
        None => Err(format!(
            "ERR unknown command '{}'; nearflow serves only the GEO commands and their companions",
            shown(word)
        )),
    }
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
            "auth" | "hello" | "subscribe" | "unsubscribe" if self.transaction.is_some() => {
                return Err("ERR Command not allowed inside a transaction".to_owned());
            }
            "auth" => self.authenticate(words).map(|()| reply_with(batch, RedisReply::OK))?,
            "hello" if !is_listening => self.hello(words, batch)?,
            _ if !self.is_admitted => return Err("NOAUTH Authentication required.".to_owned()),
            "subscribe" => words.iter().for_each(|channel| self.subscribe(channel, batch)),
            "unsubscribe" => self.unsubscribe(words, batch),
            "ping" if is_listening => reply_with(
                batch,
                RedisReply::Array(vec![RedisReply::text("pong"), RedisReply::text(words.concat())]),
            ),
            _ if is_listening => {
                return Err(format!(
                    "ERR Can't execute '{name}': only SUBSCRIBE / UNSUBSCRIBE / PING / QUIT are allowed in this context"
                ));
            }
            "multi" if self.transaction.is_some() => {
                reply_with(batch, RedisReply::Error("ERR MULTI calls can not be nested".to_owned()))
            }
            "multi" => {
                self.transaction = Some(Transaction::default());
                reply_with(batch, RedisReply::OK);
            }
            "discard" => self
                .transaction
                .take()
                .map(|_| reply_with(batch, RedisReply::OK))
                .ok_or("ERR DISCARD without MULTI")?,
            "exec" => {
                let transaction = self.transaction.take().ok_or("ERR EXEC without MULTI")?;
                let (command, before) = (transaction.into_command(&self.server)?, batch.hits.most);
                self.send(command, batch);
                batch.has_large_transaction =
                    batch.hits.most - before > self.server.limits.transaction_hits;
            }
            _ => {
                let command = self
                    .command(name, words)
                    .unwrap_or_else(|error| RedisCommand::Known(RedisReply::Error(error)));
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
        if let RedisCommand::Known(reply) = command {
            return reply_with(batch, reply);
        }
        command.each(&mut |command| {
            match command {
                RedisCommand::Search(search) => batch.count_query(search.k(self.server.limits.k)),
                _ if self.was_searching => batch.count_turn(),
                _ => {}
            }
            self.was_searching = command.is_search();
        });
        batch.commands.push((batch.pending_replies.len(), command));
        batch.pending_replies.push(PendingReply::Done);
    }

    fn command(&self, name: &str, words: Arguments<'_>) -> Result<RedisCommand, String> {
        Ok(RedisCommand::Known(match (name, words) {
            ("ping", []) => RedisReply::Status("PONG"),
            ("ping" | "echo", _) => RedisReply::text(words.concat()),
            ("select", [index]) if **index == *b"0" => RedisReply::OK,
            ("select", _) => return Err("ERR DB index is out of range".to_owned()),
            ("info", _) => RedisReply::text(format!(
                "# Server\r\nredis_version:{REDIS_VERSION}\r\nredis_mode:standalone\r\nnearflow_version:{}\r\n\r\n# Persistence\r\nloading:0\r\n\r\n# Replication\r\nrole:master\r\n",
                env!("CARGO_PKG_VERSION")
            )),
            ("command", [what]) if is(what, "count") => {
                RedisReply::Integer((ARITIES.len() + OWN_ARITIES.len()) as i64)
            }
            ("command", [what]) if is(what, "list") => RedisReply::Array(
                ARITIES
                    .iter()
                    .chain(OWN_ARITIES)
                    .map(|command| RedisReply::text(command.0))
                    .collect(),
            ),
            ("command", [what, ..]) if is(what, "docs") => RedisReply::Map(Vec::new()),
            ("command", _) => RedisReply::Array(Vec::new()),
            ("client", [what, ..]) if is(what, "setinfo") || is(what, "setname") => RedisReply::OK,
            ("client", [what, ..]) => {
                return Err(format!("ERR unknown subcommand '{}'", shown(what)));
            }
            _ => {
                return self.server.why_no_keys().map_or_else(
                    || RedisCommand::parse(name, words),
                    |reason| Err(format!("ERR {reason}")),
                );
            }
        }))
    }

    /// The words are a password, or a user and a password.
    fn authenticate(&mut self, words: Arguments<'_>) -> Result<(), String> {
        let is_right = match words {
            [_] if self.server.secret.is_none() => return Err("ERR AUTH <password> called without any password configured for the default user. Are you sure your configuration is correct?".to_owned()),
            [user, _] if **user != *b"default" => false,
            _ => self.server.admits(&words[words.len() - 1]),
        };
        self.is_admitted |= is_right;
        is_right.then_some(()).ok_or_else(|| {
            "WRONGPASS invalid username-password pair or user is disabled.".to_owned()
        })
    }

    fn hello(&mut self, mut words: Arguments<'_>, batch: &mut RequestBatch) -> Result<(), String> {
        let is_resp3 = match words.split_off_first().map(|version| &**version) {
            None => self.hears_resp3,
            Some(version @ (b"2" | b"3")) => version == b"3",
            Some(_) => return Err("NOPROTO unsupported protocol version".to_owned()),
        };
        while let Some(option) = words.split_off_first() {
            match &option.to_ascii_lowercase()[..] {
                b"auth" => self.authenticate(words.split_off(..2).ok_or(SYNTAX)?)?,
                b"setname" => _ = words.split_off_first().ok_or(SYNTAX)?,
                _ => return Err(SYNTAX.to_owned()),
            }
        }
        self.is_admitted.then_some(()).ok_or("NOAUTH HELLO must be called with the client already authenticated, or with AUTH <user> <pass>")?;
        self.hears_resp3 = is_resp3;
        let facts = [
            ("server", RedisReply::text("nearflow")),
            ("version", RedisReply::text(REDIS_VERSION)),
            ("proto", RedisReply::Integer(2 + i64::from(is_resp3))),
            ("id", RedisReply::Integer(0)),
            ("mode", RedisReply::text("standalone")),
            ("role", RedisReply::text("master")),
            ("modules", RedisReply::Array(Vec::new())),
        ];
        batch.pending_replies.push(PendingReply::RedisVersion { is_resp3 });
        reply_with(
            batch,
            RedisReply::Map(
                facts
                    .into_iter()
                    .flat_map(|(name, value)| [RedisReply::text(name), value])
                    .collect(),
            ),
        );
        Ok(())
    }
}

impl Protocol for RedisProtocol {
    const CLOSING: &[u8] = b"";

    fn new(server: Arc<ServerState>) -> Self {
        Self {
            is_admitted: server.secret.is_none(),
            watches: ClientWatches::new(&server),
            server,
            framer: RespFramer::default(),
            hears_resp3: false,
            writes_resp3: false,
            transaction: None,
            was_searching: false,
        }
    }

    fn is_admitted(&self) -> bool {
        self.is_admitted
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
        let items = ["message", name, &serde_json::json!({"error": error}).to_string()]
            .map(RedisReply::text);
        let mut out = RespWriter { out, is_resp3: self.writes_resp3 };
        out.plain(&RedisReply::Push(items.into()));
        out.plain(&self.confirm("unsubscribe", Some(name.as_bytes())));
    }

    fn write_change(&self, out: &mut Vec<u8>, change: &AnswerChange) {
        let member = change.id.split_once(KEY_END).map(|(_, member)| member);
        let message = serde_json::json!({"change": change_word(change.entered), "member": member, "distance": change.distance.map(|distance| distance * geo::SCALE)});
        let items = ["message", &change.query, &message.to_string()].map(RedisReply::text);
        RespWriter { out, is_resp3: self.writes_resp3 }.plain(&RedisReply::Push(items.into()));
    }

    fn write_error(out: &mut Vec<u8>, error: &str) {
        RespWriter { out, is_resp3: false }.error(&format!("ERR {error}"));
    }

    fn watches(&mut self) -> &mut ClientWatches {
        &mut self.watches
    }
}
