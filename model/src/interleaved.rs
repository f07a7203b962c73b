//! Updates and queries in flat columns, with the order in which they take turns.

use std::fmt::Debug;
use std::ops::Range;

use crate::event_time::EventTime;
use crate::query_rows::{QueryRow, QueryRows};
use crate::update_rows::UpdateRows;

/// Queries that share a snapshot.
#[derive(Clone, Debug)]
pub struct QueryGroup {
    /// How many updates they see.
    pub updates: usize,
    /// Their rows.
    pub queries: Range<usize>,
    /// As [`QueryRows::now`].
    pub now: EventTime,
}

/// Updates and queries in columns, and how they take turns.
#[derive(Clone, Debug, Default)]
pub struct Interleaved {
    /// The updates. One that is added comes after all the queries so far.
    pub updates: UpdateRows,
    /// The queries. Their times are those of their groups.
    pub queries: QueryRows,
    /// Together they cover the queries, in order.
    pub groups: Vec<QueryGroup>,
}

impl Interleaved {
    /// The number of updates and queries together.
    pub fn len(&self) -> usize {
        self.updates.rows.len() + self.queries.rows.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Adds a query whose long strings are already in the queries' arena.
    #[inline]
    pub fn push_query(&mut self, query: QueryRow, now: EventTime) {
        let (updates, row) = (self.updates.rows.len(), self.queries.rows.len());
        match self.groups.last_mut() {
            Some(group) if group.updates == updates && group.now == now => group.queries.end += 1,
            _ => self.groups.push(QueryGroup { updates, queries: row..row + 1, now }),
        }
        self.queries.rows.push(query);
    }

    /// Puts `more` after these events.
    pub fn append(&mut self, more: Self) {
        if self.is_empty() {
            *self = more;
            return;
        }
        let mut copied = 0;
        for group in &more.groups {
            (copied..group.updates).for_each(|row| self.updates.copy(&more.updates, row));
            copied = group.updates;
            for query in &more.queries.rows[group.queries.clone()] {
                let query = query.adopted(&more.queries.arena, &mut self.queries.arena);
                self.push_query(query, group.now);
            }
        }
        (copied..more.updates.rows.len()).for_each(|row| self.updates.copy(&more.updates, row));
        self.queries.wants_positions |= more.queries.wants_positions;
    }

    /// If there are queries, takes off the updates that come after the last.
    pub fn split_off_unasked(&mut self) -> Self {
        let (mut rest, length) = (Self::default(), self.updates.rows.len());
        let seen = self.groups.last().map_or(length, |group| group.updates);
        (seen..length).for_each(|row| rest.updates.copy(&self.updates, row));
        self.updates.truncate(seen);
        rest
    }

    /// Leaves only the queries.
    pub fn drop_updates(&mut self) {
        self.updates = UpdateRows::default();
        self.groups.iter_mut().for_each(|group| group.updates = 0);
    }

    /// Cuts the events into parts, before each query that `starts_part` accepts.
    pub fn split(self, mut starts_part: impl FnMut(&QueryRow) -> bool) -> Vec<Self> {
        let (mut parts, mut part, mut copied) = (Vec::new(), Self::default(), 0);
        for group in &self.groups {
            for query in &self.queries.rows[group.queries.clone()] {
                if starts_part(query) {
                    parts.push(std::mem::take(&mut part));
                }
                (copied..group.updates).for_each(|row| part.updates.copy(&self.updates, row));
                copied = group.updates;
                let query = query.adopted(&self.queries.arena, &mut part.queries.arena);
                part.push_query(query, group.now);
                part.queries.wants_positions = self.queries.wants_positions;
            }
        }
        (copied..self.updates.rows.len()).for_each(|row| part.updates.copy(&self.updates, row));
        parts.push(part);
        parts
    }
}
