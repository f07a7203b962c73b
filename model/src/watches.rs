//! Standing queries as callers start and end them.

use std::fmt::Debug;

use nearflow_spatial::Space;

use crate::limits::{InputError, checked_id};
use crate::queries::Query;
use crate::query_rows::QueryRow;
use crate::watch_commands::WatchCommands;

/// A batch of checked commands that start, replace and end standing queries. A later command for
/// the same id wins.
///
/// ```
/// use nearflow::{Config, Engine, Query, Space, Watches};
///
/// let mut watches = Watches::new(Space::Sphere);
/// watches.start("depot", Query::near(13.38, 52.51).radius(500.0))?;
/// watches.start("convoy", Query::of("truck1").k(3))?;
/// watches.end("yesterday")?;
/// Engine::start(Config::new(Space::Sphere).standing_queries())?.watch(watches)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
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
