//! Taking the fences' events along, in a backup or a restore.

use std::io;

use super::disk::Disk;
use super::event_files::{load_delivered, read_segment, save_delivered, segment_numbers};
use super::files::{EVENTS, numbered};
use super::frame;
use super::log_file::LogFile;

/// The first process's files of events.
#[derive(Default)]
pub(super) struct CopiedEvents {
    /// The frames of each.
    segments: Vec<Vec<u8>>,
    /// The stage and the number at which they end.
    pub end: (u64, u64),
    delivered: Option<u64>,
}

impl CopiedEvents {
    /// Up to and including the stage `until`.
    pub fn read(disk: &dyn Disk, until: u64) -> io::Result<Self> {
        let (mut copied, numbers) =
            (Self { delivered: load_delivered(disk)?, ..Self::default() }, segment_numbers(disk)?);
        for &number in &numbers {
            let mut frames = Vec::new();
            for own in
                read_segment(disk, number)?.frames.iter().take_while(|own| own.stage <= until)
            {
                frame::put(&mut frames, |out| own.encode(out));
                copied.end = (own.stage, own.last());
            }
            copied.segments.extend((!frames.is_empty()).then_some(frames));
        }
        (numbers.is_empty() == copied.segments.is_empty())
            .then_some(copied)
            .ok_or_else(|| io::Error::other("its events are all later than the other folders"))
    }

    pub fn write(&self, disk: &dyn Disk) -> io::Result<()> {
        for (number, frames) in (0..).zip(&self.segments) {
            LogFile::create_with(disk, &numbered(EVENTS, number), frames)?;
        }
        self.delivered.map_or(Ok(()), |delivered| save_delivered(disk, delivered.min(self.end.1)))
    }
}
