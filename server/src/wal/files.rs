//! The numbered files of a data folder, and writing a file whole or not at all.

use std::fs::{self, File};
use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};

pub(super) const LOG: &str = "log";
pub(super) const CHECKPOINT: &str = "checkpoint";

pub(super) fn numbered(folder: &Path, kind: &str, number: u64) -> PathBuf {
    folder.join(format!("{kind}-{number:08}"))
}

/// The numbers of the files of one kind, in order.
pub(super) fn numbers(folder: &Path, kind: &str) -> io::Result<Vec<u64>> {
    let names = fs::read_dir(folder)?
        .map(|entry| Ok(entry?.file_name()))
        .collect::<io::Result<Vec<_>>>()?;
    let mut numbers: Vec<u64> = names
        .iter()
        .filter_map(|name| name.to_str()?.strip_prefix(kind)?.strip_prefix('-')?.parse().ok())
        .collect();
    numbers.sort_unstable();
    Ok(numbers)
}

/// Writes a file so that it is either absent or whole, whenever the power fails.
pub(super) fn write_whole(
    path: &Path,
    fill: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>,
) -> io::Result<File> {
    let partial = path.with_extension("partial");
    let written = (|| {
        let mut out = BufWriter::new(File::create(&partial)?);
        fill(&mut out)?;
        let file = out.into_inner().map_err(|unflushed| unflushed.into_error())?;
        file.sync_all()?;
        fs::rename(&partial, path)?;
        File::open(path.parent().unwrap_or(Path::new(".")))?.sync_all().map(|()| file)
    })();
    written.inspect_err(|_| drop(fs::remove_file(&partial)))
}

pub(super) fn remove_before(folder: &Path, first: u64) -> io::Result<()> {
    for kind in [LOG, CHECKPOINT] {
        numbers(folder, kind)?
            .into_iter()
            .filter(|&number| number < first)
            .try_for_each(|number| fs::remove_file(numbered(folder, kind, number)))?;
    }
    let _ = fs::remove_file(numbered(folder, CHECKPOINT, first + 1).with_extension("partial"));
    Ok(())
}
