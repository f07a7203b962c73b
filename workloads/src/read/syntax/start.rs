//! What the start of a file shows, and what the rest is read by.

use super::cells::OwnedCells;
use super::format::Syntax;
use super::json::ColumnNames;

/// What the start of a file shows.
pub(crate) struct FileStart {
    pub syntax: Syntax,
    /// The bytes before the first record.
    pub skipped: usize,
    /// The columns' names, which are all empty without a header.
    pub keys: ColumnNames,
    pub has_header: bool,
    /// Whether cells have spaces around them that are not part of their values.
    pub padded: bool,
    /// Whether a GeoJSON file declares coordinates that are not longitude and latitude.
    pub projected: bool,
    /// The first records.
    pub sample: Vec<OwnedCells>,
}
