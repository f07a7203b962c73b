//! Reading a folder: where its history can start, and its commits from there on.

use std::io;

use super::commit::Stamp;
use super::disk::Disk;
use super::files::{
    CHECKPOINT, LOG, MAGIC_BYTES, damaged, format_of, is_of_replica, numbered, numbers, read,
};
use super::log_file::{HEADER_BYTES, read_mark};
use super::{format_1, frame};

/// A checkpoint that is followed by all its logs, or the empty beginning before log zero.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct StartPoint {
    /// That of the checkpoint, and of the first log after it.
    pub number: u64,
    /// The last stage that the checkpoint covers. All processes must start from the same.
    pub stage: u64,
}

/// Where a folder's history can start, the latest last. There is at least one.
pub(super) fn start_points(disk: &dyn Disk, last_log: u64) -> io::Result<Vec<StartPoint>> {
    let names = disk.list()?;
    let logs = numbers(&names, LOG);
    let missing = (0..=last_log).rev().find(|number| logs.binary_search(number).is_err());
    let mut starts = Vec::from_iter(missing.is_none().then(StartPoint::default));
    for number in numbers(&names, CHECKPOINT).into_iter().filter(|&number| Some(number) > missing) {
        let name = numbered(CHECKPOINT, number);
        let head = read(disk, &name, 100)?;
        // A checkpoint opens with a frame without updates.
        let stamp = match format_of(&name, &head)? {
            1 => Some(Stamp::default()),
            _ => frame::next(&mut &head[MAGIC_BYTES..])
                .and_then(|mut first| Stamp::decode(&mut first)),
        };
        starts.push(StartPoint {
            number,
            stage: stamp.ok_or_else(|| damaged(&name, MAGIC_BYTES))?.stage,
        });
    }
    match missing.filter(|_| starts.is_empty()) {
        None => Ok(starts),
        Some(number) => {
            let (log, next) = (numbered(LOG, number), numbered(CHECKPOINT, number + 1));
            let stand_in =
                if number < last_log { format!(", and so is {next}") } else { String::new() };
            Err(io::Error::other(format!("{log} cannot be read: it is missing{stand_in}")))
        }
    }
}

/// The latest stage that every process can start from.
pub(super) fn common_stage(each: &[Vec<u64>]) -> io::Result<u64> {
    let is_common = |stage: &&u64| each.iter().all(|own| own.contains(stage));
    each.iter().flatten().filter(is_common).max().copied().ok_or_else(|| {
        io::Error::other(
            "the processes' folders have no checkpoint in common, so they are from different times; restore them all from one backup",
        )
    })
}

/// How one log ends.
pub(super) struct LogEnd {
    pub number: u64,
    /// Where its intact frames end.
    pub length: u64,
    /// What they hold past its mark, which may not have reached the disk.
    pub last_commit: Vec<u8>,
    pub torn_bytes: usize,
}

#[derive(Default)]
pub(super) struct FolderContents {
    /// Frames of the present format, in the order of their stages.
    pub commits: Vec<u8>,
    /// The last, unless that is of format 1.
    pub last: Option<Stamp>,
    pub has_format_1: bool,
    /// A replica's last log may end in anything past its mark.
    pub is_of_replica: bool,
    pub checkpoint_bytes: u64,
    pub log_ends: Vec<LogEnd>,
}

impl FolderContents {
    /// Reads from `start` up to and including `last_log`, and changes nothing.
    pub fn read(disk: &dyn Disk, start: StartPoint, last_log: u64) -> io::Result<Self> {
        let mut contents = Self { is_of_replica: is_of_replica(disk)?, ..Self::default() };
        if start.number > 0 {
            contents.read_checkpoint(disk, &numbered(CHECKPOINT, start.number))?;
        }
        (start.number..=last_log).try_for_each(|number| contents.read_log(disk, number))?;
        Ok(contents)
    }

    fn read_checkpoint(&mut self, disk: &dyn Disk, name: &str) -> io::Result<()> {
        let file = read(disk, name, u64::MAX)?;
        let format = format_of(name, &file)?;
        let (end, frames, is_last_empty) = self.take_frames(name, &file, MAGIC_BYTES, format)?;
        if end < file.len() {
            return Err(damaged(name, end));
        }
        if !is_last_empty || format > 1 && frames < 2 {
            return Err(io::Error::other(format!("{name} is cut short")));
        }
        self.checkpoint_bytes = file.len() as u64;
        Ok(())
    }

    fn read_log(&mut self, disk: &dyn Disk, number: u64) -> io::Result<()> {
        let name = &numbered(LOG, number);
        let file = read(disk, name, u64::MAX)?;
        let (format, start, mark) = match format_of(name, &file)? {
            1 => (1, MAGIC_BYTES, None),
            format => (
                format,
                HEADER_BYTES,
                Some(read_mark(&file).ok_or_else(|| damaged(name, MAGIC_BYTES))?),
            ),
        };
        let (end, frames, _) = self.take_frames(name, &file, start, format)?;
        if Some(end) < mark
            || end < file.len() && !self.is_of_replica && !frame::is_torn(&file, end)
        {
            return Err(damaged(name, end));
        }
        if let Some(earlier) = self.log_ends.iter().find(|log| log.torn_bytes > 0 && frames > 0) {
            return Err(damaged(&numbered(LOG, earlier.number), earlier.length as usize));
        }
        let last_commit = file[mark.unwrap_or(end)..end].to_vec();
        self.log_ends.push(LogEnd {
            number,
            length: end as u64,
            last_commit,
            torn_bytes: file.len() - end,
        });
        Ok(())
    }

    /// Takes a file's intact frames from `start` on. Returns where they end, how many they are, and
    /// whether the last has no updates.
    fn take_frames(
        &mut self,
        name: &str,
        file: &[u8],
        start: usize,
        format: u8,
    ) -> io::Result<(usize, usize, bool)> {
        let (mut rest, mut frames, mut is_last_empty) = (&file[start..], 0, false);
        let mut end = start;
        while let Some(mut payload) = frame::next(&mut rest) {
            is_last_empty = if format == 1 {
                format_1::convert(payload, &mut self.commits).ok_or_else(|| damaged(name, end))?
                    == 0
            } else {
                self.last = Some(Stamp::decode(&mut payload).ok_or_else(|| damaged(name, end))?);
                payload.is_empty()
            };
            (end, frames) = (file.len() - rest.len(), frames + 1);
        }
        self.has_format_1 |= format == 1;
        if format > 1 {
            self.commits.extend_from_slice(&file[start..end]);
        }
        Ok((end, frames, is_last_empty))
    }
}
