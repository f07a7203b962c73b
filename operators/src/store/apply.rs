//! Updating a store, all or nothing.

use std::path::Path;

use hashbrown::HashSet;
use nearflow_spatial::leaves::{Fork, Link, Row};
use nearflow_spatial::{Key, Point, Slabs, Space};
use nearflow_workloads::read::Cursor;
use nearflow_workloads::{Reports, Time};

use super::header::{BOUNDS, EDGES, Header, read_tree};
use super::kv::{self, Batch, Table, Tables};
use super::record::{Latest, Record, each_update};
use super::writer::{Writer, on_deep_stack};
use super::{Result, StoreError, existing_file, ids};

/// Reports are taken this much at a time, within the one transaction.
const ROUND_BYTES: usize = 12 << 20;

#[derive(Clone, Copy)]
struct Change<'a> {
    hash: u64,
    record: Record<'a>,
    is_leaving: bool,
}

/// What a subtree has become.
enum Outcome {
    Kept(Link),
    /// The records of too few points for a leaf, which must join their neighbours.
    Orphans(Vec<u8>),
}

/// Takes in updates, whose positions are in `space`.
pub fn apply(folder: &Path, space: Space, updates: Cursor<Reports>) -> Result<Header> {
    let file = existing_file(folder)?;
    on_deep_stack(|| {
        kv::write(&file, false, |batch| {
            let header = Header::read(batch)?;
            if header.space() != space {
                return Err(StoreError::Refused(format!(
                    "the store has {}, but the updates have {}",
                    header.space().axis_names().join(" and "),
                    space.axis_names().join(" and ")
                )));
            }
            let slabs = Slabs::cut_at(space, &batch.array::<Key>(Table::Meta, EDGES)?);
            let (tree, bounds) = (read_tree(batch)?, batch.array(Table::Meta, BOUNDS)?);
            let (mut writer, mut latest) =
                (Writer { batch, header, tree, bounds }, Latest::default());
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
            writer.finish()
        })
    })
}

fn arrivals(records: &[u8]) -> impl Iterator<Item = Change<'_>> {
    Record::all(records).map(|record| Change { hash: record.hash(), record, is_leaving: false })
}

impl<B: Batch> Writer<'_, B> {
    fn round(&mut self, mut latest: Latest, slabs: &Slabs) -> Result<()> {
        let (shard, mut changes) = (self.header.shard as usize, Vec::new());
        ids::update(self.batch, &latest.by_hash(), |hash, from: Point, report| {
            let ends = [(from, true), (report.at, false)].into_iter();
            for (at, is_leaving) in ends.filter(|(at, _)| at.exists() && slabs.owner(*at) == shard)
            {
                changes.push(Change {
                    hash,
                    record: Record { at, time: Time::START, ..report },
                    is_leaving,
                });
            }
        })?;
        let outcome = match self.tree.root() {
            Some(root) => self.change(root, changes)?,
            None => Outcome::Orphans(changes.iter().fold(Vec::new(), |mut records, change| {
                change.record.write(&mut records);
                records
            })),
        };
        let root = match outcome {
            Outcome::Kept(root) => Some(root),
            Outcome::Orphans(records) => self.plant(&records)?,
        };
        self.settle(root)
    }

    fn change(&mut self, link: Link, mut changes: Vec<Change<'_>>) -> Result<Outcome> {
        let Fork { cut, sides: [low, high] } = match link.leaf() {
            _ if changes.is_empty() => return Ok(Outcome::Kept(link)),
            Ok(leaf) => return self.change_leaf(leaf, &changes),
            Err(fork) => self.tree.forks[fork],
        };
        let above: Vec<_> =
            changes.extract_if(.., |change| cut.is_high(change.record.at, change.hash)).collect();
        changes.shrink_to_fit();
        // Where one side has too few, the cut goes, and the other side takes its points.
        match (self.change(low, changes)?, self.change(high, above)?) {
            (Outcome::Kept(low), Outcome::Kept(high)) => {
                Ok(Outcome::Kept(Fork { cut, sides: [low, high] }.join(&mut self.tree.forks)))
            }
            (Outcome::Kept(side), Outcome::Orphans(records))
            | (Outcome::Orphans(records), Outcome::Kept(side)) => {
                self.change(side, arrivals(&records).collect())
            }
            (Outcome::Orphans(low), Outcome::Orphans(high)) => self.replant([low, high].concat()),
        }
    }

    fn change_leaf(&mut self, leaf: usize, changes: &[Change<'_>]) -> Result<Outcome> {
        let leaving: HashSet<&[u8]> = changes
            .iter()
            .filter(|change| change.is_leaving)
            .map(|change| change.record.id)
            .collect();
        let (key, mut records) = (self.tree.leaves[leaf].key, Vec::new());
        self.batch.get(Table::Rows, key, |bytes| {
            let row = Row::read(bytes)?;
            for place in 0..row.count() {
                let record = Record::untimed(row.get(place)?);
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
        self.replant(records)
    }

    fn replant(&mut self, records: Vec<u8>) -> Result<Outcome> {
        let is_enough = Record::all(&records).nth(self.header.least as usize - 1).is_some();
        let planted = if is_enough { self.plant(&records)? } else { None };
        Ok(planted.map_or(Outcome::Orphans(records), Outcome::Kept))
    }
}
