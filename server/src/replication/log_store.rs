//! The log as openraft uses it: the newest entries from memory, and the others from the replica's file.

use std::collections::VecDeque;
use std::fmt::Debug;
use std::io;
use std::ops::{Bound, Range, RangeBounds};
use std::sync::{Arc, Mutex};

use futures_util::{Stream, TryStreamExt, stream};
use openraft::storage::{IOFlushed, RaftLogStorage};
use openraft::{LogState, RaftLogReader};

use super::log_writer::LogWriter;
use super::replica_file::{FileChange, PURGED_KEY, ReplicaFile, VOTE_KEY};
use super::types::{EntryId, RaftEntry, RaftTypes, RaftVote, changes_of, lock};

const MEMORY_BYTES: u64 = 16 << 20;
/// What is read at once, to send or to apply.
const CHUNK_BYTES: u64 = 4 << 20;
/// About what an entry takes without its changes.
const HEAD_BYTES: u64 = 256;

fn bytes_of(entry: &RaftEntry) -> u64 {
    HEAD_BYTES + changes_of(entry).len() as u64
}

#[derive(Default)]
struct LogTail {
    vote: Option<RaftVote>,
    /// The index of the last entry that was purged.
    purged: Option<u64>,
    /// Each entry's index and size.
    sizes: VecDeque<(u64, u64)>,
    /// The newest entries, with all that are not yet on disk.
    newest: VecDeque<RaftEntry>,
    newest_bytes: u64,
    /// Appended, and not yet on disk.
    unwritten: usize,
}

impl LogTail {
    fn drop_oldest_while(&mut self, is_spare: impl Fn(&Self, &RaftEntry) -> bool) {
        while let Some(oldest) = self.newest.front().filter(|oldest| is_spare(self, oldest)) {
            self.newest_bytes -= bytes_of(oldest);
            self.newest.pop_front();
        }
    }
}

#[derive(Clone)]
pub(super) struct LogStore {
    file: Arc<ReplicaFile>,
    pub writer: LogWriter,
    tail: Arc<Mutex<LogTail>>,
    /// As it was at the start, which is the only time that openraft asks.
    opened: LogState<RaftTypes>,
}

fn to_range(indexes: impl RangeBounds<u64>) -> Range<u64> {
    let edge = |bound: Bound<&u64>, is_end: bool| match bound {
        Bound::Included(&index) => index.saturating_add(is_end.into()),
        Bound::Excluded(&index) => index.saturating_add((!is_end).into()),
        Bound::Unbounded => u64::MAX * u64::from(is_end),
    };
    edge(indexes.start_bound(), false)..edge(indexes.end_bound(), true)
}

impl LogStore {
    /// Reads every entry, and so checks it.
    pub fn open(file: Arc<ReplicaFile>, writer: LogWriter) -> io::Result<Self> {
        let (mut tail, purged) = (
            LogTail { vote: file.record(VOTE_KEY)?, ..LogTail::default() },
            file.record(PURGED_KEY)?,
        );
        tail.purged = purged.map(|last: EntryId| last.index);
        let mut opened = LogState { last_purged_log_id: purged, last_log_id: purged };
        file.read(0..u64::MAX, |entry| {
            tail.sizes.push_back((entry.log_id.index, bytes_of(&entry)));
            opened.last_log_id = Some(entry.log_id);
            true
        })?;
        Ok(Self { file, writer, tail: Arc::new(Mutex::new(tail)), opened })
    }

    pub fn vote_and_last_index(&self) -> (Option<RaftVote>, Option<u64>) {
        let tail = lock(&self.tail);
        (tail.vote, tail.sizes.back().map(|last| last.0).or(tail.purged))
    }

    /// The last entry that is not among the newest `bytes` of the log.
    pub fn last_before(&self, bytes: u64) -> Option<u64> {
        let mut total = 0;
        let is_past = |own: &&(u64, u64)| {
            total += own.1;
            total > bytes
        };
        lock(&self.tail).sizes.iter().rev().find(is_past).map(|own| own.0)
    }

