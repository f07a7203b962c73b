//! A store's file as redb sees it when it must be repaired for reading.
//!
//! A writer that was killed leaves a mark that only another writer can clear. A reader may have no room
//! or no right to write, and others may be reading too. So it repairs a copy that exists only as the
//! changed pages, in memory.

use std::collections::BTreeMap;
use std::fs::File;
use std::ops::{Bound, Range};
use std::sync::{Arc, PoisonError, RwLock};

use redb::backends::FileBackend;
use redb::{BackendError, StorageBackend};

const PAGE: u64 = 4096;

#[derive(Clone, Debug)]
pub(super) struct OverlayBackend(Arc<RwLock<Overlay>>);

#[derive(Debug)]
struct Overlay {
    file: FileBackend,
    /// Past this, what is not among the `pages` is zeros.
    file_length: u64,
    length: u64,
    /// By their numbers.
    pages: BTreeMap<u64, Vec<u8>>,
}

impl OverlayBackend {
    /// None if a writer has the file. Otherwise none can have it until this is dropped.
    pub fn new(file: File) -> Result<Option<Self>, BackendError> {
        let file = FileBackend::new(file);
        // A writer locks all the data, and the bytes past them are for redb's own signals.
        let is_locked = match file.try_lock_shared_range(Bound::Included(0), Bound::Excluded(PAGE))
        {
            Err(BackendError::Unsupported) => {
                file.try_lock_shared_range(Bound::Unbounded, Bound::Unbounded)?
            }
            outcome => outcome?,
        };
        let length = file.len()?;
        let overlay = Overlay { file, file_length: length, length, pages: BTreeMap::new() };
        Ok(is_locked.then(|| Self(Arc::new(RwLock::new(overlay)))))
    }
}

/// Each page that some bytes touch, with their range in it and among themselves.
fn pages(offset: u64, length: usize) -> impl Iterator<Item = (u64, Range<usize>, Range<usize>)> {
    let end = offset + length as u64;
    (offset / PAGE..end.div_ceil(PAGE)).map(move |page| {
        let (start, end) = (offset.max(page * PAGE), end.min((page + 1) * PAGE));
        let from = |base: u64| (start - base) as usize..(end - base) as usize;
        (page, from(page * PAGE), from(offset))
    })
}

impl Overlay {
    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        let in_file = self.file_length.saturating_sub(offset).min(out.len() as u64) as usize;
        self.file.read(offset, &mut out[..in_file])?;
        out[in_file..].fill(0);
        for (page, in_page, in_out) in pages(offset, out.len()) {
            self.pages.get(&page).inspect(|bytes| out[in_out].copy_from_slice(&bytes[in_page]));
        }
        Ok(())
    }
}

impl StorageBackend for OverlayBackend {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.0.read().unwrap_or_else(PoisonError::into_inner).length)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        let overlay = self.0.read().unwrap_or_else(PoisonError::into_inner);
        if offset.saturating_add(out.len() as u64) > overlay.length {
            return Err(BackendError::Io(std::io::ErrorKind::UnexpectedEof.into()));
        }
        overlay.read(offset, out)
    }

    fn set_len(&self, length: u64) -> Result<(), BackendError> {
        let mut overlay = self.0.write().unwrap_or_else(PoisonError::into_inner);
        (overlay.length, overlay.file_length) = (length, overlay.file_length.min(length));
        overlay.pages.retain(|&page, _| page * PAGE < length);
        overlay
            .pages
            .entry(length / PAGE)
            .and_modify(|last| last[(length % PAGE) as usize..].fill(0));
        Ok(())
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        Ok(())
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        let mut overlay = self.0.write().unwrap_or_else(PoisonError::into_inner);
        for (page, in_page, in_data) in pages(offset, data.len()) {
            let mut bytes = vec![0; PAGE as usize];
            overlay.read(page * PAGE, &mut bytes)?;
            bytes[in_page].copy_from_slice(&data[in_data]);
            overlay.pages.insert(page, bytes);
        }
        overlay.length = overlay.length.max(offset + data.len() as u64);
        Ok(())
    }
}
