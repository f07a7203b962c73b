//! The KR+ key table and CONI's meta table: for each cell of a grid, the leaves that touch it.

use bytemuck::{Pod, Zeroable};
use nearflow_spatial::Rect;

use super::kv::{Table, WriteTables};
use crate::error::Result;
use crate::leaves::{HilbertGrid, Leaf};

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct LeafEntry {
    pub leaf: Leaf,
    pub bounds: Rect,
}

impl LeafEntry {
    pub fn all(cell: &[u8]) -> impl Iterator<Item = Self> {
        cell.chunks_exact(size_of::<Self>()).map(bytemuck::pod_read_unaligned)
    }
}

/// Takes the first `gone` of `entries` out of their cells, and puts the rest in.
pub(crate) fn update_cells(
    batch: &mut impl WriteTables,
    grid: HilbertGrid,
    entries: &[LeafEntry],
    gone: usize,
) -> Result<()> {
    let listed = (0_u32..)
        .zip(entries)
        .flat_map(|(i, entry)| grid.keys(entry.bounds).map(move |cell| (cell, i)));
    let mut listed: Vec<(u32, u32)> = listed.collect();
    listed.sort_unstable();
    for run in listed.chunk_by(|a, b| a.0 == b.0) {
        let (cell, mut kept) = (u64::from(run[0].0), Vec::new());
        let (leaving, arriving) =
            run.split_at(run.partition_point(|item| (item.1 as usize) < gone));
        let leaving: hashbrown::HashSet<u64> =
            leaving.iter().map(|item| entries[item.1 as usize].leaf.key).collect();
        batch.scan(Table::Cells, cell..=cell, &mut |_, old| {
            kept.extend(LeafEntry::all(old).filter(|entry| !leaving.contains(&entry.leaf.key)));
            Ok(false)
        })?;
        kept.extend(arriving.iter().map(|item| entries[item.1 as usize]));
        if kept.is_empty() {
            batch.delete(Table::Cells, cell)?
        } else {
            batch.put(Table::Cells, cell, bytemuck::cast_slice(&kept))?
        }
    }
    Ok(())
}
