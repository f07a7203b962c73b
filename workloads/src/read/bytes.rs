//! From a path to a stream of text: standard input, pipes, gzip and UTF-16.

use std::fs::File;
use std::io::{self, Cursor, Read, Seek, SeekFrom};
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;

use super::error::{ReadError, too_long};
use super::limits::MAX_RECORD_BYTES;
use super::status::ReadStatus;

pub(super) type ByteStream = Box<dyn Read + Send>;

/// What other kinds of file start with, so that they can be refused by name.
const FOREIGN: [(&[u8], &str); 9] = [
    (b"PK\x03\x04", "a zip archive or a spreadsheet; unpack it, or save it as CSV"),
    (b"\xD0\xCF\x11\xE0", "a spreadsheet; save it as CSV"),
    (b"PAR1", "Parquet; convert it to CSV"),
    (b"\x28\xB5\x2F\xFD", "compressed with zstd; unpack it"),
    (b"\xFD7zX", "compressed with xz; unpack it"),
    (b"BZh9", "compressed with bzip2; unpack it"),
    (b"\0\0\x27\x0A", "a shapefile; convert it to GeoJSON or CSV"),
    (b"\xFF\xFE\0\0", "UTF-32; save it as UTF-8"),
    (b"\0\0\xFE\xFF", "UTF-32; save it as UTF-8"),
];

/// Where a file's bytes come from.
pub(super) struct Source {
    /// None for standard input, which can be read only once.
    file: Option<Arc<Mutex<File>>>,
    pub status: Arc<ReadStatus>,
}

impl Source {
    pub fn open(path: &Path) -> Result<Self, ReadError> {
        if path == Path::new("-") {
            let status = Arc::new(ReadStatus::new("standard input".to_owned(), None));
            return Ok(Self { file: None, status });
        }
        let mut file = File::open(path)?;
        let about = file.metadata()?;
        if about.is_dir() {
            return Err(ReadError::new("this is a folder, not a file"));
        }
        if !about.is_file() {
            // A pipe is a file to its user, and a file is read more than once.
            let mut copy = tempfile::tempfile().map_err(ReadError::temporary)?;
            io::copy(&mut LongLineGuard(&mut file, 0), &mut copy).map_err(|cause| {
                match cause.kind() {
                    io::ErrorKind::InvalidData => ReadError::from(cause),
                    _ => ReadError::temporary(cause),
                }
            })?;
            file = copy;
        }
        let status =
            Arc::new(ReadStatus::new(path.display().to_string(), Some(file.metadata()?.len())));
        Ok(Self { file: Some(Arc::new(Mutex::new(file))), status })
    }

    pub fn is_live(&self) -> bool {
        self.file.is_none()
    }

    /// The text from its start, and whether it is known to be Unicode.
    pub fn text(&self) -> Result<(ByteStream, bool), ReadError> {
        let raw: ByteStream = match &self.file {
            Some(file) => Box::new(Pass {
                file: Arc::clone(file),
                offset: 0,
                status: Arc::clone(&self.status),
            }),
            None => Box::new(io::stdin()),
        };
        let (mut start, mut stream) = peek(raw)?;
        if start.starts_with(b"\x1F\x8B") {
            (start, stream) =
                peek(Box::new(MultiGzDecoder::new(Cursor::new(start).chain(stream))))?;
        }
        if let Some((_, what)) = FOREIGN.iter().find(|(magic, _)| start.starts_with(magic)) {
            return Err(ReadError::new(format_args!("this file is {what}")));
        }
        let (utf16, mark) = match start[..] {
            [0xEF, 0xBB, 0xBF, ..] => (None, 3),
            [0xFF, 0xFE, ..] => (Some(UTF_16LE), 2),
            [0xFE, 0xFF, ..] => (Some(UTF_16BE), 2),
            [1..=255, 0, 1..=255, 0] => (Some(UTF_16LE), 0),
            [0, 1..=255, 0, 1..=255] => (Some(UTF_16BE), 0),
            _ => (None, 0),
        };
        let stream = Cursor::new(start.split_off(mark)).chain(stream);
        Ok(match utf16 {
            Some(_) => {
                (Box::new(DecodeReaderBytesBuilder::new().encoding(utf16).build(stream)), true)
            }
            None => (Box::new(stream), mark > 0),
        })
    }
}

fn peek(mut stream: ByteStream) -> io::Result<(Vec<u8>, ByteStream)> {
    let mut start = Vec::new();
    stream.by_ref().take(4).read_to_end(&mut start)?;
    Ok((start, stream))
}

/// One reading of a file. Each keeps its own offset, as an abandoned one may still be running.
struct Pass {
    file: Arc<Mutex<File>>,
    offset: u64,
    status: Arc<ReadStatus>,
}

impl Read for Pass {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        file.seek(SeekFrom::Start(self.offset))?;
        let length = file.read(buffer)?;
        self.offset += length as u64;
        self.status.set_read(self.offset);
        Ok(length)
    }
}

/// Stops the copying of a device such as `/dev/zero`, which would fill the disk. Any text, even
/// compressed, has a line end or a brace now and then.
struct LongLineGuard<R>(R, usize);

impl<R: Read> Read for LongLineGuard<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.0.read(buffer)?;
        let is_broken = memchr::memchr3(b'\n', b'\r', b'}', &buffer[..length]).is_some();
        self.1 = if is_broken { 0 } else { self.1 + length };
        if self.1 > 2 * MAX_RECORD_BYTES {
            return Err(io::Error::new(io::ErrorKind::InvalidData, too_long()));
        }
        Ok(length)
    }
}
