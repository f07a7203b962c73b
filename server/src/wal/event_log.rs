//! Appending the fences' events to the first process's folder, and finding where they left off.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use hashbrown::HashMap;
use nearflow_model::{CrossingKind, CrossingRow, Crossings, Id};

use super::disk::Disk;
use super::event_files::{EventFiles, Segment, read_segment};
use super::files::{EVENTS, damaged, numbered};
use super::frame;
use super::log_file::{AppendError, LogFile};
use super::snapshot::sync_last_log;
use crate::fences::{EventFrame, FenceEvent};

pub(crate) struct EventLog {
    pub files: Arc<EventFiles>,
    /// A replica's folder. Its commits must be synced first, as the events may never be ahead of them.
    pub unsynced_folder: Option<PathBuf>,
    /// The newest file, and its length when it started. There is none until there is something to write.
    file: Option<(LogFile, u64)>,
    /// Where the last frame ends, as a frame without changes.
    end: EventFrame,
    /// The changes that wait out their dwell, each with a number that keeps their order.
    waiting: HashMap<(Id, Id), (u64, FenceEvent)>,
    changes: u64,
}

fn framed(frame: &EventFrame) -> Vec<u8> {
    let mut bytes = Vec::new();
    frame::put(&mut bytes, |out| frame.encode(out));
    bytes
}

impl EventLog {
    /// Cuts off a torn frame, and returns at least the last `kept` events too.
    pub(super) fn open(disk: Arc<dyn Disk>, kept: usize) -> io::Result<(Self, EventFrame)> {
        let files = Arc::new(EventFiles::open(disk)?);
        let (disk, mut segments) = (&*files.disk, Vec::from_iter(files.segments().iter().copied()));
        let mut log = Self {
            files: Arc::clone(&files),
            unsynced_folder: None,
            file: None,
            end: EventFrame::default(),
            waiting: HashMap::new(),
            changes: 0,
        };
        let Some(newest) = segments.pop() else { return Ok((log, EventFrame::default())) };
        let contents = read_segment(disk, newest.number)?;
        contents.frames.iter().for_each(|frame| log.note(frame));
        let (mut by_segment, mut after) = (vec![contents.frames], newest.after);
        while log.end.after.saturating_sub(after) < kept as u64
            && let Some(segment) = segments.pop()
        {
            let earlier = read_segment(disk, segment.number)?;
            if earlier.frames.last().map(EventFrame::last) != Some(after) {
                return Err(damaged(&numbered(EVENTS, segment.number), earlier.length));
            }
            by_segment.push(earlier.frames);
            after = segment.after;
        }
        let file = LogFile::repair(
            disk,
            &numbered(EVENTS, newest.number),
            contents.length as u64,
            &contents.last_commit,
        )?;
        log.file = Some((file, 0));
        let changes =
            by_segment.into_iter().rev().flatten().flat_map(|frame| frame.changes).collect();
        Ok((log, EventFrame { after, changes, ..EventFrame::default() }))
    }

    /// Where the last frame ends.
    pub fn end(&self) -> &EventFrame {
        &self.end
    }

    fn note(&mut self, frame: &EventFrame) {
        for change in &frame.changes {
            let member = || (change.fence.clone(), change.id.clone());
            if matches!(change.kind(), CrossingKind::ENTER_DUE | CrossingKind::LEAVE_DUE) {
                self.changes += 1;
                self.waiting.insert(member(), (self.changes, change.clone()));
            } else if !self.waiting.is_empty() {
                self.waiting.remove(&member());
            }
        }
        self.end = EventFrame {
            stage: frame.stage,
            clock: frame.clock,
            after: frame.last(),
            changes: Vec::new(),
        };
    }

    fn waiting_in_order(&self) -> impl Iterator<Item = &FenceEvent> {
        let mut all = Vec::from_iter(self.waiting.values());
        all.sort_unstable_by_key(|own| own.0);
        all.into_iter().map(|own| &own.1)
    }

    /// The changes that wait out their dwell, as the engine takes them.
    pub fn waiting(&self) -> Crossings {
        let mut all = Crossings::default();
        for change in self.waiting_in_order() {
            let names = [&change.fence, &change.id].map(|name| all.arena.add(name.as_bytes()));
            all.rows.push(CrossingRow::unreported(change.kind(), names, change.time()));
        }
        all
    }

    /// Puts a frame on disk, in a new file once one has grown by `segment_bytes`. After a failure, the same frame or
    /// a longer one may be tried again.
    pub fn append(&mut self, frame: &EventFrame, segment_bytes: u64) -> io::Result<()> {
        self.unsynced_folder.iter().try_for_each(|folder| sync_last_log(folder))?;
        let (mut file, start) = match self.file.take() {
            Some((file, start)) if file.len() - start < segment_bytes.max(start) => (file, start),
            mut full => self
                .start_segment(full.as_mut().map(|own| &mut own.0))
                .inspect_err(|_| self.file = full)?,
        };
        let appended = file.append(&framed(frame));
        self.file = Some((file, start));
        appended
            .map_err(|(AppendError::NotWritten(cause) | AppendError::DiskFailed(cause))| cause)?;
        self.note(frame);
        Ok(())
    }

    fn start_segment(&self, full: Option<&mut LogFile>) -> io::Result<(LogFile, u64)> {
        let bytes = full.map(|full| full.seal().map(|()| full.len())).transpose()?.unwrap_or(0);
        let number = self.files.segments().back().map_or(0, |last| last.number + 1);
        let first =
            EventFrame { changes: self.waiting_in_order().cloned().collect(), ..self.end.clone() };
        let file =
            LogFile::create_with(&*self.files.disk, &numbered(EVENTS, number), &framed(&first))?;
        let (mut segments, start) = (self.files.segments(), file.len());
        segments.back_mut().into_iter().for_each(|last| last.bytes = bytes);
        segments.push_back(Segment { number, after: first.after, bytes: 0 });
        Ok((file, start))
    }
}
