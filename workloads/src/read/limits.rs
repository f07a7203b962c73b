//! The sizes past which a file is refused.

/// The longest line or JSON record, in bytes.
pub const MAX_RECORD_BYTES: usize = 16 << 20;
/// The deepest that JSON or XML may nest.
pub const MAX_DEPTH: usize = 64;
/// The most columns, or distinct JSON keys, in a file.
pub const MAX_COLUMNS: usize = 16_384;
/// The most files that are tried in a zip archive, to find the one with positions.
pub const MAX_MEMBERS_TRIED: usize = 64;
/// How many times its size a compressed Parquet file may take in a temporary file.
pub const MAX_PARQUET_EXPANSION: u64 = 1000;
/// The most bytes of a Parquet file that are held for its footer, or for one page.
pub const MAX_PARQUET_BLOCK_BYTES: usize = 512 << 20;
