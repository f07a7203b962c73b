//! The files in a store's folder.

use std::path::{Path, PathBuf};

use crate::error::{Result, StoreError};

/// The file in a store's folder.
pub(crate) const FILE: &str = "store.redb";
/// The file's name until it is whole.
pub(crate) const UNFINISHED: &str = "store.unfinished";

pub(crate) fn existing_file(folder: &Path) -> Result<PathBuf> {
    let reason = match (folder.join(FILE).exists(), folder.join(UNFINISHED).exists()) {
        (true, _) => return Ok(folder.join(FILE)),
        (_, true) => "the build of this store has not finished",
        _ => "there is no store here; `nearflow store build` makes one",
    };
    Err(StoreError::Refused(reason.to_owned()))
}
