//! A data folder in use: appending commits, and knowing when a checkpoint is due.

use std::io;
use std::sync::Arc;

use nearflow_model::UpdateRows;

use super::checkpoint::{Checkpoint, CheckpointJob};
use super::commit::{self, Stamp};
use super::contents::StartPoint;
use super::disk::Disk;
use super::identity::Identity;
use super::log_file::{AppendError, LogFile};

/// A disk that was full counts as having room again once it takes this much.
const ROOM_BYTES: usize = 1 << 20;

pub(crate) struct Wal {
    pub(super) disk: Arc<dyn Disk>,
    pub(super) identity: Identity,
    pub(super) file: LogFile,
    pub(super) start: StartPoint,
    pub(super) checkpoint_bytes: u64,
    /// Appended since a checkpoint was last tried.
    pub(super) log_bytes: u64,
    pub(super) least_log_bytes: u64,
    pub(super) buffer: Vec<u8>,
    /// A replica has each commit on disk already, in its Raft log.
    pub(super) is_of_replica: bool,
}

impl Wal {
    /// Puts the updates on disk as one commit, and returns its size.
    pub fn append(&mut self, stamp: Stamp, updates: &UpdateRows) -> Result<usize, AppendError> {
        self.buffer.clear();
        commit::encode(stamp, updates, 0..updates.rows.len(), &mut self.buffer);
        let append = if self.is_of_replica { LogFile::append_unsynced } else { LogFile::append };
        append(&mut self.file, &self.buffer)?;
        self.log_bytes += self.buffer.len() as u64;
        Ok(self.buffer.len())
    }

    /// Finds out whether a disk that was full has room again.
    pub fn try_room(&mut self) -> Result<(), AppendError> {
        self.file.try_room(ROOM_BYTES)
    }

    /// Whether the log is as long as the last checkpoint.
    pub fn is_checkpoint_due(&self) -> bool {
        self.log_bytes >= self.least_log_bytes.max(self.checkpoint_bytes)
    }

    /// Starts a new log after the stage of `stamp`. Every process must do so, and run its job.
    pub fn begin_checkpoint(&mut self, stamp: Stamp) -> CheckpointJob {
        self.log_bytes = 0;
        let number = self.file.seal().and_then(|()| self.start_next_log());
        let process_of = (self.identity.process, self.identity.processes);
        CheckpointJob { disk: Arc::clone(&self.disk), process_of, start: self.start, stamp, number }
    }

    pub fn end_checkpoint(&mut self, Checkpoint { start, bytes }: Checkpoint) {
        (self.start, self.checkpoint_bytes) = (start, bytes);
    }

    pub(super) fn start_next_log(&mut self) -> io::Result<u64> {
        let mut identity = self.identity.clone();
        identity.last_log += 1;
        let file = LogFile::create(&*self.disk, identity.last_log)?;
        identity.save(&*self.disk)?;
        (self.file, self.identity) = (file, identity);
        Ok(self.identity.last_log)
    }
}
