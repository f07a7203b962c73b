//! Making a store, in memory that does not follow its size.
//!
//! Updates go to disk by the hash of their ids, to find each object's latest. Those go to disk
//! again by region, until a region fits in memory and is cut into leaves.

use std::fs::File;
use std::path::Path;

use bytemuck::Zeroable;
use nearflow_model::{EventTime, UpdateRows};
use nearflow_spatial::{Axis, AxisKey, Rect, Slabs, Space};
use nearflow_workloads::read::Cursor;

use crate::error::{Result, StoreError};
use crate::folder::{FILE, UNFINISHED};
use crate::layouts::rules;
use crate::leaves::{CutTree, Fork, Link, PointSummary, Splitter};
use crate::options::BuildOptions;
use crate::spill::Spill;
use crate::tables::{
    EDGES, Header, IdRows, LatestUpdates, StoredUpdate, Table, WriteTables, each_update,
    write_transaction,
};
use crate::writer::{StoreWriter, on_deep_stack, splitter};

const ID_BUCKET_BITS: u32 = 10;
/// The points that decide where shards meet.
const SAMPLE: usize = 1 << 16;
/// A region is divided into about this many parts at most, as each needs a buffer.
const MOST_PARTS: u64 = 256;

/// Builds a store of each object's latest update, in a folder that has none.
pub fn build(
    folder: &Path,
    options: BuildOptions,
    space: Space,
    updates: Cursor<UpdateRows>,
    field_names: &[String],
) -> Result<Header> {
    options.check(capacity(&options, 0))?;
    std::fs::create_dir_all(folder)?;
    let (whole, unfinished, directory) =
        (folder.join(FILE), folder.join(UNFINISHED), File::open(folder)?);
    directory.try_lock().map_err(|_| {
        StoreError::Refused("the folder is locked: another build is under way".to_owned())
    })?;
    if whole.exists() {
        return Err(StoreError::Refused(
            "a store already exists here; `nearflow store apply` updates it".to_owned(),
        ));
    }
    File::create(&unfinished)?;
    let built = on_deep_stack(|| {
        write_transaction(&unfinished, true, |batch| {
            fill(batch, folder, &options, space, updates, field_names)
        })
    });
    let header = built.inspect_err(|_| drop(std::fs::remove_file(&unfinished)))?;
    std::fs::rename(unfinished, whole)?;
    directory.sync_all()?;
    Ok(header)
}

fn fill(
    batch: &mut impl WriteTables,
    folder: &Path,
    options: &BuildOptions,
    space: Space,
    updates: Cursor<UpdateRows>,
    field_names: &[String],
) -> Result<Header> {
    let mut by_id = Spill::new(folder, 1 << ID_BUCKET_BITS)?;
    let digest = each_update(updates, 0, |record| {
        by_id.push((record.hash() >> (64 - ID_BUCKET_BITS)) as usize, record)
    })?;
    let (mut points, mut sample) = (Spill::new(folder, 1)?, Vec::new());
    write_ids(batch, by_id, |record| {
        // The order of hashes is a random one.
        sample.extend((sample.len() < SAMPLE).then(|| record.at.key(Axis::X)));
        points.push(0, StoredUpdate { time: EventTime::START, ..record })
    })?;

    let (shard, shards) = options.shard;
    sample.sort_unstable_by(AxisKey::order);
    let edge = |shard| {
        sample.get((sample.len() as u64 * shard / shards) as usize).copied().unwrap_or(AxisKey::MAX)
    };
    let edges: Vec<AxisKey> = (1..shards).map(edge).collect();
    batch.put(Table::Meta, EDGES, bytemuck::cast_slice(&edges))?;
    if shards > 1 {
        let (slabs, all) =
            (Slabs::cut_at(space, &edges), std::mem::replace(&mut points, Spill::new(folder, 1)?));
        all.each(0, |record| {
            if slabs.owner(record.at) as u64 == shard { points.push(0, record) } else { Ok(()) }
        })?;
    }

    let capacity = capacity(options, points.runs[0].count);
    let header = Header {
        layout: options.layout as u64,
        is_sphere: u64::from(space == Space::Sphere),
        capacity,
        least: rules(options.layout).least(options, capacity),
        fixed_order: options.order.map_or(0, |order| u64::from(order) + 1),
        shard,
        shards,
        digest,
        bounds: Rect::EMPTY,
        root: points.runs[0].bounds,
        ..Header::zeroed()
    };
    let mut writer = StoreWriter { batch, header, tree: CutTree::default(), bounds: Vec::new() };
    let root = write_region(&mut writer, (folder, options), &points, 0)?;
    writer.commit_tree(root)?;
    writer.finish(field_names)
}

/// Writes the id table, and shows `present` each object that exists.
fn write_ids(
    batch: &mut impl WriteTables,
    by_id: Spill,
    mut present: impl FnMut(StoredUpdate<'_>) -> Result<()>,
) -> Result<()> {
    let mut rows = IdRows::full();
    for bucket in 0..by_id.runs.len() {
        let mut latest = LatestUpdates::default();
        by_id.each(bucket, |record| {
            latest.push(record);
            Ok(())
        })?;
        for (hash, record) in latest.by_hash() {
            rows.push(batch, hash, record)?;
            if record.at.exists() {
                present(record)?;
            }
        }
    }
    rows.finish(batch, u64::MAX)
}

fn write_region(
    writer: &mut StoreWriter<'_, impl WriteTables>,
    (folder, options): (&Path, &BuildOptions),
    spill: &Spill,
    run: usize,
) -> Result<Option<Link>> {
    let (region, splitter) = (&spill.runs[run], splitter(&writer.header));
    let (first_fork, mut parts) = (writer.tree.forks.len(), 0);
    let mut top = None;
    if region.bytes > options.region_bytes && region.count > 8 * splitter.capacity {
        let mut summary = PointSummary::new(&splitter, region.bounds, region.count);
        spill.each(run, |record| {
            summary.add(record.at, record.hash());
            Ok(())
        })?;
        let wanted = (2 * region.bytes / options.region_bytes).min(MOST_PARTS);
        let coarse =
            Splitter { capacity: (region.count / wanted).max(4 * splitter.capacity), ..splitter };
        let mut part = |_: &[_]| {
            parts += 1;
            Result::<Link>::Ok(Link::to_leaf(parts - 1))
        };
        top = Some(coarse.grow(&mut summary.into_items(), &mut writer.tree.forks, &mut part)?);
    }
    let Some(top) = top.filter(|_| parts > 1) else {
        let mut bytes = Vec::with_capacity(region.bytes as usize);
        spill.each_chunk(run, |chunk| {
            bytes.extend_from_slice(chunk);
            Ok(())
        })?;
        return writer.write_leaves(&bytes);
    };
    let mut by_part = Spill::new(folder, parts)?;
    spill.each(run, |record| {
        by_part.push(Fork::descend(&writer.tree.forks, top, record.at, record.hash()), record)
    })?;
    for (fork, side) in
        (first_fork..writer.tree.forks.len()).flat_map(|fork| [(fork, 0), (fork, 1)])
    {
        if let Ok(part) = writer.tree.forks[fork].sides[side].leaf() {
            let written = write_region(writer, (folder, options), &by_part, part)?;
            writer.tree.forks[fork].sides[side] =
                written.expect("each part has a point of the summary");
        }
    }
    Ok(Some(top))
}

/// The most points in a row, for a store of this many.
fn capacity(options: &BuildOptions, points: u64) -> u64 {
    options.capacity.unwrap_or_else(|| rules(options.layout).capacity(options, points))
}
