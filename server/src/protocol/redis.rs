//! One client of the Redis port: the commands that are about its connection.

use std::borrow::Cow;
use std::sync::Arc;

use nearflow_model::{AnswerChange, AnswerRef};

use crate::messages::{PendingReply, ReplyBatch, RequestBatch};
use crate::net::Protocol;
use crate::resp::{
    ARITIES, Arguments, GeoSearch, KEY_END, RedisCommand, RedisReply, RespFramer, RespWriter,
    SYNTAX, geo, is, key, member, split_inline,
};
use crate::service_metrics::RefusalReason;
use crate::settings::Limits;
use crate::state::ServerState;
use crate::watches::ClientWatches;

/// Of a command, or of a transaction. Before the secret is given, a command must be small.
const MOST_BYTES: usize = 16 << 20;
const MOST_BYTES_UNADMITTED: usize = 16 << 10;
/// Where the topology takes an epoch for each turn from searches back to updates, one costs about
/// as much as this many hits.
const SLOW_TURN_HITS: usize = 1000;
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

#[derive(Default)]
struct Transaction {
    commands: Vec<RedisCommand>,
    bytes: usize,
    is_doomed: bool,
}

pub struct RedisProtocol {
    server: Arc<ServerState>,
    framer: RespFramer,
    is_admitted: bool,
    /// The protocol as of the last command read, and as of the last reply written.
    hears_resp3: bool,
    writes_resp3: bool,
    transaction: Option<Transaction>,
    was_searching: bool,
    watches: ClientWatches,
}

fn reply_with(batch: &mut RequestBatch, reply: RedisReply) {
    batch.pending_replies.push(PendingReply::RedisDirect(Box::new(reply)));
}

fn is_search(command: &RedisCommand) -> bool {
    matches!(command, RedisCommand::Search(_))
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
            "exec" => match self.transaction.take().ok_or("ERR EXEC without MULTI")? {
                Transaction { is_doomed: true, .. } => {
                    return Err(
                        "EXECABORT Transaction discarded because of previous errors.".to_owned()
                    );
                }
                Transaction { commands, .. } => self.execute(commands, batch)?,
            },
            _ => {
                let command = self
                    .command(name, words)
                    .unwrap_or_else(|error| RedisCommand::Known(RedisReply::Error(error)));
                let Some(transaction) = &mut self.transaction else {
                    self.send(command, batch);
                    return Ok(());
                };
                transaction.bytes += size_of::<RedisCommand>()
                    + words.iter().map(|word| word.len() + 8).sum::<usize>();
                if transaction.bytes > 4 * MOST_BYTES {
                    return Err(format!(
                        "ERR the transaction is too large: the limit is {} bytes",
                        4 * MOST_BYTES
                    ));
                }
                transaction.commands.push(command);
                reply_with(batch, RedisReply::Status("QUEUED"));
            }
        }
        Ok(())
    }

    fn execute(
        &mut self,
        commands: Vec<RedisCommand>,
        batch: &mut RequestBatch,
    ) -> Result<(), String> {
        let (most, before) = (self.server.limits.transaction_hits, batch.hits.most);
        let turns = commands.windows(2).filter(|pair| is_search(&pair[0]) && !is_search(&pair[1]));
        if self.server.has_slow_turns && turns.count() > most / SLOW_TURN_HITS {
            let error = format!(
                "this topology takes at most {} turns from searches to updates in a transaction (--max-transaction-hits)",
                most / SLOW_TURN_HITS
            );
            self.server.metrics.refuse(RefusalReason::Transaction, 1, &error);
            return Err(format!("EXECABORT {error}"));
        }
        self.send(RedisCommand::Transaction(commands), batch);
        batch.has_large_transaction = batch.hits.most - before > most;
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
            self.was_searching = is_search(command);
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

    fn confirm(&self, verb: &str, channel: Option<&[u8]>) -> RedisReply {
        RedisReply::Push(vec![
            RedisReply::text(verb),
            RedisReply::Bulk(channel.map(Vec::from)),
            RedisReply::Integer(self.watches.names().len() as i64),
        ])
    }

    /// A channel's name is its query, as the arguments of NF.NEAREST.
    fn subscribe(&mut self, channel: &[u8], batch: &mut RequestBatch) {
        let mut start = || {
            self.server.why_no_keys().map_or(Ok(()), |reason| Err(format!("ERR {reason}")))?;
            let words = split_inline(channel)
                .filter(|words| words.len() > 2)
                .ok_or("ERR a channel is a query, such as 'fleet FROMLONLAT 13.4 52.5 COUNT 3'")?;
            let search = GeoSearch::parse("nf.nearest", key(&words[0])?, &words[1..])?;
            let of = format!("{}{}", search.key, search.from.as_deref().unwrap_or_default());
            self.watches
                .start(&member(channel)?, search.standing(&of, self.server.limits.k)?, batch)
                .map_err(|reason| format!("ERR {reason}"))
        };
        let reply =
            start().map_or_else(RedisReply::Error, |()| self.confirm("subscribe", Some(channel)));
        reply_with(batch, reply);
    }

    fn unsubscribe(&mut self, words: Arguments<'_>, batch: &mut RequestBatch) {
        let all = || self.watches.names().map(|name| name.as_bytes().to_vec().into()).collect();
        let channels: Vec<Cow<'_, [u8]>> = if words.is_empty() { all() } else { words.to_vec() };
        if channels.is_empty() {
            reply_with(batch, self.confirm("unsubscribe", None));
        }
        for channel in channels {
            self.watches.end(&String::from_utf8_lossy(&channel), batch);
            reply_with(batch, self.confirm("unsubscribe", Some(&channel)));
        }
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
                        self.transaction
                            .iter_mut()
                            .for_each(|transaction| transaction.is_doomed = true);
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
        let message = serde_json::json!({"change": change.word(), "member": member, "distance": change.distance.map(|distance| distance * geo::SCALE)});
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
