//! Orders for standing queries.

use std::fmt::Debug;

use nearflow_spatial::Space;

use crate::limits::{InputError, checked_id};
use crate::queries::Query;
use crate::query_rows::QueryRow;
use crate::watch_commands::WatchCommands;

/// A batch of checked orders that start, replace and end standing queries. A later order for the
/// same id wins.
#[derive(Clone, Debug)]
pub struct Watches {
    space: Space,
    commands: WatchCommands,
}

impl Watches {
    /// An empty batch for operators of the same space.
    pub fn new(space: Space) -> Self {
        Self { space, commands: WatchCommands::default() }
    }

    /// Starts a standing query, or replaces the one with this id.
    pub fn start(&mut self, id: &str, query: Query<'_>) -> Result<(), InputError> {
        let query = QueryRow::checked(query, self.space, &mut self.commands.arena)?;
        self.push(id, query)
    }

    /// Ends a standing query, if there is one with this id. All its neighbours leave.
    pub fn end(&mut self, id: &str) -> Result<(), InputError> {
        self.push(id, QueryRow::END)
    }

    fn push(&mut self, id: &str, query: QueryRow) -> Result<(), InputError> {
        self.commands.ids.push(checked_id(id.as_bytes(), &mut self.commands.arena)?);
        self.commands.queries.push(query);
        Ok(())
    }

    /// The space that the positions were checked for.
    pub fn space(&self) -> Space {
        self.space
    }
}

impl WatchCommands {
    /// The commands of a caller's batch, without a tick.
    pub fn of(watches: Watches) -> Self {
        watches.commands
    }
}
