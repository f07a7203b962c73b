//! Writing answers and changes: as CSV, JSON Lines or GeoJSON, to a file that appears only when whole.

mod csv;
mod error;
mod format;
pub mod json;
mod sink;
mod time;

pub(crate) use error::WriteError;
pub(crate) use format::{ANSWERS_HEADER, CHANGES_HEADER, Format, Style};
pub(crate) use sink::Sink;
pub(crate) use time::rfc3339;
