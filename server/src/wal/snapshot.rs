//! A folder's files, held open for a backup while the service goes on.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::Path;

use super::files::{CHECKPOINT, DELIVERED, EVENTS, IDENTITY, LOG, number_of};

/// A checkpoint can remove files between their listing and their opening.
const ATTEMPTS: usize = 10;
const PIECE_BYTES: u64 = 256 << 10;

/// Whether a data folder has files of this name.
pub(crate) fn is_data_file(name: &str) -> bool {
    [IDENTITY, DELIVERED].contains(&name)
        || [LOG, CHECKPOINT, EVENTS].iter().any(|kind| number_of(kind, name).is_some())
}

/// The files that are still to be read, the next last. One that is open outlives its removal.
pub(crate) struct FolderSnapshot(Vec<(String, File)>);

impl FolderSnapshot {
    pub fn open(folder: &Path) -> io::Result<Self> {
        let open = |name: String| File::open(folder.join(&name)).map(|file| (name, file));
        let attempt = || {
            // The identity comes first, so that it names no log that is later than those listed.
            let mut files = vec![open(IDENTITY.to_owned())?];
            for entry in std::fs::read_dir(folder)? {
                let name = entry?.file_name().to_string_lossy().into_owned();
                if name != IDENTITY && is_data_file(&name) {
                    files.push(open(name)?);
                }
            }
            Ok(Self(files))
        };
        let is_gone = |outcome: &io::Result<Self>| {
            outcome.as_ref().is_err_and(|cause| cause.kind() == ErrorKind::NotFound)
        };
        (1..ATTEMPTS).map(|_| attempt()).find(|outcome| !is_gone(outcome)).unwrap_or_else(attempt)
    }

    /// The next bytes, with the name of their file. None once all have been read.
    ///
    /// A log's header is read before its end is, so its mark is never past what is copied.
    pub fn next_piece(&mut self) -> io::Result<Option<(String, Vec<u8>)>> {
        let Some((name, file)) = self.0.last() else { return Ok(None) };
        let (name, mut bytes) = (name.clone(), Vec::new());
        if (file.take(PIECE_BYTES).read_to_end(&mut bytes)? as u64) < PIECE_BYTES {
            self.0.pop();
        }
        Ok(Some((name, bytes)))
    }
}
