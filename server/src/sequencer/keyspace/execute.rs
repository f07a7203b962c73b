//! Running a client's commands.

use nearflow_model::Interleaved;

use super::state::Keyspace;
use crate::messages::{PendingReply, RequestBatch};
use crate::resp::{MemberCommand, RedisCommand, RedisReply};

/// How many commands have their members fetched together.
const WARMED_COMMANDS: usize = 64;

impl Keyspace {
    /// Runs a request batch's commands, and adds what the engine must do for them to `events`.
    pub fn run(&mut self, batch: &mut RequestBatch, events: &mut Interleaved) {
        let mut commands = std::mem::take(&mut batch.commands).into_iter();
        while commands.len() > 0 {
            self.warm(&commands.as_slice()[..commands.len().min(WARMED_COMMANDS)]);
            for (pending, command) in commands.by_ref().take(WARMED_COMMANDS) {
                (self.listed, self.listed_by_changes) = (0, 0);
                batch.pending_replies[pending] =
                    PendingReply::RedisKeyed(Box::new(self.execute(command, events)));
            }
        }
    }

    /// Brings into cache the members that these commands place. Looking them up in a tight loop
    /// lets the processor overlap the misses, which are most of a GEOADD's cost.
    fn warm(&self, commands: &[(usize, RedisCommand)]) {
        let mut wanted = Vec::with_capacity(commands.len());
        for (_, command) in commands {
            if let RedisCommand::OnMembers(key, MemberCommand::Add(members, _)) = command
                && let Some(held) = self.members(key)
            {
                let names = members.iter().take(WARMED_COMMANDS).map(|(name, _)| name);
                wanted.extend(names.filter_map(|name| Some((held, held.hash(name.as_bytes())?))));
            }
        }
        for (held, hash) in wanted {
            std::hint::black_box(held.guess(hash));
        }
    }

    fn execute(&mut self, command: RedisCommand, events: &mut Interleaved) -> RedisReply {
        let (before, change_limit) =
            (self.listed, self.change_limit.filter(|_| command.is_change()));
        let (listed, limit) = change_limit
            .map_or((before, self.limits.transaction_hits), |limit| {
                (self.listed_by_changes, limit)
            });
        if listed > limit && (command.most_listed() > 0 || command.is_search()) {
            return RedisReply::Error(format!(
                "ERR the transaction has gone through more than the limit of {limit} members (--max-transaction-hits)"
            ));
        }
        let reply = match command {
            RedisCommand::OnMembers(key, command) => Ok(self.on_members(&key, command, events)),
            RedisCommand::OnKeys(command) => self.on_keys(command, events),
            RedisCommand::Search(search) => self.search(search, events),
            RedisCommand::Transaction(commands) => {
                // Growing by steps would touch twice the memory, while every other client waits.
                let searches = commands.iter().filter(|command| command.is_search()).count();
                events.queries.rows.reserve(searches);
                events.groups.reserve(searches);
                events.updates.rows.reserve(commands.len() - searches);
                Ok(RedisReply::Array(
                    commands.into_iter().map(|command| self.execute(command, events)).collect(),
                ))
            }
            RedisCommand::Known(reply) => Ok(reply),
        };
        self.listed_by_changes += change_limit.map_or(0, |_| self.listed - before);
        reply.unwrap_or_else(RedisReply::Error)
    }
}
