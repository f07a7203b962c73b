//! Replaying commits into the last update of each object.
//!
//! An object's updates can be in the logs of any processes, and their order matters. So each object
//! has an *owner*: the process that is sent all its updates, replays them, and keeps the result in
//! its checkpoint.

use std::hash::BuildHasher;
use std::io;

use hashbrown::hash_table::Entry;
use hashbrown::{DefaultHashBuilder, HashTable};
use nearflow_model::flat::Sparse;
use nearflow_model::{FENCE_MARK, FieldMode, FieldRecord, SteadyTime, UpdateRows};
use nearflow_spatial::InlineStr;

use super::commit::{self, Stamp};
use super::disk::Disk;
use super::files::{CHECKPOINT, magic, numbered, write_whole};
use super::frame;
use crate::resp::KEY_END;

const ROWS_A_FRAME: usize = 16_384;
const FIELD_BYTES_A_FRAME: usize = 64 << 20;

pub(super) fn malformed() -> io::Error {
    io::Error::other("a commit passes its checksum, but is malformed")
}

/// Process 0 serves the Redis keys and numbers the events, and so must recover the members and the fences.
fn owner(id: &[u8], processes: usize) -> usize {
    if id.contains(&(KEY_END as u8)) || id.starts_with(FENCE_MARK) {
        0
    } else {
        crc32fast::hash(id) as usize % processes
    }
}

/// Each process's share of some commits.
pub(super) fn split_by_owner(commits: Vec<u8>, processes: usize) -> io::Result<Vec<Vec<u8>>> {
    if processes == 1 {
        return Ok(vec![commits]);
    }
    let (mut shares, mut rest) = (vec![Vec::new(); processes], &commits[..]);
    while let Some(payload) = frame::next(&mut rest) {
        let (stamp, updates) = commit::decode(payload).ok_or_else(malformed)?;
        let owned = |(row, id)| (owner(updates.arena.bytes(id), processes), row);
        let ids = updates.rows.iter().map(|update| &update.id);
        let mut rows: Vec<(usize, usize)> = ids.enumerate().map(owned).collect();
        rows.sort_unstable();
        for own in rows.chunk_by(|a, b| a.0 == b.0) {
            commit::encode(stamp, &updates, own.iter().map(|row| row.1), &mut shares[own[0].0]);
        }
    }
    Ok(shares)
}

/// The stamp and the payload of each process's commits, in the engine's order: by stage, and within one by process.
pub(super) fn in_order(shares: &[Vec<u8>]) -> io::Result<Vec<(Stamp, &[u8])>> {
    let mut commits = Vec::new();
    for mut rest in shares.iter().map(Vec::as_slice) {
        while !rest.is_empty() {
            let payload = frame::next(&mut rest).ok_or_else(malformed)?;
            commits.push((Stamp::decode(&mut &*payload).ok_or_else(malformed)?, payload));
        }
    }
    commits.sort_by_key(|commit| commit.0.stage);
    Ok(commits)
}

/// The last update of each object, without its arrival.
pub(super) struct LoggedState {
    pub updates: UpdateRows,
    /// The upper half of each id's hash, and its row.
    rows: HashTable<(u32, u32)>,
    seed: u64,
    /// By row, while commits are replayed. In the arena, every change would leave a dead copy.
    records: Vec<Vec<u8>>,
}

fn change_record(
    records: &mut Vec<Vec<u8>>,
    row: usize,
    keeps_others: bool,
    newer: FieldRecord<'_>,
) {
    if newer.0.is_empty() && (keeps_others || row >= records.len()) {
        return;
    }
    records.resize(records.len().max(row + 1), Vec::new());
    let old = std::mem::take(&mut records[row]);
    FieldRecord(if keeps_others { &old } else { &[] }).merge_into(newer, &mut records[row]);
}

