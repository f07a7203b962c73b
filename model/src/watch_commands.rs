//! Commands for standing queries in flat columns, which is how they travel.

use std::fmt::Debug;

use nearflow_spatial::{InlineStr, StringArena};

use crate::event_time::EventTime;
use crate::flat_fields;
use crate::query_rows::QueryRow;

/// Starts, replaces and ends standing queries, and perhaps calls a tick.
#[derive(Clone, Debug, Default)]
pub struct WatchCommands {
    /// Each order's id.
    pub ids: Vec<InlineStr>,
    /// Each order's query. One with a k of zero ends the query of that id.
    pub queries: Vec<QueryRow>,
    /// The long names of both.
    pub arena: StringArena,
    /// Whether to bring the answers up to date.
    pub is_tick: bool,
    /// The tick's time, as [`QueryRows::now`].
    pub now: EventTime,
    /// The worker that the orders entered at, and that their results go to.
    pub home: usize,
}

impl WatchCommands {
    /// A tick without orders.
    pub fn tick(now: EventTime) -> Self {
        Self::default().at(now)
    }

    /// These orders, followed by a tick.
    pub fn at(self, now: EventTime) -> Self {
        Self { is_tick: true, now, ..self }
    }

    /// Adds an order whose names belong to `from`.
    pub fn push(&mut self, id: InlineStr, query: &QueryRow, from: &StringArena) {
        self.ids.push(self.arena.adopt(id, from));
        self.queries.push(query.adopted(from, &mut self.arena));
    }
}

flat_fields!(WatchCommands { ids, queries, arena, is_tick, now, home });
