//! Sending a large file to the disk while it is still being written.
//!
//! The sync at its end is then short. And what has reached the disk gives its pages of the system's
//! cache to what follows, which is faster than taking fresh ones and pushes no other file out.

use std::fs::File;
use std::io;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::JoinHandle;

/// The bytes between two syncs. A smaller file needs no thread, and stays in the cache.
const STEP: u64 = 32 << 20;

#[derive(Default)]
pub(super) struct WriteBehind {
    written: u64,
    /// Takes the length that has been written.
    syncer: Option<(SyncSender<u64>, JoinHandle<io::Result<()>>)>,
}

impl WriteBehind {
    /// Notes that `bytes` more have been written to `file`.
    pub fn note(&mut self, file: &File, bytes: usize) -> io::Result<()> {
        let before = self.written;
        self.written += bytes as u64;
        if self.written / STEP == before / STEP {
            return Ok(());
        }
        if self.syncer.is_none() {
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
