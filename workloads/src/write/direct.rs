//! Writing the bulk of a large file straight to the disk.
//!
//! The system's cache would need a fresh page for every 4 KB, and then work to write and drop it. That
//! takes the processor several times as long. Only Linux is asked.

use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread::JoinHandle;

/// The bytes of one write.
pub(super) const WRITE_BYTES: usize = 2 << 20;
/// Disks want a write's memory, offset and length to be multiples of their sector, which divides this.
const ALIGNMENT: usize = 4096;
/// One is being filled, and the others wait for the disk.
const BUFFERS: usize = 4;

/// Room for one write.
struct AlignedBuffer {
    /// Padding, and then the bytes.
    padded: Vec<u8>,
    start: usize,
}

impl AlignedBuffer {
    fn new() -> Self {
        let mut padded = Vec::<u8>::with_capacity(ALIGNMENT + WRITE_BYTES);
        let start = padded.as_ptr().addr().wrapping_neg() % ALIGNMENT;
        padded.resize(start, 0);
        Self { padded, start }
    }

    fn bytes(&self) -> &[u8] {
        &self.padded[self.start..]
    }
}

/// Appends to a file on a thread of its own.
pub(super) struct DirectWriter {
    open: AlignedBuffer,
    full: SyncSender<AlignedBuffer>,
    empty: Receiver<AlignedBuffer>,
    /// Until it has been joined.
    thread: Option<JoinHandle<io::Result<()>>>,
}

impl DirectWriter {
    /// None if the file system refuses. The file's length must be a multiple of [`WRITE_BYTES`].
    pub fn start(file: &File) -> io::Result<Option<Self>> {
        if set_direct(file, true).is_err() {
            return Ok(None);
        }
        let (file, (full, due), (done, empty)) =
            (file.try_clone()?, sync_channel(BUFFERS), sync_channel(BUFFERS));
        (1..BUFFERS).for_each(|_| drop(done.send(AlignedBuffer::new())));
        let write = move || {
            due.iter().try_for_each(|mut buffer: AlignedBuffer| {
                append(&file, buffer.bytes())?;
                buffer.padded.truncate(buffer.start);
                drop(done.send(buffer));
                Ok(())
            })
        };
        let thread = Some(std::thread::Builder::new().spawn(write)?);
        Ok(Some(Self { open: AlignedBuffer::new(), full, empty, thread }))
    }

    /// Takes some of `bytes`, and returns how many. An error may be that of an earlier write.
    pub fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.open.bytes().len() == WRITE_BYTES {
            let Ok(next) = self.empty.recv() else { return join(self.thread.take()).map(|()| 0) };
            // If the thread has failed, the next call hears why.
            drop(self.full.send(std::mem::replace(&mut self.open, next)));
        }
        let taken = bytes.len().min(WRITE_BYTES - self.open.bytes().len());
        self.open.padded.extend_from_slice(&bytes[..taken]);
        Ok(taken)
    }

    /// Writes the rest, and waits until all has been written.
    pub fn finish(self) -> io::Result<()> {
        drop(self.full.send(self.open));
        drop(self.full);
        join(self.thread)
    }
}

fn join(thread: Option<JoinHandle<io::Result<()>>>) -> io::Result<()> {
    let thread = thread.ok_or_else(|| io::Error::other("an earlier write has failed"))?;
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

/// Writes directly if it can, and otherwise through the cache. That is so for a file's end, and for a disk
/// with larger sectors.
fn append(mut file: &File, mut bytes: &[u8]) -> io::Result<()> {
    if bytes.len() == WRITE_BYTES {
        match file.write(bytes) {
            Ok(WRITE_BYTES) => return Ok(()),
            Ok(written) => bytes = &bytes[written..],
            Err(error)
                if matches!(error.kind(), ErrorKind::InvalidInput | ErrorKind::Interrupted) => {}
            Err(error) => return Err(error),
        }
    }
    set_direct(file, false)?;
    file.write_all(bytes)
}

#[cfg(target_os = "linux")]
fn set_direct(file: &File, is_direct: bool) -> io::Result<()> {
    let mut flags = rustix::fs::fcntl_getfl(file)?;
    flags.set(rustix::fs::OFlags::DIRECT, is_direct);
    Ok(rustix::fs::fcntl_setfl(file, flags)?)
}

#[cfg(not(target_os = "linux"))]
fn set_direct(_: &File, _: bool) -> io::Result<()> {
    Err(ErrorKind::Unsupported.into())
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn a_failed_write_is_reported_with_its_cause_however_much_follows_it() {
        for writes in [1, 2 * BUFFERS] {
            // Its folder is on a disk, where that of temporary files may be in memory.
            let read_only = File::open(std::env::current_exe().unwrap()).unwrap();
            let Some(mut writer) = DirectWriter::start(&read_only).unwrap() else { return };
            let bytes = vec![0; WRITE_BYTES];
            let outcome = (0..writes).try_for_each(|_| writer.write(&bytes).map(drop));
            let error = outcome.and_then(|()| writer.finish()).unwrap_err();
            assert_eq!(error.raw_os_error(), Some(rustix::io::Errno::BADF.raw_os_error()));
        }
    }
}
