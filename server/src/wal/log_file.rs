//! One log: its header, and appending a commit to it.
//!
//! Each commit also writes a *mark* in the header: the length that was already on disk before it.
//! So only the last commit can pass for torn, whatever has happened to the end of the file.

use std::io;

use super::disk::{Disk, DiskFile};
use super::files::{LOG, MAGIC_BYTES, magic, numbered, write_whole};
use super::frame::take;

/// A length and its checksum. There are two, written in turn, so that one is always whole.
const MARK_BYTES: usize = 12;
pub(super) const HEADER_BYTES: usize = MAGIC_BYTES + 2 * MARK_BYTES;

/// Why a commit is not on disk.
#[derive(Debug)]
pub(crate) enum AppendError {
    /// None of it is in the log, which can still be used.
    NotWritten(io::Error),
    /// No one knows what the disk holds, as after a failed sync. Only a restart can find out.
    DiskFailed(io::Error),
}

pub(super) struct LogFile {
    file: Box<dyn DiskFile>,
    length: u64,
    marks_written: usize,
    /// Whether it ends with commits that may not be on disk.
    has_unsynced: bool,
}

fn mark(length: u64) -> Vec<u8> {
    let length = length.to_le_bytes();
    [&length[..], &crc32fast::hash(&length).to_le_bytes()].concat()
}

/// The length up to which a log's frames must be intact. None if its header is damaged.
pub(super) fn read_mark(file: &[u8]) -> Option<usize> {
    let read = |mut bytes: &[u8]| {
        let whole = bytes;
        take(&mut bytes).map(u64::from_le_bytes).filter(|&length| mark(length) == whole)
    };
    let marks = file.get(MAGIC_BYTES..HEADER_BYTES)?.chunks(MARK_BYTES);
    marks.filter_map(read).max()?.try_into().ok()
}

impl LogFile {
    pub fn create(disk: &dyn Disk, number: u64) -> io::Result<Self> {
        Self::create_with(disk, &numbered(LOG, number), &[])
    }

    /// Makes a log that starts with some frames.
    pub fn create_with(disk: &dyn Disk, name: &str, frames: &[u8]) -> io::Result<Self> {
        let header = [magic(), mark((HEADER_BYTES + frames.len()) as u64).repeat(2)].concat();
        let (file, length) = write_whole(disk, name, |put| put(&[&header, frames].concat()))?;
        Ok(Self { file, length, marks_written: 0, has_unsynced: false })
    }

    pub fn len(&self) -> u64 {
        self.length
    }

    /// Opens a log whose intact frames end with `last_commit`, at `length`. The rest is cut off.
    pub fn repair(
        disk: &dyn Disk,
        name: &str,
        length: u64,
        last_commit: &[u8],
    ) -> io::Result<Self> {
        let mut file = disk.open(name, false)?;
        // After a failed sync, Linux shows pages that are not on disk, and takes them for clean.
        // Only writing them again gets them there.
        file.write_at(length - last_commit.len() as u64, last_commit)?;
        file.set_len(length)?;
        file.sync()?;
        Ok(Self { file, length, marks_written: 0, has_unsynced: false })
    }

    pub fn append(&mut self, commit: &[u8]) -> Result<(), AppendError> {
        // The mark comes first, so that a commit that is refused has never been whole.
        let written = self.write_mark().and_then(|()| self.file.write_at(self.length, commit));
        if let Err(cause) = written {
            self.cut_back()?;
            return Err(AppendError::NotWritten(cause));
        }
        self.file.sync().map_err(AppendError::DiskFailed)?;
        self.length += commit.len() as u64;
        Ok(())
    }

    /// The mark stays until the log is [sealed](Self::seal), as no one knows how much of this reaches the disk.
    pub fn append_unsynced(&mut self, commit: &[u8]) -> Result<(), AppendError> {
        self.has_unsynced = true;
        self.file.write_at(self.length, commit).map_err(AppendError::DiskFailed)?;
        self.length += commit.len() as u64;
        Ok(())
    }

    /// Finds out whether so many bytes could be appended.
    pub fn try_room(&mut self, bytes: usize) -> Result<(), AppendError> {
        let written = self.file.write_at(self.length, &vec![0; bytes]);
        self.cut_back()?;
        written.map_err(AppendError::NotWritten)
    }

    /// Marks the last commit too, before the next log starts.
    pub fn seal(&mut self) -> io::Result<()> {
        if self.has_unsynced {
            self.file.sync()?;
        }
        self.write_mark().and_then(|()| self.file.sync())
    }

    fn write_mark(&mut self) -> io::Result<()> {
        let offset = MAGIC_BYTES + self.marks_written % 2 * MARK_BYTES;
        self.file.write_at(offset as u64, &mark(self.length))?;
        self.marks_written += 1;
        Ok(())
    }

    fn cut_back(&mut self) -> Result<(), AppendError> {
        let cut = self.file.set_len(self.length).and_then(|()| self.file.sync());
        cut.map_err(AppendError::DiskFailed)
    }
}
