//! A large key leaves its positions to the engine, until a command needs them.
//!
//! Adding and removing members, and searching around a point, need only the names. Before a stage with
//! any other command about the key, the sequencer reads its positions back, and they then stay.

use nearflow_model::{AnswerRef, Id, Query, QueryRow, Selector};
use nearflow_spatial::{Point, Space, StringArena};

use super::state::Keyspace;
use crate::resp::RedisCommand;
use crate::resp::names::database_of;

impl Keyspace {
    /// Must come between two stages. Returns the keys that must be [restored](Self::restore_positions)
    /// before any of these commands is run.
    pub fn keys_to_read_back<'a>(
        &mut self,
        commands: impl Iterator<Item = &'a RedisCommand>,
    ) -> Vec<Id> {
        let mut keys = Vec::new();
        self.has_large_keys |= !self.grown.is_empty();
        for command in commands.take_while(|_| self.has_large_keys) {
            command.each(&mut |command| {
                if let Some(key) = command.reads_positions_of()
                    && let Some(members) = self.databases[database_of(key)].get_mut(key)
                    && !std::mem::replace(&mut members.keeps_positions, true)
                    && !members.rows().has_positions()
                {
                    keys.push(key.clone());
                }
            });
        }
        for key in self.grown.drain(..) {
            self.databases[database_of(&key)]
                .get_mut(&key)
                .into_iter()
                .for_each(|members| members.drop_positions());
        }
        keys
    }

    /// The query for all members of a key.
    pub fn query_all(key: &str, arena: &mut StringArena) -> QueryRow {
        let all =
            QueryRow::checked(Query::inside(-180.0, -90.0, 180.0, 90.0), Space::Sphere, arena);
        let selector = Selector { kind: key.as_bytes(), ..Selector::default() }.put(arena);
        QueryRow { selector, ..all.expect("the box is the globe") }
    }

    /// Takes the answer to [that query](Self::query_all).
    pub fn restore_positions(&mut self, key: &str, answer: AnswerRef<'_>) {
        let Some(members) = self.databases[database_of(key)].get_mut(key) else { return };
        members.restore_positions(answer.iter().filter_map(|found| {
            Some((found.id.strip_prefix(key)?, found.position.map(|(x, y)| Point::new(x, y))?))
        }));
        // The engine can have passed over an update with an old date.
        let lost = (0..members.len()).filter(|&row| !members.member(row).at.exists());
        for name in Vec::from_iter(lost.map(|row| Id::from(members.name(row)))) {
            self.put(key, &name, None);
        }
    }
}
