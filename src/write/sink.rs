//! Where output goes. A file is written under another name, and renamed once it is whole.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::failure::{Failure, Result, on_exit};

enum Target {
    Stream(Box<dyn Write + Send>),
    File(NamedTempFile, PathBuf),
}

pub struct Sink {
    name: String,
    target: Target,
}

impl Sink {
    /// Opens a file, or standard output for `-`. It must be none of the `inputs`.
    pub fn open<'a>(path: &Path, inputs: impl IntoIterator<Item = &'a PathBuf>) -> Result<Self> {
        if path == Path::new("-") {
            return Ok(Self {
                name: "standard output".to_owned(),
                target: Target::Stream(Box::new(io::stdout())),
            });
        }
        let name = path.display().to_string();
        let existing = fs::metadata(path).ok();
        // Renaming over a link would replace the link, and not the file that it leads to.
        let real = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        if inputs.into_iter().any(|input| fs::canonicalize(input).is_ok_and(|input| input == real))
        {
            return Err(Failure::Usage(format!(
                "{name} is an input too; writing it would lose its rows"
            )));
        }
        let target = match existing {
            Some(device) if !device.is_file() => {
                File::options().write(true).open(path).map(|file| Target::Stream(Box::new(file)))
            }
            _ => beside(&real, existing).map(|partial| Target::File(partial, real)),
        };
        Ok(Self { target: target.map_err(|cause| Failure::writing(&name, &cause))?, name })
    }

    pub fn blame(&self, cause: &io::Error) -> Failure {
        Failure::writing(&self.name, cause)
    }

    /// Gives a file its final name.
    pub fn commit(self) -> Result<()> {
        let outcome = match self.target {
            Target::Stream(mut stream) => stream.flush(),
            Target::File(partial, path) => {
                partial.persist(path).map(drop).map_err(|refusal| refusal.error)
            }
        };
        outcome.map_err(|cause| Failure::writing(&self.name, &cause))
    }

    fn writer(&mut self) -> &mut dyn Write {
        match &mut self.target {
            Target::Stream(stream) => stream,
            Target::File(partial, _) => partial.as_file_mut(),
        }
    }
}

fn beside(path: &Path, existing: Option<fs::Metadata>) -> io::Result<NamedTempFile> {
    let folder =
        path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    // Made in the ordinary way, it gets the permissions of an ordinary file.
    let partial = tempfile::Builder::new()
        .prefix(".nearflow-")
        .suffix(".partial")
        .make_in(folder, |path| File::create_new(path))?;
    if let Some(existing) = existing {
        partial.as_file().set_permissions(existing.permissions())?;
    }
    let leftover = partial.path().to_owned();
    on_exit(move |_| drop(fs::remove_file(leftover)));
    Ok(partial)
}

impl Write for Sink {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer().flush()
    }
}
