//! One standing query.

use nearflow_model::{QueryForm, QueryRow, Selector};
use nearflow_spatial::{InlineStr, StringArena};

/// Two cache lines, of which a move reads only the second.
#[derive(Clone)]
#[repr(C, align(64))]
pub(super) struct StandingQuery {
    /// The long strings of `query` and `id`.
    pub arena: StringArena,
    /// Puts the end of `query`, from its `of` on, in the second line.
    pub padding: u64,
    /// With a k of zero once the query has ended.
    pub query: QueryRow,
    /// None once its slot is free.
    pub id: InlineStr,
    /// The worker that started it, and so must hear of its changes.
    pub home: u16,
    pub is_stale: bool,
}

impl StandingQuery {
    pub fn name(&self) -> &str {
        self.arena.str(&self.id)
    }

    /// The object that it follows, or else nothing.
    pub fn followed(&self) -> &str {
        self.arena.str(&self.query.of)
    }

    #[inline]
    pub fn selector(&self) -> Selector<'_> {
        Selector::read(self.arena.bytes(&self.query.selector))
    }

    pub fn select(&mut self, selector: &[u8]) {
        self.query.selector = self.arena.add(selector);
    }

    pub fn is_box(&self) -> bool {
        self.query.form == QueryForm::BOX
    }
}
