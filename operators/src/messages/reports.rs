//! What Entrance tells Fence.

use bytemuck::{Pod, Zeroable};
use nearflow_model::{Crossings, EventTime, FieldRecord, flat_fields};
use nearflow_spatial::{InlineStr, Point, StringArena};

use crate::exchange::ExchangeBatch;

/// A report that has changed its object, or an expiry. The times and the order are as in a crossing.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct ReportRow {
    pub id: InlineStr,
    pub time: EventTime,
    pub clock: EventTime,
    /// Where the object was, and where it is. Either may be nowhere.
    pub path: [Point; 2],
    pub order: u64,
    /// The object's in the registry, which may give it to another later.
    pub slot: u64,
}

/// Some commands, the objects that they may concern, and then the reports that have followed them.
#[derive(Default)]
pub struct Reports {
    /// The first `commands` have the ids of commands, and the next `nearby` are objects that stand still.
    pub(crate) rows: Vec<ReportRow>,
    pub(crate) commands: usize,
    pub(crate) nearby: usize,
    /// By row: the object's record at each end, if a fence needs that, or a command's definition in the second.
    /// This may stop short.
    pub(crate) records: Vec<[InlineStr; 2]>,
    pub(crate) arena: StringArena,
    /// Every expiry before this is among these reports, or among earlier ones.
    pub(crate) clock: EventTime,
}

flat_fields!(Reports { rows, commands, nearby, records, arena, clock });

impl Reports {
    #[inline]
    pub(crate) fn record(&self, row: usize, end: usize) -> FieldRecord<'_> {
        FieldRecord(self.records.get(row).map_or(&[], |both| self.arena.bytes(&both[end])))
    }
}

impl ExchangeBatch for Reports {
    fn records(&self) -> usize {
        self.rows.len()
    }
}

impl ExchangeBatch for Crossings {
    fn records(&self) -> usize {
        self.rows.len()
    }
}
