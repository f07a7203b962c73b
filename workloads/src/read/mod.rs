//! The one reader of position and query files.
//!
//! ```text
//! bytes ─► formats, syntax ─► roles ─► values ─► rows ─► order
//! zip,     CSV, JSON, GPX,    which    numbers,  flat    streamed, sorted,
//! gzip     Parquet, protobuf  column   times     batches merged or live
//! ```
//!
//! [`InputFile::open`] looks at the start of a file. Once [`reconcile`] has compared all the files,
//! [`InputFile::updates`] or [`InputFile::queries`] parses the rest on the thread pool.

mod agreement;
mod bytes;
mod columns;
mod error;
mod fields;
mod formats;
mod input_file;
mod limits;
mod options;
mod order;
mod plain;
mod positions;
mod queries;
mod roles;
mod row_key;
mod rows;
mod schema;
mod status;
mod syntax;
mod time_scan;
mod trial;
mod updates;
mod values;

pub use agreement::reconcile;
pub use columns::Columns;
pub use error::ReadError;
pub use fields::check_filter_names;
pub use formats::{MemoryTable, TableColumn};
pub use input_file::InputFile;
pub use options::{FieldChoice, Purpose, ReadOptions, TimeUnit};
pub use order::Cursor;
pub use queries::{Label, LabelledQueries};
pub use status::ReadStatus;
pub use syntax::{Cells, delimited_records};
pub use values::{TimeStyle, float_column, parse_polygon, parse_span, parse_time, parse_zone};
