//! The unit of parallel parsing.

use std::ops::Range;

use super::nested::JsonEnvelope;
use super::table::DecodedRows;
use crate::read::error::ReadError;

/// Whole records.
#[derive(Default)]
pub(crate) struct Chunk {
    pub text: Vec<u8>,
    /// The line that `text` starts on.
    pub line: u64,
    /// Where each JSON object is, unless there is one a line.
    pub objects: Option<Vec<Range<usize>>>,
    /// The envelopes of nested objects, each with the number of its first object.
    pub envelopes: Vec<(usize, JsonEnvelope)>,
    /// The records, if a decoder has split them.
    pub decoded: DecodedRows,
}

/// A file's chunks. Nothing follows an error.
pub(crate) type Chunks = Box<dyn Iterator<Item = Result<Chunk, ReadError>> + Send>;

/// The chunks that `next` gives, until it fails or has no more.
pub(crate) fn chunks_of(
    mut next: impl FnMut() -> Result<Option<Chunk>, ReadError> + Send + 'static,
) -> Chunks {
    let mut has_failed = false;
    let chunks = std::iter::from_fn(move || {
        let chunk = (!has_failed).then(&mut next)?;
        has_failed = chunk.is_err();
        chunk.transpose()
    });
    Box::new(chunks.fuse())
}
