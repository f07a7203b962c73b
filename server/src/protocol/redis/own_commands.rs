//! The commands that are about a connection, and need no key.

use std::sync::atomic::Ordering;

use super::session::{RedisProtocol, reply_with};
use crate::messages::{PendingReply, RequestBatch};
use crate::resp::names::DATABASES;
use crate::resp::{
    Arguments, InfoText, KeyCommand, REDIS_VERSION, RedisCommand, RedisReply, SYNTAX, describe,
    integer, is, shown, value,
};

impl RedisProtocol {
    /// Runs a command of the connection's, or checks one for the keyspace.
    pub(super) fn command(
        &mut self,
        name: &str,
        words: Arguments<'_>,
    ) -> Result<RedisCommand, String> {
        let why_no_keys = self.server.why_no_keys();
        Ok(RedisCommand::Known(match (name, words) {
            ("ping", []) => RedisReply::Status("PONG"),
            ("ping" | "echo", _) => RedisReply::text(words.concat()),
            ("select", [number]) => {
                let known = u8::try_from(integer(number)?)
                    .ok()
                    .filter(|&number| usize::from(number) < DATABASES);
                self.settings.database = known.ok_or("ERR DB index is out of range")?;
                RedisReply::OK
            }
            ("info", _) => {
                let info = InfoText::new(words, self.server.connections.load(Ordering::Relaxed));
                if info.wants_keyspace && why_no_keys.is_none() {
                    return Ok(RedisCommand::OnKeys(KeyCommand::Info(info)));
                }
                info.finish([])
            }
            ("command", _) => describe(words),
            ("client", _) => self.client(words)?,
            _ => match why_no_keys {
                Some(reason) => return Err(format!("ERR {reason}")),
                None => return RedisCommand::parse(name, words, self.settings.database),
            },
        }))
    }

    fn client(&mut self, words: Arguments<'_>) -> Result<RedisReply, String> {
        Ok(match words {
            [what] if is(what, "id") => RedisReply::Integer(self.id),
            [what] if is(what, "getname") => RedisReply::Bulk(self.settings.name.clone()),
            [what, name] if is(what, "setname") => {
                self.set_name(name);
                RedisReply::OK
            }
            [what, ..] if is(what, "setinfo") || is(what, "setname") => RedisReply::OK,
            _ => return Err(format!("ERR unknown subcommand '{}'", shown(&words[0]))),
        })
    }

    fn set_name(&mut self, name: &[u8]) {
        self.settings.name = (!name.is_empty()).then(|| name.into());
    }

    /// Makes the connection as a new one is.
    pub(super) fn reset(&mut self, batch: &mut RequestBatch) {
        for name in Vec::from_iter(self.watches.names().cloned()) {
            self.watches.end(&name, batch);
        }
        (self.transaction, self.settings, self.hears_resp3) = Default::default();
        self.is_admitted = self.server.secret.is_none();
        batch.pending_replies.push(PendingReply::RedisVersion { is_resp3: false });
        reply_with(batch, RedisReply::Status("RESET"));
    }

    /// The words are a password, or a user and a password.
    pub(super) fn authenticate(&mut self, words: Arguments<'_>) -> Result<(), String> {
        let is_right = match words {
            [_] if self.server.secret.is_none() => return Err("ERR AUTH <password> called without any password configured for the default user. Are you sure your configuration is correct?".to_owned()),
            [user, _] if **user != *b"default" => false,
            _ => self.server.admits(&words[words.len() - 1]),
        };
        self.is_admitted |= is_right;
        self.was_admitted |= is_right;
        is_right.then_some(()).ok_or_else(|| {
            "WRONGPASS invalid username-password pair or user is disabled.".to_owned()
        })
    }

    pub(super) fn hello(
        &mut self,
        mut words: Arguments<'_>,
        batch: &mut RequestBatch,
    ) -> Result<(), String> {
        let is_resp3 = match words.split_off_first().map(|version| &**version) {
            None => self.hears_resp3,
            Some(version @ (b"2" | b"3")) => version == b"3",
            Some(_) => return Err("NOPROTO unsupported protocol version".to_owned()),
        };
        while let Some(option) = words.split_off_first() {
            match &option.to_ascii_lowercase()[..] {
                b"auth" => self.authenticate(words.split_off(..2).ok_or(SYNTAX)?)?,
                b"setname" => self.set_name(value(&mut words)?),
                _ => return Err(SYNTAX.to_owned()),
            }
        }
        self.is_admitted.then_some(()).ok_or("NOAUTH HELLO must be called with the client already authenticated, or with AUTH <user> <pass>")?;
        self.hears_resp3 = is_resp3;
        let facts = [
            ("server", RedisReply::text("nearflow")),
            ("version", RedisReply::text(REDIS_VERSION)),
            ("proto", RedisReply::Integer(2 + i64::from(is_resp3))),
            ("id", RedisReply::Integer(self.id)),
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
