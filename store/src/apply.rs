//! Updating a store, all or nothing.

use std::path::Path;

use hashbrown::HashSet;
use nearflow_model::{EventTime, UpdateRows};
use nearflow_spatial::{AxisKey, Point, Slabs, Space, axis_names};
use nearflow_workloads::read::Cursor;

use crate::damage::{ALWAYS_CHECKED_BYTES, diagnosing_panics};
use crate::error::{Result, StoreError};
use crate::folder::existing_file;
use crate::leaves::{Fork, Link};
use crate::tables::{
    BOUNDS, EDGES, Header, LatestUpdates, LeafRow, ReadSnapshot, ReadTables, StoredUpdate, Table,
    WriteTables, each_update, read_field_names, read_tree, update_ids, write_transaction,
};
use crate::writer::{StoreWriter, on_deep_stack};

/// Updates are taken this much at a time, within the one transaction.
const ROUND_BYTES: usize = 12 << 20;

#[derive(Clone, Copy)]
struct PointChange<'a> {
    hash: u64,
    record: StoredUpdate<'a>,
    is_leaving: bool,
}

/// What a subtree has become.
enum Subtree {
    Kept(Link),
    /// The records of too few points for a leaf, which must join their neighbours.
    Orphans(Vec<u8>),
}

/// Takes in updates, whose positions are in `space`. `field_names` are those of their fields, if any were read.
pub fn apply(
    folder: &Path,
    space: Space,
    updates: Cursor<UpdateRows>,
    field_names: Option<&[String]>,
) -> Result<Header> {
    let file = existing_file(folder)?;
    let change = || {
        // A reader meets damage more safely than a writer does.
        ReadSnapshot::open(&file, file.metadata()?.len() <= ALWAYS_CHECKED_BYTES)?;
        write_transaction(&file, false, |batch| {
            let header = Header::read(batch)?;
            if header.space() != space {
                return Err(StoreError::Refused(format!(
                    "the store has {}, but the updates have {}",
                    axis_names(header.space()).join(" and "),
                    axis_names(space).join(" and ")
                )));
            }
            let mut names = read_field_names(batch)?;
            if field_names.is_none() && !names.is_empty() {
                return Err(StoreError::Refused(
                    "the store has fields, which each row sets anew; name their columns with --fields".to_owned(),
                ));
            }
            for name in field_names.unwrap_or_default() {
                names.extend((!names.contains(name)).then(|| name.clone()));
            }
            let slabs = Slabs::cut_at(space, &batch.array::<AxisKey>(Table::Meta, EDGES)?);
            let (tree, bounds) = (read_tree(batch)?, batch.array(Table::Meta, BOUNDS)?);
            let (mut writer, mut latest) =
                (StoreWriter { batch, header, tree, bounds }, LatestUpdates::default());
            let digest = each_update(updates, header.digest, |record| {
                latest.push(record);
                if latest.bytes() < ROUND_BYTES {
                    Ok(())
                } else {
                    writer.round(std::mem::take(&mut latest), &slabs)
                }
            })?;
            writer.header.digest = digest;
            writer.round(latest, &slabs)?;
            writer.finish(&names)
        })
    };
    on_deep_stack(|| diagnosing_panics(&file, change))
}

fn arrivals(records: &[u8]) -> impl Iterator<Item = PointChange<'_>> {
    StoredUpdate::all(records).map(|record| PointChange {
        hash: record.hash(),
        record,
        is_leaving: false,
    })
}

impl<B: WriteTables> StoreWriter<'_, B> {
    fn round(&mut self, mut latest: LatestUpdates, slabs: &Slabs) -> Result<()> {
        let (shard, mut changes) = (self.header.shard as usize, Vec::new());
        update_ids(self.batch, &latest.by_hash(), |hash, from: Point, update| {
            let ends = [(from, true), (update.at, false)].into_iter();
            for (at, is_leaving) in ends.filter(|(at, _)| at.exists() && slabs.owner(*at) == shard)
            {
                changes.push(PointChange {
                    hash,
                    record: StoredUpdate { at, time: EventTime::START, ..update },
                    is_leaving,
                });
            }
        })?;
        let outcome = match self.tree.root() {
            Some(root) => self.change(root, changes)?,
            None => Subtree::Orphans(changes.iter().fold(Vec::new(), |mut records, change| {
                change.record.write(&mut records);
                records
            })),
        };
        let root = match outcome {
            Subtree::Kept(root) => Some(root),
            Subtree::Orphans(records) => self.write_leaves(&records)?,
        };
        self.commit_tree(root)
    }

    fn change(&mut self, link: Link, mut changes: Vec<PointChange<'_>>) -> Result<Subtree> {
        let Fork { cut, sides: [low, high] } = match link.leaf() {
            _ if changes.is_empty() => return Ok(Subtree::Kept(link)),
            Ok(leaf) => return self.change_leaf(leaf, &changes),
            Err(fork) => self.tree.forks[fork],
        };
        let above: Vec<_> =
            changes.extract_if(.., |change| cut.is_high(change.record.at, change.hash)).collect();
        changes.shrink_to_fit();
        // Where one side has too few, the cut goes, and the other side takes its points.
        match (self.change(low, changes)?, self.change(high, above)?) {
            (Subtree::Kept(low), Subtree::Kept(high)) => {
                Ok(Subtree::Kept(Fork { cut, sides: [low, high] }.join(&mut self.tree.forks)))
            }
            (Subtree::Kept(side), Subtree::Orphans(records))
            | (Subtree::Orphans(records), Subtree::Kept(side)) => {
                self.change(side, arrivals(&records).collect())
            }
            (Subtree::Orphans(low), Subtree::Orphans(high)) => {
                self.rewrite_leaves([low, high].concat())
            }
        }
    }

    fn change_leaf(&mut self, leaf: usize, changes: &[PointChange<'_>]) -> Result<Subtree> {
        let leaving: HashSet<&[u8]> = changes
            .iter()
            .filter(|change| change.is_leaving)
            .map(|change| change.record.id)
            .collect();
        let (key, mut records) = (self.tree.leaves[leaf].key, Vec::new());
        self.batch.get(Table::Rows, key, |bytes| {
            let row = LeafRow::read(bytes)?;
            for i in 0..row.count() {
                let record = row.get(i)?;
                if !leaving.contains(record.id) {
                    record.write(&mut records);
                }
            }
            Some(())
        })?;
        self.batch.delete(Table::Rows, key)?;
        changes
            .iter()
            .filter(|change| !change.is_leaving)
            .for_each(|change| change.record.write(&mut records));
        self.rewrite_leaves(records)
    }

    fn rewrite_leaves(&mut self, records: Vec<u8>) -> Result<Subtree> {
        let is_enough = StoredUpdate::all(&records).nth(self.header.least as usize - 1).is_some();
        let written = if is_enough { self.write_leaves(&records)? } else { None };
        Ok(written.map_or(Subtree::Orphans(records), Subtree::Kept))
    }
}
