//! The data folder: a log of the updates that this process has acknowledged.
//!
//! An object's state is its latest update, wherever that is logged. So each process logs what its
//! own clients send, a checkpoint is the log with only the latest update of each object, and
//! neither depends on the workers or the topology. `docs/cluster.md` gives the format.

mod files;
mod frame;
mod identity;
mod logged_state;

use std::fs::{self, File};
use std::io::{self, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::thread::JoinHandle;

use nearflow_model::{EventTime, UpdateRows};
use nearflow_spatial::Space;

use crate::error::{Result, ServiceError};
use files::{CHECKPOINT, LOG, numbered, numbers, remove_before, write_whole};
use identity::Identity;
pub(crate) use logged_state::LoggedState;

/// A process on its own forgets a delete or an expiry at the first checkpoint this long after it.
const REMEMBER_NS: i128 = 3600 * 1_000_000_000;

/// Why a commit is not on disk.
pub(crate) enum AppendError {
    /// None of it is in the log, which can still be used.
    NotWritten(io::Error),
    /// No one knows what the disk holds, as after a failed sync. Only a restart can find out.
    DiskFailed(ServiceError),
}

/// An open data folder.
pub struct Wal {
    folder: PathBuf,
    _lock: File,
    /// Whose data it holds.
    pub identity: Identity,
    file: File,
    length: u64,
    /// The logs are `first..=identity.last_log`, and the checkpoint that precedes them has the
    /// number `first`, unless that is zero.
    first: u64,
    checkpoint_bytes: u64,
    least_log_bytes: u64,
    compaction: Option<(u64, JoinHandle<io::Result<u64>>)>,
    buffer: Vec<u8>,
}

impl Wal {
    /// Locks the folder, and reads all that it holds.
    pub fn open(
        folder: &Path,
        space: Space,
        process_of: (usize, usize),
        least_log_bytes: u64,
    ) -> Result<(Self, LoggedState)> {
        Self::recover(folder, space, process_of, least_log_bytes).map_err(|cause| {
            let message = format!("{}: {cause}", folder.display());
            if cause.kind() == io::ErrorKind::InvalidInput {
                ServiceError::Refused(message)
            } else {
                ServiceError::Failed(message)
            }
        })
    }

    fn recover(
        folder: &Path,
        space: Space,
        process_of: (usize, usize),
        least_log_bytes: u64,
    ) -> io::Result<(Self, LoggedState)> {
        fs::create_dir_all(folder)?;
        let lock = File::create(folder.join("lock"))?;
        lock.try_lock().map_err(|refusal| match refusal {
            fs::TryLockError::WouldBlock => {
                io::Error::other("another service is using this folder")
            }
            fs::TryLockError::Error(cause) => cause,
        })?;
        let logs = numbers(folder, LOG)?;
        let mut identity = Identity::load(folder, space, process_of, &logs)?;
        // A crash can come between starting a log and noting that it was started.
        identity.last_log = identity.last_log.max(logs.last().copied().unwrap_or(0));
        let first = numbers(folder, CHECKPOINT)?.last().copied().unwrap_or(0);
        let (mut latest, path) = (
            LoggedState::read(folder, first, identity.last_log)?,
            numbered(folder, LOG, identity.last_log),
        );
        let length = latest.read_file(&path, true)?;
        let mut file = File::options().write(true).open(&path)?;
        let torn = file.metadata()?.len() - length;
        if torn > 0 {
            tracing::warn!(
                "{}: cut off a torn tail of {torn} bytes, which was never acknowledged",
                path.display()
            );
            file.set_len(length)?;
        }
        // What was written but not yet synced before a crash is now about to be served.
        file.sync_all()?;
        file.seek(SeekFrom::Start(length))?;
        remove_before(folder, first)?;
        let checkpoint_bytes =
            fs::metadata(numbered(folder, CHECKPOINT, first)).map_or(0, |about| about.len());
        let (folder, buffer) = (folder.to_owned(), Vec::new());
        Ok((
            Self {
                folder,
                _lock: lock,
                identity,
                file,
                length,
                first,
                checkpoint_bytes,
                least_log_bytes,
                compaction: None,
                buffer,
            },
            latest,
        ))
    }

    /// Puts the updates on disk as one commit.
    pub(crate) fn append(
        &mut self,
        now: EventTime,
        updates: &UpdateRows,
    ) -> Result<(), AppendError> {
        let disk_failed = |cause: io::Error| {
            let message = format!("{}: the disk has failed: {cause}", self.folder.display());
            AppendError::DiskFailed(ServiceError::Failed(message))
        };
        frame::encode(now, (0..updates.rows.len()).map(|row| (updates, row)), &mut self.buffer);
        if let Err(cause) = self.file.write_all(&self.buffer) {
            self.file.set_len(self.length).map_err(disk_failed)?;
            self.file.seek(SeekFrom::Start(self.length)).map_err(disk_failed)?;
            return Err(AppendError::NotWritten(cause));
        }
        self.file.sync_data().map_err(disk_failed)?;
        self.length += self.buffer.len() as u64;
        if let Err(cause) = self.keep_short(now) {
            let folder = self.folder.display();
            tracing::warn!("{folder}: cannot make a checkpoint, so the log grows: {cause}");
        }
        Ok(())
    }

    /// Starts a new log, and a checkpoint beside it, once the log is as long as the last
    /// checkpoint.
    fn keep_short(&mut self, now: EventTime) -> io::Result<()> {
        if let Some((number, thread)) = self.compaction.take_if(|(_, thread)| thread.is_finished())
        {
            self.checkpoint_bytes =
                thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
            self.first = number;
        }
        if self.compaction.is_some()
            || self.length < self.least_log_bytes.max(self.checkpoint_bytes)
        {
            return Ok(());
        }
        let (folder, first, next) = (self.folder.clone(), self.first, self.identity.last_log + 1);
        self.file =
            write_whole(&numbered(&folder, LOG, next), |out| out.write_all(frame::FILE_HEADER))?;
        (self.length, self.identity.last_log) = (frame::FILE_HEADER.len() as u64, next);
        self.identity.save(&folder)?;
        // Another process may have logged an older update, which only this delete keeps dead.
        let forgotten =
            if self.identity.processes == 1 { now.plus(-REMEMBER_NS) } else { EventTime::START };
        let compact = move || {
            let latest = LoggedState::read(&folder, first, next)?;
            let file = write_whole(&numbered(&folder, CHECKPOINT, next), |out| {
                latest.write(forgotten, out)
            })?;
            // The checkpoint stands whether or not the files before it can be removed.
            let _ = remove_before(&folder, next);
            Ok(file.metadata().map_or(0, |about| about.len()))
        };
        self.compaction = Some((next, std::thread::spawn(compact)));
        Ok(())
    }

    /// Records the identity that the cluster has agreed on.
    pub fn save_identity(&self) -> Result<()> {
        self.identity
            .save(&self.folder)
            .map_err(|cause| ServiceError::Failed(format!("{}: {cause}", self.folder.display())))
    }
}
