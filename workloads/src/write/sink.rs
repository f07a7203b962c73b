//! Where output goes. A file is written under another name, and renamed once it is whole.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::error::WriteError;
use super::partial::{beside, finish};
use super::write_behind::WriteBehind;

enum SinkTarget {
    Stream(Box<dyn Write + Send>),
    File(NamedTempFile, PathBuf, WriteBehind),
}

/// A file or a stream that output goes to.
pub struct Sink {
    name: String,
    target: SinkTarget,
}

impl Sink {
    /// Opens a file, or standard output for `-`. It must be none of the `inputs`.
    pub fn open<'a>(
        path: &Path,
        inputs: impl IntoIterator<Item = &'a PathBuf>,
    ) -> Result<Self, WriteError> {
        if path == Path::new("-") {
            return Ok(Self {
                name: "standard output".to_owned(),
                target: SinkTarget::Stream(Box::new(io::stdout())),
            });
        }
        let name = path.display().to_string();
        let existing = fs::metadata(path).ok();
        // Renaming over a link would replace the link, and not the file that it leads to.
        let real = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        if inputs.into_iter().any(|input| fs::canonicalize(input).is_ok_and(|input| input == real))
        {
            return Err(WriteError::Refused(format!(
                "{name} is an input too; writing it would lose its rows"
            )));
        }
        let target = match existing {
            Some(device) if !device.is_file() => File::options()
                .write(true)
                .open(path)
                .map(|file| SinkTarget::Stream(Box::new(file))),
            _ => beside(&real, existing)
                .map(|partial| SinkTarget::File(partial, real, WriteBehind::default())),
        };
        Ok(Self { target: target.map_err(|cause| WriteError::io(&name, cause))?, name })
    }

    /// The file that holds the output until it is whole. Dropping the sink removes it, but a
    /// process that ends without doing so must remove it by this path.
    pub fn partial_path(&self) -> Option<&Path> {
        match &self.target {
            SinkTarget::Stream(_) => None,
            SinkTarget::File(partial, ..) => Some(partial.path()),
        }
    }

    /// Writes all of `bytes`, and lets a reader of a stream see them at once.
    pub fn put(&mut self, bytes: &[u8]) -> Result<(), WriteError> {
        let written = self.write_all(bytes).and_then(|()| self.flush());
        written.map_err(|cause| WriteError::io(&self.name, cause))
    }

    /// Gives a file its final name.
    pub fn commit(self) -> Result<(), WriteError> {
        let outcome = match self.target {
            SinkTarget::Stream(mut stream) => stream.flush(),
            SinkTarget::File(partial, path, behind) => {
                behind.finish().and_then(|()| finish(partial, &path))
            }
        };
        outcome.map_err(|cause| WriteError::io(&self.name, cause))
    }
}

impl Write for Sink {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match &mut self.target {
            SinkTarget::Stream(stream) => stream.write(bytes),
            SinkTarget::File(partial, _, behind) => behind.write(partial.as_file(), bytes),
        }
    }

    /// No one reads a file before its [`commit`](Sink::commit), so only a stream has anything to do.
    fn flush(&mut self) -> io::Result<()> {
        if let SinkTarget::Stream(stream) = &mut self.target { stream.flush() } else { Ok(()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_that_reaches_the_disk_in_steps_is_whole() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("large");
        let all = Vec::from_iter(0..251).repeat(300_000);
        // At a step's end, at a direct write's, and beside them.
        for length in [(32 << 20) - 1, 32 << 20, (32 << 20) + 1, 34 << 20, all.len()] {
            let mut sink = Sink::open(&path, []).unwrap();
            all[..length].chunks(3_000_017).for_each(|piece| sink.put(piece).unwrap());
            sink.commit().unwrap();
            assert!(std::fs::read(&path).unwrap() == all[..length], "{length}");
        }
    }
}
