//! The hidden file that holds output until it is whole.
//!
//! Its writer keeps it locked. So one that is not locked was left by a run that was killed.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use tempfile::NamedTempFile;

const PREFIX: &str = ".nearflow-";
const SUFFIX: &str = ".partial";

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Starts the file that will replace `path`, which may be `existing`.
pub(super) fn beside(path: &Path, existing: Option<fs::Metadata>) -> io::Result<NamedTempFile> {
    remove_abandoned(folder_of(path));
    // Made in the ordinary way, it gets the permissions of an ordinary file.
    let create = |path: &Path| {
        let file = File::create_new(path)?;
        // Before the lock, another run can take it for abandoned. Then another name is tried.
        let _ = file.lock();
        path.exists().then_some(file).ok_or(io::ErrorKind::AlreadyExists.into())
    };
    let partial =
        tempfile::Builder::new().prefix(PREFIX).suffix(SUFFIX).make_in(folder_of(path), create)?;
    if let Some(existing) = existing {
        partial.as_file().set_permissions(existing.permissions())?;
    }
    Ok(partial)
}

fn remove_abandoned(folder: &Path) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let is_partial = |name: &str| name.starts_with(PREFIX) && name.ends_with(SUFFIX);
        if entry.file_name().to_str().is_some_and(is_partial)
            && entry.file_type().is_ok_and(|kind| kind.is_file())
            && let Ok(file) = File::open(entry.path())
            && file.try_lock().is_ok()
        {
            let _ = fs::remove_file(entry.path());
        }
    }
}

/// Gives the file its name. Whenever the power fails, that has the old content or all of the new.
pub(super) fn finish(partial: NamedTempFile, path: &Path) -> io::Result<()> {
    partial.as_file().sync_data()?;
    partial.persist(path).map_err(|refusal| refusal.error)?;
    // Not every folder that can be written can be opened, or synced.
    let _ = File::open(folder_of(path)).and_then(|folder| folder.sync_all());
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_files_of_dead_runs_are_removed() {
        let folder = tempfile::tempdir().unwrap();
        let [out, dead, other] = ["out.csv", ".nearflow-dead.partial", "notes.partial"]
            .map(|name| folder.path().join(name));
        let living = beside(&out, None).unwrap();
        [&dead, &other].into_iter().for_each(|path| fs::write(path, "half").unwrap());
        finish(beside(&out, None).unwrap(), &out).unwrap();
        assert_eq!(
            [living.path(), &dead, &other, &out].map(Path::exists),
            [true, false, true, true]
        );
    }
}
