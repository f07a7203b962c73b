//! Writing answers and changes: as CSV, JSON Lines or GeoJSON, to a file that appears only when
//! whole.

mod csv;
mod error;
mod format;
pub mod json;
mod partial;
mod sink;
mod time;

pub use error::WriteError;
pub use format::{ANSWERS_HEADER, CHANGES_HEADER, Format, Style};
pub use sink::Sink;
pub use time::rfc3339;
