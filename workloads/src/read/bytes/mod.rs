//! From a path to a stream of bytes: standard input, pipes, archives, compression and UTF-16.

mod archive;
mod compression;
mod file;
mod source;

pub(crate) use file::FileReader;
pub(crate) use source::Source;

pub(crate) use compression::ByteStream;
