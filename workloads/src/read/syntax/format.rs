//! The formats of text that hold records.

use std::fmt::Debug;
use std::ops::ControlFlow;

use super::cells::Cells;
use super::chunk::Chunk;
use super::json::ColumnNames;
use super::{delimited, json};

/// How a file's records are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Syntax {
    /// One record a line, with this byte between cells. A space stands for any run of blanks.
    Delimited(u8),
    /// One JSON object a line.
    JsonLines,
    /// JSON objects in an array, in a feature collection, or one after another.
    Json,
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
                delimited::delimited_records(&chunk.text, chunk.line, delimiter, visit)
            }
            Self::JsonLines | Self::Json => json::records(chunk, keys, visit),
        }
    }
}
