//! The latest update of each object in a run of log files.

use std::hash::BuildHasher;
use std::io::{self, Write};
use std::path::Path;

use hashbrown::hash_table::Entry;
use hashbrown::{DefaultHashBuilder, HashTable};
use nearflow_model::flat::Sparse;
use nearflow_model::{EventTime, UpdateRows};

use super::files::{CHECKPOINT, LOG, numbered};
use super::frame;
use super::frame::FILE_HEADER;

const ROWS_A_FRAME: usize = 16_384;

/// The latest update of each object, as a checkpoint and the logs after it have them.
pub struct LoggedState {
    updates: UpdateRows,
    /// The upper half of each id's hash, and its row.
    rows: HashTable<(u32, u32)>,
    seed: u64,
    /// The latest time that the service had given out.
    pub clock: EventTime,
    /// Whether the last frame read was empty, as a checkpoint's last is.
    is_sealed: bool,
}

impl LoggedState {
    /// Reads checkpoint `first`, unless that is zero, and the logs from there up to `end`.
    pub(super) fn read(folder: &Path, first: u64, end: u64) -> io::Result<Self> {
        let seed = DefaultHashBuilder::default().hash_one(0);
        let mut latest = Self {
            updates: UpdateRows::default(),
            rows: HashTable::new(),
            seed,
            clock: EventTime::START,
            is_sealed: false,
        };
        if first > 0 {
            let path = numbered(folder, CHECKPOINT, first);
            latest.read_file(&path, false)?;
            if !latest.is_sealed {
                return Err(refusal(&path, "is cut short"));
            }
        }
        (first..end).try_for_each(|number| {
            latest.read_file(&numbered(folder, LOG, number), false).map(drop)
        })?;
        Ok(latest)
    }

    /// Returns the length of the intact frames. Only the last log may have a torn tail.
    pub(super) fn read_file(&mut self, path: &Path, is_last: bool) -> io::Result<u64> {
        let file = std::fs::read(path)
            .map_err(|cause| refusal(path, &format!("cannot be read: {cause}")))?;
        let mut rest = file
            .strip_prefix(FILE_HEADER)
            .ok_or_else(|| refusal(path, "has a damaged header, or is in a newer format"))?;
        while !rest.is_empty() {
            let offset = file.len() - rest.len();
            match frame::next(&mut rest).map(frame::decode) {
                Some(Some((clock, updates))) => self.take(clock, &updates),
                None if is_last && frame::is_torn(&file, offset) => return Ok(offset as u64),
                _ => {
                    return Err(refusal(
                        path,
                        &format!("is damaged at byte {offset}; restore the folder from a backup"),
                    ));
                }
            }
        }
        Ok(file.len() as u64)
    }

    fn take(&mut self, clock: EventTime, batch: &UpdateRows) {
        (self.clock, self.is_sealed) = (self.clock.max(clock), batch.rows.is_empty());
        let (all, spread) = (&mut self.updates, |short: u32| u64::from(short) * 0x1_0000_0001);
        for (row, update) in batch.rows.iter().enumerate() {
            let short = (batch.arena.hash(&update.id, self.seed) >> 32) as u32;
            let is_it = |&(other, kept): &(u32, u32)| {
                other == short
                    && all.arena.same(&all.rows[kept as usize].id, &update.id, &batch.arena)
            };
            match self.rows.entry(spread(short), is_it, |entry| spread(entry.0)) {
                Entry::Vacant(entry) => {
                    entry.insert((short, all.rows.len() as u32));
                    all.copy(batch, row);
                }
                Entry::Occupied(entry) if all.rows[entry.get().1 as usize].time <= update.time => {
                    let kept = entry.get().1 as usize;
                    (all.rows[kept].time, all.rows[kept].at) = (update.time, update.at);
                    all.kinds.put(kept, all.arena.adopt(batch.kinds.at(row), &batch.arena));
                    all.ttls.put(kept, batch.ttls.at(row));
                }
                Entry::Occupied(_) => {}
            }
        }
    }

    /// Writes a checkpoint, without the objects that were gone by `forgotten`.
    pub(super) fn write(&self, forgotten: EventTime, out: &mut impl Write) -> io::Result<()> {
        let (all, mut buffer) = (&self.updates, Vec::new());
        let gone_at = |row: usize| match (all.rows[row].at.exists(), all.ttls.at(row)) {
            (true, 0) => EventTime::END,
            (exists, ttl) => all.rows[row].time.plus(if exists { ttl.into() } else { 0 }),
        };
        let kept: Vec<usize> =
            (0..all.rows.len()).filter(|&row| gone_at(row) >= forgotten).collect();
        out.write_all(FILE_HEADER)?;
        for rows in kept.chunks(ROWS_A_FRAME).chain([&[][..]]) {
            frame::encode(self.clock, rows.iter().map(|&row| (all, row)), &mut buffer);
            out.write_all(&buffer)?;
        }
        Ok(())
    }

    /// The updates that place objects, and those that delete them.
    pub fn into_rows(self) -> [UpdateRows; 2] {
        let mut both = [UpdateRows::default(), UpdateRows::default()];
        both[0].rows.reserve(self.updates.rows.len());
        (0..self.updates.rows.len()).for_each(|row| {
            both[usize::from(!self.updates.rows[row].at.exists())].copy(&self.updates, row)
        });
        both
    }
}

fn refusal(path: &Path, problem: &str) -> io::Error {
    io::Error::other(format!("{} {problem}", path.file_name().unwrap_or_default().display()))
}
