//! A folder's files as other threads see them while the service goes on: held open for a copy, measured, and synced.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::Path;

use super::files::{CHECKPOINT, DELIVERED, EVENTS, IDENTITY, LOG, number_of, numbered, numbers};

/// A checkpoint can remove files between their listing and their opening.
const ATTEMPTS: usize = 10;
const PIECE_BYTES: u64 = 256 << 10;

/// Whether a data folder has files of this name.
pub(crate) fn is_data_file(name: &str) -> bool {
    [IDENTITY, DELIVERED].contains(&name)
        || [LOG, CHECKPOINT, EVENTS].iter().any(|kind| number_of(kind, name).is_some())
}

fn data_files(folder: &Path) -> io::Result<Vec<String>> {
    let names = std::fs::read_dir(folder)?
        .map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()));
    names.filter(|name| name.as_ref().map_or(true, |name| is_data_file(name))).collect()
}

/// How much a copy of the folder would take.
pub(crate) fn data_bytes(folder: &Path) -> io::Result<u64> {
    let length = |name: &String| Some(folder.join(name).metadata().ok()?.len());
    Ok(data_files(folder)?.iter().filter_map(length).sum())
}

/// Puts a replica's commits so far on disk. The earlier logs were synced when they ended.
pub(crate) fn sync_last_log(folder: &Path) -> io::Result<()> {
    let last = numbers(&data_files(folder)?, LOG).pop().unwrap_or(0);
    match File::options().write(true).open(folder.join(numbered(LOG, last))) {
        // A checkpoint has taken its place.
        Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(()),
        file => file?.sync_data(),
    }
}

/// The files that are still to be read, the next last. One that is open outlives its removal.
pub(crate) struct FolderSnapshot(Vec<(String, Box<dyn Read + Send>)>);

impl FolderSnapshot {
    pub fn open(folder: &Path) -> io::Result<Self> {
        let open =
            |name: String| File::open(folder.join(&name)).map(|file| (name, Box::new(file) as _));
        let attempt = || {
            // The identity comes first, so that it names no log that is later than those listed.
            let mut files = vec![open(IDENTITY.to_owned())?];
            for name in data_files(folder)?.into_iter().filter(|name| name != IDENTITY) {
                files.push(open(name)?);
            }
            Ok(Self(files))
        };
        let is_gone = |outcome: &io::Result<Self>| {
            outcome.as_ref().is_err_and(|cause| cause.kind() == ErrorKind::NotFound)
        };
        (1..ATTEMPTS).map(|_| attempt()).find(|outcome| !is_gone(outcome)).unwrap_or_else(attempt)
    }

    /// The same, for a copy that a service can start from as it is: its events are not ahead of its logs.
    pub fn open_whole(folder: &Path) -> io::Result<Self> {
        for _ in 0..ATTEMPTS {
            let Self(mut files) = Self::open(folder)?;
            if let Some((_, newest)) = files
                .iter_mut()
                .filter(|own| own.0.starts_with(EVENTS))
                .max_by_key(|own| number_of(EVENTS, &own.0))
            {
                let mut bytes = Vec::new();
                newest.read_to_end(&mut bytes)?;
                *newest = Box::new(io::Cursor::new(bytes));
            }
            // The logs are read later still, so only one that has been started meanwhile could be missing.
            if data_files(folder)?.iter().all(|name| files.iter().any(|own| own.0 == *name)) {
                return Ok(Self(files));
            }
        }
        Err(io::Error::other("its files change too fast to be copied"))
    }

    /// The next bytes, with the name of their file. None once all have been read.
    ///
    /// A log's header is read before its end is, so its mark is never past what is copied.
    pub fn next_piece(&mut self) -> io::Result<Option<(String, Vec<u8>)>> {
        let Some((name, file)) = self.0.last_mut() else { return Ok(None) };
        let (name, mut bytes) = (name.clone(), Vec::new());
        if (file.take(PIECE_BYTES).read_to_end(&mut bytes)? as u64) < PIECE_BYTES {
            self.0.pop();
        }
        Ok(Some((name, bytes)))
    }
}