    /// The first of these entries, until they have `most_bytes`.
    async fn read(&self, indexes: Range<u64>, most_bytes: u64) -> io::Result<Vec<RaftEntry>> {
        let within =
            |entries: &mut Vec<RaftEntry>, bytes: &mut u64, entry: RaftEntry, most: u64| {
                *bytes += bytes_of(&entry);
                entries.push(entry);
                *bytes < most
            };
        let (on_disk, newest) = {
            let tail = lock(&self.tail);
            let end = tail.sizes.back().map_or(0, |last| last.0 + 1).min(indexes.end);
            let split = tail.newest.front().map_or(end, |oldest| oldest.log_id.index);
            let skipped = indexes.start.saturating_sub(split) as usize;
            let wanted =
                tail.newest.iter().skip(skipped).take_while(|entry| entry.log_id.index < end);
            let (mut newest, mut bytes) = (Vec::new(), 0);
            wanted.cloned().all(|entry| within(&mut newest, &mut bytes, entry, most_bytes));
            (indexes.start..split.min(end), newest)
        };
        if on_disk.is_empty() {
            return Ok(newest);
        }
        let file = Arc::clone(&self.file);
        let read = tokio::task::spawn_blocking(move || {
            let (mut entries, mut bytes) = (Vec::new(), 0);
            file.read(on_disk, |entry| within(&mut entries, &mut bytes, entry, most_bytes))?;
            entries.extend(newest.into_iter().filter(|_| bytes < most_bytes));
            Ok(entries)
        });
        read.await?
    }
}

impl RaftLogReader<RaftTypes> for LogStore {
    async fn try_get_log_entries<R: RangeBounds<u64> + Clone + Debug + Send>(
        &mut self,
        indexes: R,
    ) -> io::Result<Vec<RaftEntry>> {
        self.read(to_range(indexes), u64::MAX).await
    }

    async fn limited_get_log_entries(
        &mut self,
        start: u64,
        end: u64,
    ) -> io::Result<Vec<RaftEntry>> {
        self.read(start..end, CHUNK_BYTES).await
    }

    async fn entries_stream<R: RangeBounds<u64> + Clone + Debug + Send>(
        &mut self,
        indexes: R,
    ) -> impl Stream<Item = io::Result<RaftEntry>> + Send {
        let chunks =
            stream::try_unfold((self.clone(), to_range(indexes)), |(log, rest)| async move {
                let entries = log.read(rest.clone(), CHUNK_BYTES).await?;
                let rest = entries.last().map(|last| last.log_id.index + 1..rest.end);
                io::Result::Ok(
                    rest.map(|rest| (stream::iter(entries.into_iter().map(Ok)), (log, rest))),
                )
            });
        chunks.try_flatten()
    }

    async fn read_vote(&mut self) -> io::Result<Option<RaftVote>> {
        Ok(lock(&self.tail).vote)
    }
}

/// Only a vote is waited for here, as openraft sends no heartbeat meanwhile.
impl RaftLogStorage<RaftTypes> for LogStore {
    type LogReader = Self;

    async fn get_log_state(&mut self) -> io::Result<LogState<RaftTypes>> {
        Ok(self.opened.clone())
    }

    async fn get_log_reader(&mut self) -> Self {
        self.clone()
    }

    async fn save_vote(&mut self, vote: &RaftVote) -> io::Result<()> {
        self.writer.write(FileChange::put(VOTE_KEY, vote)).await?;
        lock(&self.tail).vote = Some(*vote);
        Ok(())
    }

    async fn append<I>(&mut self, entries: I, flushed: IOFlushed<RaftTypes>) -> io::Result<()>
    where
        I: IntoIterator<Item = RaftEntry, IntoIter: Send> + Send,
    {
        let (entries, shared) = (Vec::from_iter(entries), Arc::clone(&self.tail));
        let (count, mut tail) = (entries.len(), lock(&self.tail));
        for entry in &entries {
            tail.sizes.push_back((entry.log_id.index, bytes_of(entry)));
            tail.newest.push_back(entry.clone());
            tail.newest_bytes += bytes_of(entry);
        }
        tail.unwritten += count;
        self.writer.submit(FileChange::Append(entries), move |outcome| {
            let mut tail = lock(&shared);
            tail.unwritten -= count;
            tail.drop_oldest_while(|tail, _| {
                tail.newest_bytes > MEMORY_BYTES && tail.newest.len() > tail.unwritten
            });
            drop(tail);
            flushed.io_completed(outcome);
        });
        Ok(())
    }

    async fn truncate_after(&mut self, last: Option<EntryId>) -> io::Result<()> {
        let (first, mut tail) = (last.map_or(0, |last| last.index + 1), lock(&self.tail));
        tail.sizes.retain(|own| own.0 < first);
        tail.newest.retain(|entry| entry.log_id.index < first);
        tail.newest_bytes = tail.newest.iter().map(bytes_of).sum();
        self.writer.submit(FileChange::Truncate(first), drop);
        Ok(())
    }

    async fn purge(&mut self, last: EntryId) -> io::Result<()> {
        let mut tail = lock(&self.tail);
        tail.purged = Some(last.index);
        tail.sizes.retain(|own| own.0 > last.index);
        tail.drop_oldest_while(|_, oldest| oldest.log_id.index <= last.index);
        self.writer.submit(FileChange::Purge(last), drop);
        Ok(())
    }
}
