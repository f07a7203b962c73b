//! Updates and queries in one order.

use std::ops::Range;

use nearflow_spatial::Space;

use crate::limits::InputError;
use crate::queries::{Query, QueryRow, QueryRows};
use crate::time::Time;
use crate::updates::{Update, UpdateRows};

/// A batch of checked updates and queries, in which each query sees exactly the updates before it.
///
/// This is the fast way to send a stream whose moves and queries take turns.
#[derive(Clone, Debug)]
pub struct Events {
    space: Space,
    now: Time,
    events: Interleaved,
}

impl Events {
    /// An empty batch for an engine of the same space.
    pub fn new(space: Space) -> Self {
        Self { space, now: Time::END, events: Interleaved::default() }
    }

    /// Adds an update. A refused one leaves the batch as it was.
    #[inline]
    pub fn push_update(&mut self, update: Update<'_>) -> Result<(), InputError> {
        update.check(self.space, &mut self.events.updates)
    }

    /// Adds a query. A refused one leaves the batch as it was.
    #[inline]
    pub fn push_query(&mut self, query: Query<'_>) -> Result<(), InputError> {
        let query = query.check(self.space, &mut self.events.queries.arena)?;
        self.events.push_query(query, self.now);
        Ok(())
    }

    /// Sets the time against which the queries from here on judge expiry. Until then, each goes
    /// by the time of the latest update before it.
    pub fn set_time(&mut self, now: Time) {
        self.now = now;
    }

    /// Asks for the position of each neighbour as well, in every query of the batch.
    pub fn want_positions(&mut self) {
        self.events.queries.wants_positions = true;
    }

    /// The number of updates and queries together.
    pub fn len(&self) -> usize {
        self.events.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The space that the positions were checked for.
    pub fn space(&self) -> Space {
        self.space
    }

    #[doc(hidden)]
    pub fn into_interleaved(self) -> Interleaved {
        self.events
    }
}

/// Queries that share a snapshot.
#[derive(Clone, Debug)]
pub struct QueryGroup {
    /// How many reports they see.
    pub updates: usize,
    /// Their rows.
    pub queries: Range<usize>,
    /// As [`QueryRows::now`].
    pub now: Time,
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

    /// Adds a query whose names are already in the queries' text.
    #[inline]
    pub fn push_query(&mut self, query: QueryRow, now: Time) {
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
                let query = query.moved(&more.queries.arena, &mut self.queries.arena);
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
}
