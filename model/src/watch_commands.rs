//! Commands for standing queries in flat columns, which is how they travel.

use std::collections::VecDeque;
use std::fmt::Debug;

use nearflow_spatial::{InlineStr, StringArena};

use crate::event_time::EventTime;
use crate::fences::Crossings;
use crate::flat_fields;
use crate::query_rows::QueryRow;

/// Starts, replaces and ends standing queries, and perhaps calls a tick.
#[derive(Clone, Debug, Default)]
pub struct WatchCommands {
    /// Each command's id.
    pub ids: Vec<InlineStr>,
    /// Each command's query. One with a k of zero ends the query of that id.
    pub queries: Vec<QueryRow>,
    /// The long strings of both.
    pub arena: StringArena,
    /// If every object is a query: the selector that they have from now on, or else nothing.
    pub selector_of_all: Vec<u8>,
    /// Whether to bring the answers up to date.
    pub is_tick: bool,
    /// Whether to give the fences' events so far. That needs no index, and so no tick.
    pub gives_events: bool,
    /// After a restart: those events are not news, and these changes were waiting out their dwell. At most one.
    pub restored: VecDeque<Crossings>,
    /// The tick's time, as [`QueryRows::now`](crate::QueryRows::now).
    pub now: EventTime,
    /// The worker that the commands entered at, and that their results go to.
    pub home: usize,
}

impl WatchCommands {
    /// A tick without commands.
    pub fn tick(now: EventTime) -> Self {
        Self::default().at(now)
    }

    /// Asks only for the fences' events up to `now`.
    pub fn for_events(now: EventTime) -> Self {
        Self { gives_events: true, now, ..Self::default() }
    }

    /// These commands, followed by a tick.
    pub fn at(self, now: EventTime) -> Self {
        Self { is_tick: true, now, ..self }
    }

    /// Adds a command whose long strings are in `from`.
    pub fn push(&mut self, id: InlineStr, query: &QueryRow, from: &StringArena) {
        self.ids.push(self.arena.adopt(id, from));
        self.queries.push(query.adopted(from, &mut self.arena));
    }
}

flat_fields!(WatchCommands {
    ids,
    queries,
    arena,
    selector_of_all,
    is_tick,
    gives_events,
    restored,
    now,
    home
});
