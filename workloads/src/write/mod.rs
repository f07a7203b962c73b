//! Writing answers and changes: as CSV, JSON Lines, GeoJSON or Parquet, to a file that appears
//! only when whole.

mod answer_page;
mod csv;
mod decimal;
mod details;
mod direct;
mod error;
mod format;
mod geometry;
pub mod json;
mod output;
mod parquet;
mod partial;
mod plain_rows;
mod sink;
mod time;
mod write_behind;

pub use answer_page::AnswerPage;
pub use decimal::{DECIMAL_ROOM, DECIMALS_A_RUN, DecimalRun};
pub use details::{DetailColumns, put_json_fields, put_json_member};
pub use error::WriteError;
pub use format::{Format, OutputRows, Style};
pub use output::PageWriter;
pub use sink::Sink;
pub use time::{TimeSpelling, rfc3339};
