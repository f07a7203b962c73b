//! The folder in which another replica's files wait, until a restart puts them in the place of this one's.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use crate::wal::{is_data_file, make_folder, sync_folder};

const INCOMING: &str = "incoming";

pub(super) struct IncomingFiles {
    path: PathBuf,
    current: Option<(String, File)>,
}

impl IncomingFiles {
    pub fn create(folder: &Path) -> io::Result<Self> {
        let path = folder.join(INCOMING);
        discard(folder).and_then(|()| make_folder(&path)).map(|()| Self { path, current: None })
    }

    /// A file's pieces must come together, and in order.
    pub fn add(&mut self, name: &str, bytes: &[u8]) -> io::Result<()> {
        if self.current.as_ref().is_none_or(|current| current.0 != name) {
            if !is_data_file(name) {
                return Err(io::Error::other(format!("{name:.80?} is no file of a data folder")));
            }
            self.sync_current()?;
            self.current = Some((name.to_owned(), File::create_new(self.path.join(name))?));
        }
        self.current.iter_mut().try_for_each(|current| current.1.write_all(bytes))
    }

    pub fn finish(self) -> io::Result<()> {
        self.sync_current().and_then(|()| sync_folder(&self.path))
    }

    fn sync_current(&self) -> io::Result<()> {
        self.current.iter().try_for_each(|current| current.1.sync_all())
    }
}

/// Leaves the incoming files as they are, so that it can be done again after a crash.
pub(super) fn put_in_place(folder: &Path) -> io::Result<()> {
    let incoming = fs::read_dir(folder.join(INCOMING))?.collect::<io::Result<Vec<_>>>()?;
    for old in fs::read_dir(folder)? {
        let old = old?;
        if is_data_file(&old.file_name().to_string_lossy()) {
            fs::remove_file(old.path())?;
        }
    }
    for new in incoming {
        let (from, to) = (new.path(), folder.join(new.file_name()));
        fs::hard_link(&from, &to)
            .or_else(|_| fs::copy(&from, &to).and_then(|_| File::open(&to)?.sync_all()))?;
    }
    sync_folder(folder)
}

pub(super) fn discard(folder: &Path) -> io::Result<()> {
    match fs::remove_dir_all(folder.join(INCOMING)) {
        Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(()),
        removed => removed,
    }
}
