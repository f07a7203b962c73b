//! Telling a file's format from its first bytes, and reading it as chunks of records.

mod delimited;
mod foreign;
mod gpx;
mod gtfs_realtime;
mod json;
mod parquet;
mod record_file;
mod table;

pub(crate) use record_file::RecordFile;
pub use table::{MemoryTable, TableColumn};
