//! Orders for standing queries.

use nearflow_spatial::{InlineStr, Space, StringArena};

use crate::limits::{InputError, checked_id};
use crate::queries::{Query, QueryRow};

/// A batch of checked orders that start, replace and end standing queries. A later order for the
/// same id wins.
#[derive(Clone, Debug)]
pub struct Watches {
    space: Space,
    ids: Vec<InlineStr>,
    queries: Vec<QueryRow>,
    arena: StringArena,
}

impl Watches {
    /// An empty batch for operators of the same space.
    pub fn new(space: Space) -> Self {
        Self { space, ids: Vec::new(), queries: Vec::new(), arena: StringArena::default() }
    }

    /// Starts a standing query, or replaces the one with this id.
    pub fn start(&mut self, id: &str, query: Query<'_>) -> Result<(), InputError> {
        let query = query.check(self.space, &mut self.arena)?;
        self.push(id, query)
    }

    /// Ends a standing query, if there is one with this id. All its neighbours leave.
    pub fn end(&mut self, id: &str) -> Result<(), InputError> {
        self.push(id, QueryRow::END)
    }

    fn push(&mut self, id: &str, query: QueryRow) -> Result<(), InputError> {
        self.ids.push(checked_id(id.as_bytes(), &mut self.arena)?);
        self.queries.push(query);
        Ok(())
    }

    /// The space that the positions were checked for.
    pub fn space(&self) -> Space {
        self.space
    }

    #[doc(hidden)]
    pub fn into_columns(self) -> (Vec<InlineStr>, Vec<QueryRow>, StringArena) {
        (self.ids, self.queries, self.arena)
    }
}
