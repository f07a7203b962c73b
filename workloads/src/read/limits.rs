//! The sizes past which a file is refused.

/// The longest line or JSON record, in bytes.
pub const MAX_RECORD_BYTES: usize = 16 << 20;
/// The deepest that JSON may nest.
pub const MAX_JSON_DEPTH: usize = 64;
/// The most columns, or distinct JSON keys, in a file.
pub const MAX_COLUMNS: usize = 16_384;
