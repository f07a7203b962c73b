//! Writing answers and changes: as CSV, JSON Lines, GeoJSON or Parquet, to a file that appears
//! only when whole.

mod csv;
mod error;
mod format;
mod geometry;
pub mod json;
mod output;
mod parquet;
mod partial;
mod sink;
mod time;
mod write_behind;

pub use error::WriteError;
pub use format::{ANSWERS_HEADER, CHANGES_HEADER, Format, Style};
pub use output::PageWriter;
pub use sink::Sink;
pub use time::rfc3339;
