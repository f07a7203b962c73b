//! gzip and zstd, told by their first bytes.

use std::io::{self, Cursor, ErrorKind, Read};

use flate2::read::MultiGzDecoder;

pub(crate) type ByteStream = Box<dyn Read + Send>;

/// The first four bytes, and the stream from its start.
pub(super) fn peek(mut stream: ByteStream) -> io::Result<(Vec<u8>, ByteStream)> {
    let mut start = Vec::new();
    stream.by_ref().take(4).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(stream))))
}

/// The stream without its compression, and the name of that.
pub(super) fn decompressed(stream: ByteStream) -> io::Result<(ByteStream, Option<&'static str>)> {
    let (start, stream) = peek(stream)?;
    let (decoder, name): (ByteStream, _) = match start[..] {
        [0x1F, 0x8B, ..] => (Box::new(MultiGzDecoder::new(stream)), "gzip"),
        // The second is a frame that is skipped, with which parallel compressors begin.
        [0x28, 0xB5, 0x2F, 0xFD] | [0x50..=0x5F, 0x2A, 0x4D, 0x18] => {
            (Box::new(zstd::Decoder::new(stream)?), "zstd")
        }
        _ => return Ok((stream, None)),
    };
    Ok((Box::new(Decoded(decoder, name)), Some(name)))
}

/// Puts an error down to the data, unless it comes from the system.
pub(super) fn blame_data(cause: io::Error, format: &str) -> io::Error {
    match cause.kind() {
        _ if cause.raw_os_error().is_some() => cause,
        ErrorKind::UnexpectedEof | ErrorKind::Interrupted => cause,
        _ => io::Error::new(ErrorKind::InvalidData, format!("cannot unpack the {format}: {cause}")),
    }
}

struct Decoded(ByteStream, &'static str);

impl Read for Decoded {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(|cause| blame_data(cause, self.1))
    }
}
