//! The id table: each object's last time and position, for `apply` and for `of`.
//!
//! A row has the records of a run of hashes, in order, and its key is the run's end. A deleted
//! object stays, so that an older update cannot bring it back.

use nearflow_model::EventTime;
use nearflow_spatial::Point;

use super::kv::{ReadTables, Table, WriteTables};
use super::record::StoredUpdate;
use crate::error::{Result, damaged};

/// What fits in one of redb's pages.
const ROW_BYTES: usize = 4064;

/// Cuts records, which come in order, into rows.
pub(crate) struct IdRows {
    row: Vec<u8>,
    last_hash: u64,
    most_bytes: usize,
}

impl IdRows {
    pub fn full() -> Self {
        Self { row: Vec::new(), last_hash: 0, most_bytes: ROW_BYTES }
    }

    pub fn push(
        &mut self,
        batch: &mut impl WriteTables,
        hash: u64,
        record: StoredUpdate<'_>,
    ) -> Result<()> {
        let start = self.row.len();
        StoredUpdate { time: record.time, ..StoredUpdate::untimed(record.at, record.id) }
            .write(&mut self.row);
        if self.row.len() > self.most_bytes && hash != self.last_hash {
            batch.put(Table::Ids, self.last_hash, &self.row[..start])?;
            self.row.drain(..start);
        }
        self.last_hash = hash;
        Ok(())
    }

    pub fn finish(self, batch: &mut impl WriteTables, end: u64) -> Result<()> {
        batch.put(Table::Ids, end, &self.row)
    }
}

fn row_of(tables: &impl ReadTables, hash: u64) -> Result<(u64, Vec<u8>)> {
    let mut found = None;
    tables.scan(Table::Ids, hash..=u64::MAX, &mut |end, row| {
        Ok(found.replace((end, row.to_vec())).is_some())
    })?;
    found.ok_or_else(|| damaged("the id table"))
}

/// The position and the time of an object that is there.
pub(crate) fn locate(tables: &impl ReadTables, id: &[u8]) -> Result<Option<(Point, EventTime)>> {
    let (_, row) = row_of(tables, StoredUpdate::untimed(Point::NOWHERE, id).hash())?;
    Ok(StoredUpdate::all(&row)
        .find(|record| record.id == id && record.at.exists())
        .map(|record| (record.at, record.time)))
}

/// Takes in updates, in the table's order. `moved` hears of each that is not outdated, with the
/// object's old position.
pub(crate) fn update_ids<'a>(
    batch: &mut impl WriteTables,
    mut updates: &[(u64, StoredUpdate<'a>)],
    mut moved: impl FnMut(u64, Point, StoredUpdate<'a>),
) -> Result<()> {
    while let Some(&(first, _)) = updates.first() {
        let (end, row) = row_of(batch, first)?;
        let own;
        (own, updates) = updates.split_at(updates.partition_point(|update| update.0 <= end));
        let (mut old, mut merged) =
            (StoredUpdate::all(&row).map(|record| (record.hash(), record)).peekable(), Vec::new());
        for &(hash, update) in own {
            merged.extend(std::iter::from_fn(|| {
                old.next_if(|(other, record)| (*other, record.id) < (hash, update.id))
            }));
            match old.next_if(|(_, record)| record.id == update.id) {
                Some(newer) if newer.1.time > update.time => merged.push(newer),
                before => {
                    moved(hash, before.map_or(Point::NOWHERE, |before| before.1.at), update);
                    merged.push((hash, update));
                }
            }
        }
        merged.extend(old);
        // A row that overflows is cut evenly, or each later id would cut off another sliver.
        let bytes = row.len() + own.len() * 32;
        let share =
            if bytes > ROW_BYTES { bytes / bytes.div_ceil(ROW_BYTES) + 512 } else { ROW_BYTES };
        let mut rows = IdRows { most_bytes: share.min(ROW_BYTES), ..IdRows::full() };
        merged.into_iter().try_for_each(|(hash, record)| rows.push(batch, hash, record))?;
        rows.finish(batch, end)?;
    }
    Ok(())
}
