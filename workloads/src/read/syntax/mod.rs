//! From text to records of cells, whatever the format.

mod cells;
mod chunk;
mod chunks;
mod delimited;
mod format;
mod framer;
mod json;
mod start;

pub use cells::Cells;
pub(crate) use cells::OwnedCells;
pub(crate) use chunk::Chunk;
pub(crate) use chunks::Chunker;
pub use delimited::delimited_records;
pub(crate) use delimited::{record, whole_records};
pub(crate) use format::Syntax;
pub(crate) use framer::{JsonFramer, RECORD_SEPARATOR};
pub(crate) use json::{ColumnNames, collect_keys};
pub(crate) use start::FileStart;
