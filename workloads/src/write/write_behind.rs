//! Sending a large file to the disk while it is still being written, so that the sync at its end is short.
//!
//! Past its first step, it goes there directly. Where it cannot, each step is synced and then gives its pages
//! of the system's cache to the next, which is faster than taking fresh ones and pushes no other file out.

use std::fs::File;
use std::io::{self, Write};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::JoinHandle;

use super::direct::{DirectWriter, WRITE_BYTES};

/// The bytes between two syncs. A smaller file needs no thread, and stays in the cache.
const STEP: u64 = 16 * WRITE_BYTES as u64;

#[derive(Default)]
pub(super) struct WriteBehind {
    /// Through the cache.
    written: u64,
    direct: Option<DirectWriter>,
    /// Takes the length that has been written.
    syncer: Option<(SyncSender<u64>, JoinHandle<io::Result<()>>)>,
}

impl WriteBehind {
    /// Appends some of `bytes` to `file`, and returns how many.
    pub fn write(&mut self, mut file: &File, bytes: &[u8]) -> io::Result<usize> {
        if let Some(direct) = &mut self.direct {
            return direct.write(bytes);
        }
        let room = (STEP - self.written % STEP) as usize;
        let written = file.write(&bytes[..bytes.len().min(room)])?;
        self.written += written as u64;
        if written == room {
            self.end_step(file)?;
        }
        Ok(written)
    }

    fn end_step(&mut self, file: &File) -> io::Result<()> {
        if self.syncer.is_none() {
            self.direct = DirectWriter::start(file)?;
            let (file, (lengths, due)) = (file.try_clone()?, sync_channel(1));
            let sync = move || due.iter().try_for_each(|length| sync_and_release(&file, length));
            self.syncer = Some((lengths, std::thread::Builder::new().spawn(sync)?));
        }
        // While the disk is busy, this length is left to a later sync.
        self.syncer.iter().for_each(|(lengths, _)| _ = lengths.try_send(self.written));
        Ok(())
    }

    /// Must come before the last sync, as the system reports a failure to write only once.
    pub fn finish(self) -> io::Result<()> {
        self.direct.map_or(Ok(()), DirectWriter::finish)?;
        let Some((lengths, thread)) = self.syncer else { return Ok(()) };
        drop(lengths);
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

#[cfg_attr(not(target_os = "linux"), allow(unused_variables))]
fn sync_and_release(file: &File, length: u64) -> io::Result<()> {
    file.sync_data()?;
    // It is only advice, so a refusal is no fault.
    #[cfg(target_os = "linux")]
    let _ =
        rustix::fs::fadvise(file, 0, std::num::NonZero::new(length), rustix::fs::Advice::DontNeed);
    Ok(())
}
