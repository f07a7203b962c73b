//! From chunks to records of cells, whatever the format.

mod cells;
mod chunk;
mod chunks;
mod delimited;
mod format;
mod framer;
mod json;
mod nested;
mod regular;
mod start;
mod table;

pub use cells::Cells;
pub(crate) use cells::{OwnedCells, same_cell};
pub(crate) use chunk::{Chunk, Chunks, chunks_of};
pub(crate) use chunks::Chunker;
pub use delimited::delimited_records;
pub(crate) use delimited::{count_lines, record, whole_records};
pub(crate) use format::Syntax;
pub(crate) use framer::{JsonFramer, RECORD_SEPARATOR};
pub(crate) use json::{ColumnNames, collect_keys};
pub(crate) use nested::NestedFramer;
pub(crate) use regular::{RegularRow, RegularRows};
pub(crate) use start::{FileStart, LEAST_SAMPLE_ROWS, MOST_SAMPLE_ROWS, sample_rows};
pub(crate) use table::ColumnValues;
