//! A table in memory, such as a data frame. Its rows count from 0.

use std::io::Write;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use jiff::Timestamp;
use jiff::tz::Offset;

use crate::read::columns::Role;
use crate::read::error::ReadError;
use crate::read::syntax::{
    Chunk, Chunks, ColumnNames, ColumnValues, FileStart, Syntax, chunks_of, sample_rows,
};
use crate::read::values::spell_float;

const ROWS_A_CHUNK: usize = 16_384;

/// One value for each row.
pub enum TableColumn {
    /// NaN where there is none.
    Floats(Vec<f64>),
    /// There is always one.
    Integers(Vec<i64>),
    /// Dates with their times of day.
    Times {
        /// Since 1970, or the least integer where there is none.
        nanoseconds: Vec<i64>,
        /// Otherwise they have no zone.
        is_utc: bool,
    },
    /// Empty where there is none.
    Texts {
        /// End to end.
        text: String,
        /// Where each ends.
        ends: Vec<usize>,
    },
}

/// Named columns of one length.
pub struct MemoryTable {
    /// What messages call it.
    pub name: String,
    /// Each with its name.
    pub columns: Vec<(String, TableColumn)>,
    /// Once this is set, reading fails.
    pub is_cancelled: Arc<AtomicBool>,
}

impl TableColumn {
    fn len(&self) -> usize {
        match self {
            Self::Floats(values) => values.len(),
            Self::Integers(values) | Self::Times { nanoseconds: values, .. } => values.len(),
            Self::Texts { ends, .. } => ends.len(),
        }
    }

    /// Whether each of its values is read as the digits of an integer.
    pub fn has_integers(&self) -> bool {
        match self {
            Self::Floats(values) => {
                values.iter().all(|own| own.is_nan() || own.fract() == 0.0 && own.abs() < 1e15)
            }
            other => matches!(other, Self::Integers(_)),
        }
    }

    fn spell(&self, row: usize, out: &mut Vec<u8>) {
        match self {
            Self::Floats(values) => spell_float(values[row], out),
            Self::Integers(values) => {
                out.extend_from_slice(itoa::Buffer::new().format(values[row]).as_bytes())
            }
            Self::Times { nanoseconds, is_utc } => {
                let time = Timestamp::from_nanosecond(nanoseconds[row].into())
                    .ok()
                    .filter(|_| nanoseconds[row] != i64::MIN);
                time.inspect(|&time| {
                    drop(write!(
                        out,
                        "{}{}",
                        Offset::UTC.to_datetime(time),
                        if *is_utc { "Z" } else { "" }
                    ))
                });
            }
            Self::Texts { text, ends } => out.extend_from_slice(
                &text.as_bytes()[row.checked_sub(1).map_or(0, |before| ends[before])..ends[row]],
            ),
        }
    }

    fn values(&self, rows: Range<usize>, is_numeric: bool, text: &mut Vec<u8>) -> ColumnValues {
        if let (Self::Floats(values), true) = (self, is_numeric) {
            return ColumnValues::Numbers(values[rows].to_vec());
        }
        let span = |row: usize| {
            let start = text.len() as u32;
            self.spell(row, text);
            start..text.len() as u32
        };
        ColumnValues::Text(rows.map(span).collect())
    }
}

impl MemoryTable {
    fn len(&self) -> usize {
        self.columns.iter().map(|column| column.1.len()).min().unwrap_or(0)
    }

    /// With these columns, and whether each is wanted only as a number.
    fn chunk(
        &self,
        rows: Range<usize>,
        columns: impl Iterator<Item = (usize, bool)>,
    ) -> Result<Chunk, ReadError> {
        let mut chunk = Chunk { line: rows.start as u64, ..Chunk::default() };
        chunk.decoded.len = rows.len();
        for (column, is_numeric) in columns {
            chunk.decoded.columns.push((
                column,
                self.columns[column].1.values(rows.clone(), is_numeric, &mut chunk.text),
            ));
        }
        // Spans of the text are 32 bits wide.
        u32::try_from(chunk.text.len())
            .map(|_| chunk)
            .map_err(|_| ReadError::new("its rows are too wide"))
    }

    pub(super) fn start(&self) -> Result<FileStart, ReadError> {
        let (mut keys, all) = (ColumnNames::default(), 0..self.columns.len());
        keys.names = self.columns.iter().map(|column| column.0.clone()).collect();
        keys.text_columns = all
            .clone()
            .filter(|&column| matches!(self.columns[column].1, TableColumn::Texts { .. }))
            .collect();
        let first = self
            .chunk(0..self.len().min(sample_rows(all.len())), all.map(|column| (column, false)))?;
        Ok(FileStart::new("a table", Syntax::Decoded("row"), keys, &first))
    }

    /// With only the `needed` columns.
    pub(super) fn chunks(self: &Arc<Self>, needed: &[(Role, usize)]) -> Chunks {
        let wanted = Vec::from_iter((0..self.columns.len()).filter_map(|column| {
            let mut roles = needed.iter().filter(|need| need.1 == column).peekable();
            roles.peek().is_some().then(|| (column, roles.all(|need| need.0.is_number())))
        }));
        let (table, mut starts) = (Arc::clone(self), (0..self.len()).step_by(ROWS_A_CHUNK));
        chunks_of(move || {
            if table.is_cancelled.load(Ordering::Relaxed) {
                return Err(ReadError::new("the reading was cancelled"));
            }
            starts
                .next()
                .map(|start| {
                    table
                        .chunk(start..table.len().min(start + ROWS_A_CHUNK), wanted.iter().copied())
                })
                .transpose()
        })
    }
}
