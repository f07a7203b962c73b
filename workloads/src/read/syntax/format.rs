//! The ways that a chunk holds its records.

use std::fmt::{Debug, Display};
use std::ops::ControlFlow;

use super::cells::Cells;
use super::chunk::Chunk;
use super::json::ColumnNames;
use super::{delimited, json};
use crate::read::error::ReadError;

/// How a file's records are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Syntax {
    /// One record a line, with this byte between cells. A space stands for any run of blanks.
    Delimited(u8),
    /// One JSON object a line.
    JsonLines,
    /// JSON objects in an array, in a feature collection, or one after another.
    Json,
    /// A decoder has split them. Messages count them by this word, such as `row`.
    Decoded(&'static str),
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
            Self::Decoded(_) => {
                chunk.decoded.records(Cells::new(&chunk.text, chunk.line), keys.names.len(), visit)
            }
        }
    }

    /// What messages count records by.
    pub fn unit(self) -> &'static str {
        if let Self::Decoded(unit) = self { unit } else { "line" }
    }

    pub fn is_json(self) -> bool {
        matches!(self, Self::JsonLines | Self::Json)
    }

    pub fn fault_at(self, line: u64, fault: impl Display) -> ReadError {
        ReadError::new(format_args!("{} {line}: {fault}", self.unit()))
    }
}
