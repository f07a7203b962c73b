//! The unit of parallel parsing.

use std::ops::Range;

/// Whole records.
#[derive(Default)]
pub(crate) struct Chunk {
    pub text: Vec<u8>,
    /// The line that `text` starts on.
    pub line: u64,
    /// Where each JSON object is, unless there is one a line.
    pub objects: Option<Vec<Range<usize>>>,
}
