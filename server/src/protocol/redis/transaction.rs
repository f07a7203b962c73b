//! The commands between MULTI and EXEC, and the limits on them.

use crate::resp::changes::put_transaction;
use crate::resp::{Arguments, RedisCommand};
use crate::service_metrics::RefusalReason;
use crate::state::ServerState;

const MOST_BYTES: usize = 64 << 20;
/// What a queued command is counted as, apart from its words.
const COMMAND_BYTES: usize = 128;
/// Where the topology takes an epoch for each turn from searches back to updates, one costs about
/// as much as this many hits.
const SLOW_TURN_HITS: usize = 1000;

/// What a client can set about its connection, in a transaction too.
#[derive(Clone, Default)]
pub(super) struct ClientSettings {
    pub database: u8,
    pub name: Option<Vec<u8>>,
}

pub(super) struct Transaction {
    commands: Vec<RedisCommand>,
    /// In a replica: those that change anything, as the others get them.
    pub changes: Vec<u8>,
    bytes: usize,
    is_doomed: bool,
    /// What the client gets back if the commands are not run.
    pub before: ClientSettings,
}

impl Transaction {
    pub fn new(before: ClientSettings) -> Self {
        Self { commands: Vec::new(), changes: Vec::new(), bytes: 0, is_doomed: false, before }
    }

    pub fn queue(&mut self, command: RedisCommand, words: Arguments<'_>) -> Result<(), String> {
        self.bytes += COMMAND_BYTES
            + command.extra_bytes()
            + words.iter().map(|word| word.len() + 8).sum::<usize>();
        if self.bytes > MOST_BYTES {
            return Err(format!(
                "ERR the transaction is too large: the limit is {MOST_BYTES} bytes"
            ));
        }
        self.commands.push(command);
        Ok(())
    }

    /// Has EXEC refuse it, as Redis does after a command that could not be queued.
    pub fn doom(&mut self) {
        self.is_doomed = true;
    }

    /// Appends its own to the `changes` of its batch, unless it is refused.
    pub fn into_command(
        self,
        server: &ServerState,
        changes: &mut Vec<u8>,
    ) -> Result<RedisCommand, String> {
        if self.is_doomed {
            return Err("EXECABORT Transaction discarded because of previous errors.".to_owned());
        }
        let most_turns = server.limits.transaction_hits / SLOW_TURN_HITS;
        let turns =
            self.commands.windows(2).filter(|pair| pair[0].is_search() && !pair[1].is_search());
        if server.has_slow_turns && turns.count() > most_turns {
            let error = format!(
                "this topology takes at most {most_turns} turns from searches to updates in a transaction (--max-transaction-hits)"
            );
            server.metrics.refuse(RefusalReason::Transaction, 1, &error);
            return Err(format!("EXECABORT {error}"));
        }
        put_transaction(changes, &self.changes);
        Ok(RedisCommand::Transaction(self.commands))
    }
}
