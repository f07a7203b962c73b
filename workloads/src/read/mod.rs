//! The one reader of position and query files.
//!
//! ```text
//! bytes ─► syntax ─► roles ─► values ─► rows ─► order
//! gzip,    CSV or    which    numbers,  flat    streamed, sorted,
//! UTF-16   JSON      column   times     batches merged or live
//! ```
//!
//! [`InputFile::open`] looks at the start of a file. Once the space is settled between all files,
//! [`InputFile::updates`] or [`InputFile::queries`] parses the rest on the thread pool.

mod bytes;
mod columns;
mod error;
mod input_file;
mod limits;
mod options;
mod order;
mod queries;
mod roles;
mod rows;
mod sniff;
mod status;
mod syntax;
mod time_scan;
mod updates;
mod values;

pub use columns::Columns;
pub use error::ReadError;
pub use input_file::InputFile;
pub use options::{Purpose, ReadOptions, TimeUnit};
pub use order::Cursor;
pub use queries::{Label, LabelledQueries};
pub use status::ReadStatus;
pub use syntax::{Cells, delimited_records};
pub use values::{TimeStyle, parse_span, parse_time, parse_zone};