impl LoggedState {
    /// Replays the commits of each process up to the stage `until`.
    pub fn replay(shares: &[Vec<u8>], until: u64) -> io::Result<Self> {
        let seed = DefaultHashBuilder::default().hash_one(0);
        let mut state = Self {
            updates: UpdateRows::default(),
            rows: HashTable::new(),
            seed,
            records: Vec::new(),
        };
        for (_, payload) in
            in_order(shares)?.into_iter().take_while(|commit| commit.0.stage <= until)
        {
            let (stamp, updates) = commit::decode(payload).ok_or_else(malformed)?;
            state.take(&updates, stamp.now);
        }
        for (row, record) in std::mem::take(&mut state.records).into_iter().enumerate() {
            if !record.is_empty() {
                let is_fence =
                    state.updates.arena.bytes(&state.updates.rows[row].id).starts_with(FENCE_MARK);
                let mode = if is_fence { FieldMode::Fence } else { FieldMode::Replace };
                state.updates.set_fields(row, mode, |out| out.extend(record));
            }
        }
        Ok(state)
    }

    fn take(&mut self, batch: &UpdateRows, now: SteadyTime) {
        let (all, spread) = (&mut self.updates, |short: u32| u64::from(short) * 0x1_0000_0001);
        for (row, update) in batch.rows.iter().enumerate() {
            let short = (batch.arena.hash(&update.id, self.seed) >> 32) as u32;
            let is_it = |&(other, kept): &(u32, u32)| {
                other == short
                    && all.arena.same(&all.rows[kept as usize].id, &update.id, &batch.arena)
            };
            let (mode, record) = batch.fields_of(row);
            let kept = match self.rows.entry(spread(short), is_it, |entry| spread(entry.0)) {
                Entry::Vacant(_) if mode == FieldMode::Patch => continue,
                Entry::Vacant(entry) => {
                    entry.insert((short, all.rows.len() as u32));
                    all.rows.push(*update);
                    let kept = all.rows.len() - 1;
                    all.rows[kept].id = all.arena.adopt(update.id, &batch.arena);
                    kept
                }
                Entry::Occupied(entry) => entry.get().1 as usize,
            };
            let (last_date, last_deadline) = (all.rows[kept].time, all.deadlines.at(kept));
            if mode == FieldMode::Patch {
                if all.rows[kept].at.exists() {
                    change_record(&mut self.records, kept, true, record);
                }
                continue;
            }
            if batch.arrivals.at(row).gives_way(update.time, last_date, last_deadline) {
                continue;
            }
            let keeps_others =
                mode == FieldMode::Merge && update.at.exists() && !last_deadline.has_passed(now);
            change_record(&mut self.records, kept, keeps_others, record);
            if let Some(command) = batch.fence_command(row) {
                self.records.resize(self.records.len().max(kept + 1), Vec::new());
                self.records[kept] = command.definition.into();
            }
            (all.rows[kept].time, all.rows[kept].at) = (update.time, update.at);
            all.deadlines.put(kept, batch.deadlines.at(row));
            let kind = batch.kinds.at(row);
            if !all.arena.same(&all.kinds.at(kept), &kind, &batch.arena) {
                all.kinds.put(kept, all.arena.adopt(kind, &batch.arena));
            }
        }
    }

    /// Writes checkpoint `number` of one process, as of `stamp`, and returns its size. It leaves out
    /// the objects that are forgotten by then, and those of other owners.
    pub fn write_checkpoint(
        &self,
        disk: &dyn Disk,
        number: u64,
        stamp: Stamp,
        (process, processes): (usize, usize),
    ) -> io::Result<u64> {
        let (all, mut buffer) = (&self.updates, magic());
        let is_kept = |&row: &usize| {
            !all.deadlines.at(row).has_passed(stamp.arrival.forgotten_before)
                && (processes == 1
                    || owner(all.arena.bytes(&all.rows[row].id), processes) == process)
        };
        let kept: Vec<usize> = (0..all.rows.len()).filter(is_kept).collect();
        // A frame is read whole.
        let widest = all.fields.iter().map(InlineStr::spilled_bytes).max().unwrap_or(0);
        let rows_a_frame = (FIELD_BYTES_A_FRAME / widest.max(1)).clamp(1, ROWS_A_FRAME);
        let written = write_whole(disk, &numbered(CHECKPOINT, number), |put| {
            for rows in [&[][..]].into_iter().chain(kept.chunks(rows_a_frame)).chain([&[][..]]) {
                commit::encode(stamp, all, rows.iter().copied(), &mut buffer);
                put(&buffer)?;
                buffer.clear();
            }
            Ok(())
        });
        written.map(|(_, length)| length)
    }
}
