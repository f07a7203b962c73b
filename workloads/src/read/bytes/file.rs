//! A file that is read more than once, and the temporary copy that makes one of a pipe.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::sync::{Arc, Mutex, PoisonError};

use crate::read::error::{ReadError, too_long};
use crate::read::limits::MAX_RECORD_BYTES;
use crate::read::status::ReadStatus;

/// One reading of a file. Each keeps its own offset, as an abandoned one may still be running.
#[derive(Clone)]
pub(crate) struct FileReader {
    file: Arc<Mutex<File>>,
    pub size: u64,
    pub offset: u64,
    /// Hears how far the reading has got.
    pub status: Option<Arc<ReadStatus>>,
}

impl FileReader {
    pub fn new(file: File) -> io::Result<Self> {
        let size = file.metadata()?.len();
        Ok(Self { file: Arc::new(Mutex::new(file)), size, offset: 0, status: None })
    }

    /// Reads `stream` to its end, into a temporary file.
    pub fn copy_of(mut stream: impl Read) -> Result<Self, ReadError> {
        let mut copy = tempfile::tempfile().map_err(ReadError::temporary)?;
        io::copy(&mut LongLineGuard(&mut stream, 0), &mut copy).map_err(|cause| {
            match cause.kind() {
                io::ErrorKind::InvalidData | io::ErrorKind::UnexpectedEof => ReadError::from(cause),
                _ => ReadError::temporary(cause),
            }
        })?;
        Ok(Self::new(copy)?)
    }
}

impl Read for FileReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.offset > i64::MAX as u64 {
            return Ok(0);
        }
        let mut file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        file.seek(SeekFrom::Start(self.offset))?;
        let length = file.read(buffer)?;
        self.offset += length as u64;
        self.status.iter().for_each(|status| status.set_read(self.offset));
        Ok(length)
    }
}

impl Seek for FileReader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let offset = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(change) => self.size.checked_add_signed(change),
            SeekFrom::Current(change) => self.offset.checked_add_signed(change),
        };
        self.offset = offset.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.offset)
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
