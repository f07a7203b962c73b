//! A first pass over a file's times alone.
//!
//! An answer cannot be taken back, so whether the file is in time order must be known before the
//! first is printed. The same pass settles whether days or months come first. A run that can start
//! again may stop the pass early, and presume that the rest is like the start.

use std::ops::ControlFlow;

use nearflow_model::EventTime;

use super::options::Purpose;
use super::schema::Schema;
use super::syntax::{Cells, Chunk, RegularRow, same_cell};
use super::values::{DateOrder, TimeFault};

/// What some records' times show. Bad rows are left for the pass that reads them.
#[derive(Clone, Copy, Default)]
pub(super) struct TimeScan {
    pub records: u64,
    /// The first and the last time.
    ends: Option<(EventTime, EventTime)>,
    pub is_unsorted: bool,
    /// Whether some date depends on an order that is not known.
    pub is_ambiguous: bool,
    pub proves: Option<DateOrder>,
    /// Whether it stopped early, and the rest is presumed to be in order.
    pub is_presumed: bool,
}

impl TimeScan {
    pub fn of(schema: &Schema, mut chunk: Chunk) -> Self {
        let decoded = chunk.decoded.len;
        chunk.decoded.drop_repeats();
        let records = (decoded - chunk.decoded.len) as u64;
        let mut scanner =
            TimeScanner { schema, scan: Self { records, ..Self::default() }, previous: None };
        let visit = |scanner: &mut TimeScanner<'_>, cells: &Cells<'_>| {
            scanner.note(&schema.time_text(cells));
            ControlFlow::Continue(())
        };
        let try_row = |scanner: &mut TimeScanner<'_>, row: RegularRow<'_>| {
            let text = schema.joined_time(|column| row.get(column));
            (!text.is_empty()).then(|| scanner.note(&text)).is_some()
        };
        let try_repeat = |scanner: &mut TimeScanner<'_>, _: RegularRow<'_>| {
            scanner.scan.records += u64::from(scanner.previous.is_some());
            scanner.previous.is_some()
        };
        match schema.regular_rows(&chunk) {
            Some(rows) if schema.has_one_time(&rows) => {
                schema.regular_records(&rows, &mut scanner, try_repeat, visit)
            }
            Some(rows) => schema.regular_records(&rows, &mut scanner, try_row, visit),
            None => schema.records(&chunk, |cells| visit(&mut scanner, cells)),
        }
        scanner.scan
    }

    /// These records followed by `later` ones.
    pub fn then(self, later: Self) -> Self {
        let both = self.ends.zip(later.ends);
        Self {
            records: self.records + later.records,
            ends: both.map(|(own, later)| (own.0, later.1)).or(self.ends).or(later.ends),
            is_unsorted: self.is_unsorted
                || later.is_unsorted
                || both.is_some_and(|(own, later)| own.1 > later.0),
            is_ambiguous: self.is_ambiguous || later.is_ambiguous,
            proves: self.proves.or(later.proves),
            is_presumed: false,
        }
    }
}

/// Hears the time of each of a chunk's records.
struct TimeScanner<'a> {
    schema: &'a Schema,
    scan: TimeScan,
    previous: Option<Vec<u8>>,
}

impl TimeScanner<'_> {
    #[inline(always)]
    fn note(&mut self, text: &[u8]) {
        self.scan.records += 1;
        if !self.previous.as_ref().is_some_and(|previous| same_cell(previous, text)) {
            self.note_new(text);
        }
    }

    fn note_new(&mut self, text: &[u8]) {
        let Self { schema, scan, previous } = self;
        let is_last = schema.options.purpose == Purpose::Queries;
        let time = match schema.time_parser.read(text) {
            _ if text.is_empty() => Some(if is_last { EventTime::END } else { EventTime::START }),
            Ok(reading) => {
                scan.proves = scan.proves.or(reading.proves);
                Some(reading.time)
            }
            Err(fault) => {
                scan.is_ambiguous |= fault == TimeFault::Ambiguous;
                None
            }
        };
        *scan = scan.then(TimeScan { ends: time.map(|time| (time, time)), ..TimeScan::default() });
        text.clone_into(previous.get_or_insert_default());
    }
}
