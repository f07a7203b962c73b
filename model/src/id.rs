//! Ids and kinds outside a batch.

use compact_str::CompactString;

/// An id or a kind that owns its text.
pub type Id = CompactString;
