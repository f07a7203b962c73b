//! A first pass over a file's times alone.
//!
//! An answer cannot be taken back, so whether the file is in time order must be known before the
//! first is printed. The same pass settles whether days or months come first.

use std::ops::ControlFlow;

use nearflow_model::EventTime;

use super::options::Purpose;
use super::schema::Schema;
use super::syntax::Chunk;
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
}

impl TimeScan {
    pub fn of(schema: &Schema, mut chunk: Chunk) -> Self {
        let decoded = chunk.decoded.len;
        chunk.decoded.drop_repeats();
        let is_last = schema.options.purpose == Purpose::Queries;
        let (mut time_scan, mut previous) = (Self::default(), None::<Vec<u8>>);
        time_scan.records = (decoded - chunk.decoded.len) as u64;
        schema.records(&chunk, |cells| {
            time_scan.records += 1;
            let text = schema.time_text(cells);
            if previous.as_deref() != Some(&*text) {
                let time = match schema.time_parser.read(&text) {
                    _ if text.is_empty() => {
                        Some(if is_last { EventTime::END } else { EventTime::START })
                    }
                    Ok(reading) => {
                        time_scan.proves = time_scan.proves.or(reading.proves);
                        Some(reading.time)
                    }
                    Err(fault) => {
                        time_scan.is_ambiguous |= fault == TimeFault::Ambiguous;
                        None
                    }
                };
                time_scan =
                    time_scan.then(Self { ends: time.map(|time| (time, time)), ..Self::default() });
                (*text).clone_into(previous.get_or_insert_default());
            }
            ControlFlow::Continue(())
        });
        time_scan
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
        }
    }
}
