//! Progress and warnings, gathered while a file is read.

use std::fmt::Debug;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};

use nearflow_model::{ANTIMERIDIAN_ADVICE, EventTime};

use super::error::ReadError;
use crate::write::rfc3339;

/// Rows that were read, but that the user should hear of.
#[derive(Clone, Debug, Default)]
pub(super) struct WarningCounts {
    pub unplaced: u64,
    pub untimed: u64,
    pub bad: u64,
    pub first_bad: Option<ReadError>,
    pub legacy_text: u64,
    pub grouped_digits: u64,
    pub clock_changes: u64,
    pub late: u64,
    pub long_edges: u64,
    /// The rows that leap ahead of the others, and the time of the first.
    pub far_ahead: u64,
    first_far_ahead: Option<EventTime>,
}

impl WarningCounts {
    pub fn add_far_ahead(&mut self, rows: u64, time: EventTime) {
        self.far_ahead += rows;
        self.first_far_ahead.get_or_insert(time);
    }
}

/// What there is to say about one file. It can be read while the file is.
#[derive(Debug, Default)]
pub struct ReadStatus {
    file: String,
    size: Option<u64>,
    read: AtomicU64,
    needs_scan: AtomicBool,
    warning_counts: Mutex<WarningCounts>,
}

impl ReadStatus {
    pub(super) fn new(file: String, size: Option<u64>) -> Self {
        Self { file, size, ..Self::default() }
    }

    /// The file's name, as messages give it.
    pub fn file(&self) -> &str {
        &self.file
    }

    /// The bytes read in the current pass, and the file's size unless it is a stream.
    pub fn progress(&self) -> (u64, Option<u64>) {
        (self.read.load(Ordering::Relaxed), self.size)
    }

    pub(super) fn set_read(&self, bytes: u64) {
        self.read.store(bytes, Ordering::Relaxed);
    }

    /// Whether the reading has stopped because the file's [order was presumed](super::InputFile::presume_order), wrongly.
    pub fn needs_scan(&self) -> bool {
        self.needs_scan.load(Ordering::Relaxed)
    }

    /// Notes that, and returns the error to stop with.
    pub(super) fn ask_for_scan(&self) -> ReadError {
        self.needs_scan.store(true, Ordering::Relaxed);
        ReadError::new("its later times are out of order or in another form").of(&self.file)
    }

    pub(super) fn add(&self, more: WarningCounts) {
        let mut all = self.warning_counts.lock().unwrap_or_else(PoisonError::into_inner);
        all.unplaced += more.unplaced;
        all.untimed += more.untimed;
        all.bad += more.bad;
        all.first_bad = all.first_bad.take().or(more.first_bad);
        all.legacy_text += more.legacy_text;
        all.grouped_digits += more.grouped_digits;
        all.clock_changes += more.clock_changes;
        all.late += more.late;
        all.long_edges += more.long_edges;
        more.first_far_ahead.into_iter().for_each(|time| all.add_far_ahead(more.far_ahead, time));
    }

    /// One line for each kind of odd row so far.
    pub fn warnings(&self) -> Vec<String> {
        let all = self.warning_counts.lock().unwrap_or_else(PoisonError::into_inner);
        let first_bad = all.first_bad.as_ref().map(ToString::to_string).unwrap_or_default();
        let first_far_ahead =
            all.first_far_ahead.and_then(rfc3339).unwrap_or("a time past 9999".to_owned());
        let kinds = [
            (all.unplaced, "row", "skipped for having no position".to_owned()),
            (all.bad, "bad row", format!("skipped; the first is at {first_bad}")),
            (all.untimed, "row", "without a time, taken to hold from the start".to_owned()),
            (all.legacy_text, "value", "not in UTF-8, read as Windows-1252".to_owned()),
            (
                all.grouped_digits,
                "field value",
                "with digits in groups of three, read as text; a number has no separators"
                    .to_owned(),
            ),
            (
                all.clock_changes,
                "time",
                "in a change of the clocks, read with the offset before it".to_owned(),
            ),
            (all.long_edges, "polygon", format!("with {ANTIMERIDIAN_ADVICE}")),
            (all.late, "row", "arrived late; --lateness waits longer".to_owned()),
            (
                all.far_ahead,
                "row",
                format!(
                    "dated more than a day ahead of the others, the first at {first_far_ahead}"
                ),
            ),
        ];
        let line = |(count, noun, what): (u64, &str, String)| {
            format!("{}: {count} {noun}{} {what}", self.file, if count == 1 { "" } else { "s" })
        };
        kinds.into_iter().filter(|kind| kind.0 > 0).map(line).collect()
    }
}
