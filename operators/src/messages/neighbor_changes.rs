//! What Changes tells the worker that started a standing query.

use bytemuck::{Pod, Zeroable};
use nearflow_model::{WatchStatus, flat_fields};
use nearflow_spatial::{InlineStr, StringArena};

use crate::exchange::ExchangeBatch;

/// An object has entered or left an answer.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct ChangeRow {
    /// The standing query.
    pub query: InlineStr,
    /// The object.
    pub id: InlineStr,
    /// Its distance in the answer that it entered or left. NaN in a box.
    pub distance: f64,
    /// 1 if it entered, and -1 if it left.
    pub sign: i64,
}

#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
struct StatusRow {
    query: InlineStr,
    /// Its index in [`WatchStatus::ALL`].
    status: u64,
}

/// Some of a tick's changes. Unless they are crossings, they are net already, so no two cancel.
#[derive(Clone, Debug, Default)]
pub struct NeighborChanges {
    /// The changes.
    pub rows: Vec<ChangeRow>,
    /// By change, the object's details in that answer. This may stop short.
    pub records: Vec<InlineStr>,
    /// Whether they are crossings, which keep their order and come after the other changes.
    pub is_in_order: bool,
    statuses: Vec<StatusRow>,
    /// The long ids and records.
    pub arena: StringArena,
}

flat_fields!(NeighborChanges { rows, records, is_in_order, statuses, arena });

impl NeighborChanges {
    pub(crate) fn push_status(&mut self, query: &[u8], status: WatchStatus) {
        self.statuses.push(StatusRow { query: self.arena.add(query), status: status as u64 });
    }

    /// In a service: the queries that have fallen behind, caught up or been refused.
    pub fn statuses(&self) -> impl Iterator<Item = (&str, WatchStatus)> {
        let status = |row: &StatusRow| WatchStatus::ALL[row.status as usize];
        self.statuses.iter().map(move |row| (self.arena.str(&row.query), status(row)))
    }
}

impl ExchangeBatch for NeighborChanges {
    fn records(&self) -> usize {
        self.rows.len() + self.statuses.len()
    }
}
