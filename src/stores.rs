//! Opening a store, and saying what is wrong with one.

use std::path::Path;

use nearflow_store::{Store, StoreError};

use crate::failure::{Failure, Result};

pub fn blame(folder: &Path, error: StoreError) -> Failure {
    match error {
        StoreError::Read(error) => error.into(),
        StoreError::Io(cause) if cause.kind() == std::io::ErrorKind::AlreadyExists => {
            Failure::Usage(format!("{}: this is not a folder", folder.display()))
        }
        StoreError::Io(cause) => Failure::writing(&folder.display().to_string(), &cause),
        other => Failure::Usage(format!("{}: {other}", folder.display())),
    }
}

pub fn open(folder: &Path, is_thorough: bool) -> Result<Store> {
    Store::open(folder, is_thorough).map_err(|error| blame(folder, error))
}
