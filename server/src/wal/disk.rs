//! All that a data folder needs of a file system, so that tests can put a faulty one in its place.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

const LOCK: &str = "lock";

/// One folder. A change of its names lasts only once it is [synced](Self::sync).
pub trait Disk: Send + Sync {
    fn list(&self) -> io::Result<Vec<String>>;

    /// At most the first `most` bytes of a file.
    fn read(&self, name: &str, most: u64) -> io::Result<Vec<u8>>;

    /// Opens a file for writing. If it `is_new`, it starts empty.
    fn open(&self, name: &str, is_new: bool) -> io::Result<Box<dyn DiskFile>>;

    fn rename(&self, from: &str, to: &str) -> io::Result<()>;

    fn remove(&self, name: &str) -> io::Result<()>;

    fn sync(&self) -> io::Result<()>;
}

/// A file whose changes last only once it is [synced](Self::sync).
pub trait DiskFile: Send {
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()>;

    fn set_len(&mut self, length: u64) -> io::Result<()>;

    fn sync(&mut self) -> io::Result<()>;
}

/// A real folder, which no service can use meanwhile.
pub struct LockedFolder {
    path: PathBuf,
    _lock: Option<File>,
}

impl LockedFolder {
    /// Makes the folder if it is absent.
    pub fn for_writing(path: &Path) -> io::Result<Self> {
        make_folder(path)?;
        let lock = File::create(path.join(LOCK))?;
        lock.try_lock().map_err(in_use)?;
        Ok(Self { path: path.to_owned(), _lock: Some(lock) })
    }

    /// Changes nothing, so it also works on a copy that cannot be written.
    pub fn for_reading(path: &Path) -> io::Result<Self> {
        let lock = File::open(path.join(LOCK)).ok();
        lock.iter().try_for_each(File::try_lock_shared).map_err(in_use)?;
        Ok(Self { path: path.to_owned(), _lock: lock })
    }
}

/// Makes a folder and its parents, so that they outlive the power.
pub fn make_folder(path: &Path) -> io::Result<()> {
    let absent = path.ancestors().take_while(|folder| !or_here(folder).exists()).count();
    fs::create_dir_all(path)?;
    // A folder's own name is in its parent.
    path.ancestors().skip(1).take(absent).try_for_each(sync_folder)
}

fn in_use(refusal: fs::TryLockError) -> io::Error {
    match refusal {
        fs::TryLockError::WouldBlock => io::Error::other("another service is using this folder"),
        fs::TryLockError::Error(cause) => cause,
    }
}

fn or_here(path: &Path) -> &Path {
    if path.as_os_str().is_empty() { Path::new(".") } else { path }
}

pub fn sync_folder(path: &Path) -> io::Result<()> {
    File::open(or_here(path))?.sync_all()
}

impl Disk for LockedFolder {
    fn list(&self) -> io::Result<Vec<String>> {
        fs::read_dir(&self.path)?
            .map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()))
            .collect()
    }

    fn read(&self, name: &str, most: u64) -> io::Result<Vec<u8>> {
        let file = File::open(self.path.join(name))?;
        let mut bytes = Vec::with_capacity(file.metadata()?.len().min(most) as usize);
        file.take(most).read_to_end(&mut bytes).map(|_| bytes)
    }

    fn open(&self, name: &str, is_new: bool) -> io::Result<Box<dyn DiskFile>> {
        let mut options = File::options();
        Ok(Box::new(
            options.write(true).create(is_new).truncate(is_new).open(self.path.join(name))?,
        ))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        fs::rename(self.path.join(from), self.path.join(to))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        fs::remove_file(self.path.join(name))
    }

    fn sync(&self) -> io::Result<()> {
        sync_folder(&self.path)
    }
}

impl DiskFile for File {
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.seek(SeekFrom::Start(offset)).and_then(|_| self.write_all(bytes))
    }

    fn set_len(&mut self, length: u64) -> io::Result<()> {
        File::set_len(self, length)
    }

    fn sync(&mut self) -> io::Result<()> {
        self.sync_data()
    }
}
