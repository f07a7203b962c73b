//! SUBSCRIBE and UNSUBSCRIBE, whose channels are standing queries.

use std::borrow::Cow;

use super::session::{RedisProtocol, reply_with};
use crate::messages::RequestBatch;
use crate::resp::names::{key, member, member_bytes};
use crate::resp::{Arguments, GeoSearch, RedisReply, split_inline};

impl RedisProtocol {
    pub(super) fn confirm(&self, verb: &str, channel: Option<&[u8]>) -> RedisReply {
        RedisReply::Push(vec![
            RedisReply::text(verb),
            RedisReply::Bulk(channel.map(Vec::from)),
            RedisReply::Integer(self.watches.names().len() as i64),
        ])
    }

    /// A channel's name is its query, as the arguments of NF.NEAREST.
    pub(super) fn subscribe(&mut self, channel: &[u8], batch: &mut RequestBatch) {
        let mut start = || {
            self.server.why_no_keys().map_or(Ok(()), |reason| Err(format!("ERR {reason}")))?;
            let words = split_inline(channel)
                .filter(|words| words.len() > 2)
                .ok_or("ERR a channel is a query, such as 'fleet FROMLONLAT 13.4 52.5 COUNT 3'")?;
            let search = GeoSearch::parse(
                "nf.nearest",
                key(self.settings.database, &words[0])?,
                &words[1..],
            )?;
            let of = format!("{}{}", search.key, search.from.as_deref().unwrap_or_default());
            self.watches
                .start(&member(channel), search.standing(&of, self.server.limits.k)?, batch)
                .map_err(|reason| format!("ERR {reason}"))
        };
        let reply =
            start().map_or_else(RedisReply::Error, |()| self.confirm("subscribe", Some(channel)));
        reply_with(batch, reply);
    }

    pub(super) fn unsubscribe(&mut self, words: Arguments<'_>, batch: &mut RequestBatch) {
        let all =
            || self.watches.names().map(|name| member_bytes(name).into_owned().into()).collect();
        let channels: Vec<Cow<'_, [u8]>> = if words.is_empty() { all() } else { words.to_vec() };
        if channels.is_empty() {
            reply_with(batch, self.confirm("unsubscribe", None));
        }
        for channel in channels {
            self.watches.end(&member(&channel), batch);
            reply_with(batch, self.confirm("unsubscribe", Some(&channel)));
        }
    }

    /// No pattern can be subscribed to, but clients send this when they clean up.
    pub(super) fn unsubscribe_patterns(&self, patterns: Arguments<'_>, batch: &mut RequestBatch) {
        if patterns.is_empty() {
            reply_with(batch, self.confirm("punsubscribe", None));
        }
        patterns
            .iter()
            .for_each(|pattern| reply_with(batch, self.confirm("punsubscribe", Some(pattern))));
    }
}
