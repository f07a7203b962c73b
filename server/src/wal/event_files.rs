//! The files of the fences' events: reading them, removing the old ones, and the webhook's place in them.

use std::collections::VecDeque;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use serde::{Deserialize, Serialize};

use super::disk::Disk;
use super::files::{DELIVERED, EVENTS, damaged, format_of, numbered, numbers, read, write_whole};
use super::frame::{self, FRAME_HEADER};
use super::log_file::{HEADER_BYTES, read_mark};
use crate::fences::EventFrame;

/// One file. It opens with a frame of the changes that were waiting then.
#[derive(Clone, Copy)]
pub(super) struct Segment {
    pub number: u64,
    /// The number of the last event before it.
    pub after: u64,
    /// Once the next has started.
    pub bytes: u64,
}

/// What a file holds.
pub(super) struct SegmentContents {
    /// There is at least one.
    pub frames: Vec<EventFrame>,
    /// Where they end, and what they hold past the mark.
    pub length: usize,
    pub last_commit: Vec<u8>,
}

#[derive(Serialize, Deserialize)]
struct WebhookPlace {
    delivered: u64,
}

/// Shared by the thread that writes the events and the webhook.
pub(crate) struct EventFiles {
    pub(super) disk: Arc<dyn Disk>,
    segments: Mutex<VecDeque<Segment>>,
}

pub(super) fn read_segment(disk: &dyn Disk, number: u64) -> io::Result<SegmentContents> {
    let name = &numbered(EVENTS, number);
    let file = read(disk, name, u64::MAX)?;
    format_of(name, &file)?;
    let mark = read_mark(&file).ok_or_else(|| damaged(name, 0))?;
    let (mut rest, mut length, mut frames) =
        (&file[HEADER_BYTES..], HEADER_BYTES, Vec::<EventFrame>::new());
    while let Some(payload) = frame::next(&mut rest) {
        let follows =
            |next: &EventFrame| frames.last().is_none_or(|before| before.last() == next.after);
        frames.push(
            EventFrame::decode(payload).filter(follows).ok_or_else(|| damaged(name, length))?,
        );
        length = file.len() - rest.len();
    }
    if frames.is_empty() || length < mark || length < file.len() && !frame::is_torn(&file, length) {
        return Err(damaged(name, length));
    }
    Ok(SegmentContents { frames, length, last_commit: file[mark..length].to_vec() })
}

/// The numbers of the files, of which none may be missing between two others.
pub(super) fn segment_numbers(disk: &dyn Disk) -> io::Result<Vec<u64>> {
    let all = numbers(&disk.list()?, EVENTS);
    match all.windows(2).find(|pair| pair[0] + 1 != pair[1]) {
        Some(pair) => Err(io::Error::other(format!(
            "{} cannot be read: it is missing",
            numbered(EVENTS, pair[0] + 1)
        ))),
        None => Ok(all),
    }
}

pub(super) fn load_delivered(disk: &dyn Disk) -> io::Result<Option<u64>> {
    if !disk.list()?.iter().any(|name| name == DELIVERED) {
        return Ok(None);
    }
    let place = serde_json::from_slice::<WebhookPlace>(&read(disk, DELIVERED, 1 << 10)?);
    place
        .map(|place| Some(place.delivered))
        .map_err(|cause| io::Error::other(format!("{DELIVERED} is damaged: {cause}")))
}

pub(super) fn save_delivered(disk: &dyn Disk, delivered: u64) -> io::Result<()> {
    write_whole(disk, DELIVERED, |put| put(&serde_json::to_vec(&WebhookPlace { delivered })?))
        .map(drop)
}

impl EventFiles {
    /// Reads only the start of each file.
    pub(super) fn open(disk: Arc<dyn Disk>) -> io::Result<Self> {
        let segment = |number: u64| {
            let name = numbered(EVENTS, number);
            let start = read(&*disk, &name, 100)?;
            let head = start
                .get(HEADER_BYTES + FRAME_HEADER..)
                .and_then(|mut own| EventFrame::decode_head(&mut own));
            let (after, bytes) = head
                .map(|head| head.after)
                .zip(read_mark(&start))
                .ok_or_else(|| damaged(&name, 0))?;
            Ok(Segment { number, after, bytes: bytes as u64 })
        };
        let segments =
            segment_numbers(&*disk)?.into_iter().map(segment).collect::<io::Result<_>>()?;
        Ok(Self { disk, segments: Mutex::new(segments) })
    }

    pub(super) fn segments(&self) -> MutexGuard<'_, VecDeque<Segment>> {
        self.segments.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The number of the last event that is no longer on disk.
    pub fn dropped(&self) -> u64 {
        self.segments().front().map_or(0, |oldest| oldest.after)
    }

    /// The events of the file that has the one after this number. That one must have been published.
    pub fn read_after(&self, after: u64) -> io::Result<EventFrame> {
        let own = self.segments().iter().rfind(|segment| segment.after <= after).copied();
        let Segment { number, after, .. } =
            own.ok_or_else(|| io::Error::other("the event is no longer on disk"))?;
        let all =
            read_segment(&*self.disk, number)?.frames.into_iter().flat_map(|frame| frame.changes);
        Ok(EventFrame {
            after,
            changes: all.filter(|own| own.kind().is_event()).collect(),
            ..EventFrame::default()
        })
    }

    /// Removes the files that have only events up to `unkept`. It spares those with any after `delivered`, as long as
    /// they take no more than `most_bytes`.
    pub fn trim(&self, unkept: u64, delivered: u64, most_bytes: u64) -> io::Result<()> {
        let mut segments = self.segments();
        let spare = segments.iter().skip(1).take_while(|next| next.after <= unkept).count();
        let mut bytes: u64 = segments.iter().take(spare).map(|segment| segment.bytes).sum();
        for _ in 0..spare {
            if segments[1].after > delivered && bytes <= most_bytes {
                break;
            }
            // One at a time, so that a crash leaves no gap.
            self.disk.remove(&numbered(EVENTS, segments[0].number))?;
            bytes -= segments.pop_front().map_or(0, |oldest| oldest.bytes);
            self.disk.sync()?;
        }
        Ok(())
    }

    /// The last event that the webhook has delivered, if there has ever been one.
    pub fn delivered(&self) -> io::Result<Option<u64>> {
        load_delivered(&*self.disk)
    }

    pub fn set_delivered(&self, delivered: u64) -> io::Result<()> {
        save_delivered(&*self.disk, delivered)
    }
}
