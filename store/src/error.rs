//! Why a store cannot be used.

use std::fmt::Debug;

use nearflow_workloads::read::ReadError;

/// Why a store cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    /// What is wrong with the call or the input.
    #[error("{0}")]
    Refused(String),
    /// What is wrong with the file.
    #[error("the store is damaged: {0}")]
    Damaged(String),
    /// A failure of the disk.
    #[error("{0}")]
    Io(#[from] std::io::Error),
    /// A bad file of updates.
    #[error(transparent)]
    Read(#[from] ReadError),
}

pub(crate) type Result<T, E = StoreError> = std::result::Result<T, E>;

pub(crate) fn damaged(what: &str) -> StoreError {
    StoreError::Damaged(format!("{what} is missing or malformed"))
}
