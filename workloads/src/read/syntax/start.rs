//! What the start of a file shows, and what the rest is read by.

use std::ops::ControlFlow;

use nearflow_spatial::Space;

use super::cells::{Cells, OwnedCells};
use super::chunk::Chunk;
use super::format::Syntax;
use super::json::ColumnNames;
use crate::read::columns::Role;
use crate::read::error::ReadError;

/// A sample has at least this many rows, if the file's start does.
pub(crate) const LEAST_SAMPLE_ROWS: usize = 200;
/// It goes on to this many, unless they are very wide.
pub(crate) const MOST_SAMPLE_ROWS: usize = 5000;
const MOST_SAMPLE_CELLS: usize = 100_000;

/// How many rows of this width are sampled.
pub(crate) fn sample_rows(width: usize) -> usize {
    (MOST_SAMPLE_CELLS / width.max(1)).clamp(LEAST_SAMPLE_ROWS, MOST_SAMPLE_ROWS)
}

/// The first records of a file, and the line of each.
#[derive(Default)]
pub(crate) struct SampledRows {
    pub rows: Vec<OwnedCells>,
    pub lines: Vec<u64>,
    /// The first record that was passed over for the way that it is written.
    pub first_fault: Option<ReadError>,
}

/// What the start of a file shows.
pub(crate) struct FileStart {
    /// The format, as a user would name it.
    pub format: String,
    pub syntax: Syntax,
    /// The bytes before the first record.
    pub skipped: usize,
    /// Where the records are, if they are nested in JSON documents.
    pub records_path: Option<String>,
    /// The columns' names, which are all empty without a header.
    pub keys: ColumnNames,
    pub has_header: bool,
    /// Whether cells have spaces around them that are not part of their values.
    pub padded: bool,
    /// The roles that the format itself gives to keys. A role's second key serves where its first
    /// is empty.
    pub declared: Vec<(Role, String)>,
    /// The space of the declared position, if the format says.
    pub space: Option<Space>,
    pub sample: SampledRows,
    /// What the user should be warned of.
    pub suspicion: Option<String>,
}

impl FileStart {
    /// With a sample from the `first` chunk.
    pub fn new(format: &str, syntax: Syntax, keys: ColumnNames, first: &Chunk) -> Self {
        let mut sample = SampledRows::default();
        let most = sample_rows(keys.names.len());
        let is_comment_or_header = |cells: &Cells<'_>| {
            let mut named = cells.iter().zip(&keys.names).skip(1).peekable();
            cells.get(0).starts_with(b"#") && cells.len() != keys.names.len()
                || named.peek().is_some()
                    && named.all(|(cell, name)| cell.trim_ascii() == name.as_bytes())
                    && !cells.get(1).is_empty()
        };
        syntax.records(first, &keys, |cells| {
            if let Some(fault) = &cells.fault {
                sample.first_fault.get_or_insert_with(|| syntax.fault_at(cells.line, fault));
            } else if !matches!(syntax, Syntax::Delimited(_)) || !is_comment_or_header(cells) {
                let columns = 0..cells.len().min(keys.names.len() + 1);
                sample
                    .rows
                    .push(columns.map(|column| cells.spelled(column).into_owned()).collect());
                sample.lines.push(cells.line);
            }
            if sample.rows.len() < most {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        });
        Self {
            format: format.to_owned(),
            syntax,
            skipped: 0,
            records_path: None,
            keys,
            has_header: true,
            padded: false,
            declared: Vec::new(),
            space: None,
            sample,
            suspicion: None,
        }
    }

    /// The sample, to be parsed as the file would be.
    pub fn sample_chunk(&self) -> Chunk {
        let mut chunk = Chunk::default();
        for (row, &line) in self.sample.rows.iter().zip(&self.sample.lines) {
            let cell = |column: usize| row.get(column).map_or(&[][..], Vec::as_slice);
            chunk.decoded.push(&mut chunk.text, line, (0..self.keys.names.len()).map(cell));
        }
        chunk
    }

    /// A column as `--columns` would name it.
    pub fn spelled(&self, column: usize) -> String {
        let name = &self.keys.names[column];
        let is_plain =
            !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || "_.-/".contains(c));
        let is_unique = self.keys.names.iter().filter(|other| *other == name).count() == 1;
        if is_plain && is_unique && name.parse::<usize>().is_err() {
            name.clone()
        } else {
            (column + 1).to_string()
        }
    }

    /// A column as messages list it.
    pub fn quoted(&self, column: usize) -> String {
        match self.keys.names[column].as_str() {
            "" => format!("column {}", column + 1),
            name => format!("{:?}", name.chars().take(40).collect::<String>()),
        }
    }
}
