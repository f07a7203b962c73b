//! The meta table: what a store is, and its tree.

use std::fmt::Debug;

use bytemuck::{Pod, Zeroable};
use nearflow_model::FieldRecord;
use nearflow_spatial::{Rect, Space};

use super::kv::{ReadTables, Table};
use crate::error::{Result, StoreError};
use crate::layout::Layout;
use crate::leaves::{CutTree, HilbertGrid};

/// Format 2 adds fields. A store without any is written as format 1, which is the same in all else.
const NEWEST_FORMAT: u64 = 2;

pub(crate) fn format_for(field_names: &[String]) -> u64 {
    if field_names.is_empty() { 1 } else { NEWEST_FORMAT }
}

pub(crate) const VERSION: u64 = 0;
pub(crate) const HEADER: u64 = 1;
pub(crate) const EDGES: u64 = 2;
pub(crate) const FORKS: u64 = 3;
pub(crate) const LEAVES: u64 = 4;
pub(crate) const BOUNDS: u64 = 5;
/// Only in format 2: a record with a null for each name.
pub(crate) const FIELD_NAMES: u64 = 6;

/// A store's settings and sizes.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Header {
    pub(crate) layout: u64,
    pub(crate) is_sphere: u64,
    /// The most points in a row: M, or α.
    pub capacity: u64,
    /// A row with fewer is merged: m.
    pub least: u64,
    /// One more than the order that was asked for, or zero.
    pub(crate) fixed_order: u64,
    /// Which shard this is.
    pub shard: u64,
    /// Of how many.
    pub shards: u64,
    /// A hash of every update so far. The shards of one store have the same.
    pub digest: u64,
    /// The points in this shard.
    pub points: u64,
    /// The rows that they are in.
    pub rows: u64,
    pub(crate) rows_ever: u64,
    pub(crate) rows_at_regrid: u64,
    /// Around all points.
    pub bounds: Rect,
    /// The quadtree's root, and the extent of the rows' Hilbert keys.
    pub(crate) root: Rect,
    /// The cells of the key table or meta table.
    pub grid: HilbertGrid,
}

impl Header {
    pub(crate) fn read(tables: &impl ReadTables) -> Result<Self> {
        read_format(tables)?;
        let is_sound =
            |header: &Self| header.layout < 3 && header.grid.order() <= HilbertGrid::MOST_ORDER;
        tables.get(Table::Meta, HEADER, |bytes| {
            bytemuck::try_pod_read_unaligned(bytes).ok().filter(is_sound)
        })
    }

    /// The layout.
    pub fn layout(&self) -> Layout {
        Layout::ALL[self.layout as usize]
    }

    /// The space.
    pub fn space(&self) -> Space {
        if self.is_sphere == 0 { Space::Plane } else { Space::Sphere }
    }
}

fn read_format(tables: &impl ReadTables) -> Result<u64> {
    let format = tables
        .get(Table::Meta, VERSION, |bytes| Some(u64::from_le_bytes(bytes.try_into().ok()?)))?;
    (1..=NEWEST_FORMAT).contains(&format).then_some(format).ok_or_else(|| {
        StoreError::Refused(format!(
            "the store has format {format}, and needs a newer nearflow; this one reads formats up to {NEWEST_FORMAT}"
        ))
    })
}

pub(crate) fn read_field_names(tables: &impl ReadTables) -> Result<Vec<String>> {
    if read_format(tables)? == 1 {
        return Ok(Vec::new());
    }
    let names =
        |bytes: &[u8]| FieldRecord(bytes).fields().map(|field| field.0.to_owned()).collect();
    tables.get(Table::Meta, FIELD_NAMES, |bytes| {
        FieldRecord(bytes).is_well_formed().then(|| names(bytes))
    })
}

pub(crate) fn read_tree(tables: &impl ReadTables) -> Result<CutTree> {
    Ok(CutTree {
        forks: tables.array(Table::Meta, FORKS)?,
        leaves: tables.array(Table::Meta, LEAVES)?,
    })
}

#[cfg(test)]
mod tests {
    use super::super::kv::{WriteTables, write_transaction};
    use super::*;
    use crate::folder::FILE;
    use crate::reader::Store;

    #[test]
    fn a_newer_format_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        write_transaction(&folder.path().join(FILE), true, |batch| {
            batch.put(Table::Meta, VERSION, &3_u64.to_le_bytes())
        })
        .unwrap();
        let error = Store::open(folder.path(), true).unwrap_err();
        assert!(error.to_string().contains("format 3, and needs a newer"), "{error}");
    }
}
