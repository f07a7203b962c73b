//! From text to records of cells, whatever the format.

mod chunks;
mod delimited;
mod framer;
mod json;

use std::fmt::Debug;
use std::ops::{ControlFlow, Range};

pub(crate) use chunks::{Chunk, Chunker};
pub(crate) use delimited::{record, whole_records};
pub(crate) use framer::{JsonFramer, RECORD_SEPARATOR};
pub(crate) use json::{ColumnNames, collect_keys};

/// How a file's records are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Syntax {
    /// One record a line, with this byte between cells. A space stands for any run of blanks.
    Delimited(u8),
    /// One JSON object a line.
    JsonLines,
    /// JSON objects in an array, in a feature collection, or one after another.
    Json,
}

pub(super) type OwnedCells = Vec<Vec<u8>>;

/// What the start of a file shows.
pub(super) struct FileStart {
    pub syntax: Syntax,
    /// The bytes before the first record.
    pub skipped: usize,
    /// The columns' names, which are all empty without a header.
    pub keys: ColumnNames,
    pub has_header: bool,
    /// Whether cells have spaces around them that are not part of their values.
    pub padded: bool,
    /// Whether a GeoJSON file declares coordinates that are not longitude and latitude.
    pub projected: bool,
    /// The first records.
    pub sample: Vec<OwnedCells>,
}

/// The cells of one record.
pub(super) struct Cells<'a> {
    text: &'a [u8],
    /// Cells that had to be unescaped. A span past the end of `text` lies here.
    unescaped: Vec<u8>,
    spans: Vec<Range<usize>>,
    /// The line that the record starts on.
    pub line: u64,
    /// What is wrong with the way that the record is written.
    pub fault: Option<String>,
}

impl<'a> Cells<'a> {
    pub fn new(text: &'a [u8], line: u64) -> Self {
        Self { text, unescaped: Vec::new(), spans: Vec::new(), line, fault: None }
    }

    #[inline]
    fn clear(&mut self) {
        self.unescaped.clear();
        self.spans.clear();
        self.fault = None;
    }

    /// The span of what has been unescaped since there were `from` such bytes.
    fn unescaped_since(&self, from: usize) -> Range<usize> {
        self.text.len() + 1 + from..self.text.len() + 1 + self.unescaped.len()
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.spans.len()
    }

    /// A cell. One that the record lacks is empty.
    #[inline]
    pub fn get(&self, column: usize) -> &[u8] {
        let Some(span) = self.spans.get(column) else { return &[] };
        let offset = self.text.len() + 1;
        self.text
            .get(span.clone())
            .unwrap_or_else(|| &self.unescaped[span.start - offset..span.end - offset])
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.len()).map(|column| self.get(column))
    }

    #[inline]
    pub fn is_blank(&self) -> bool {
        self.fault.is_none() && self.iter().all(|cell| cell.trim_ascii().is_empty())
    }
}

impl Syntax {
    /// Calls `visit` with each record of the chunk that is not blank. JSON cells are in the order
    /// of `keys`.
    #[inline]
    pub fn records(
        self,
        chunk: &Chunk,
        keys: &ColumnNames,
        visit: impl FnMut(&Cells<'_>) -> ControlFlow<()>,
    ) {
        match self {
            Self::Delimited(delimiter) => {
                delimited::records(&chunk.text, chunk.line, delimiter, visit)
            }
            Self::JsonLines | Self::Json => json::records(chunk, keys, visit),
        }
    }
}
