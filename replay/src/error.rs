//! Why a replay stops early.

use std::fmt::Debug;

use nearflow_model::Error;
use nearflow_workloads::read::ReadError;
use nearflow_workloads::write::WriteError;

/// Why a replay stops early.
#[derive(Clone, Debug, thiserror::Error)]
pub enum ReplayError {
    /// The files do not suit each other, or what was asked of them.
    #[error("{0}")]
    Refused(String),
    /// A file cannot be read.
    #[error(transparent)]
    Read(#[from] ReadError),
    /// The output cannot be written.
    #[error(transparent)]
    Write(#[from] WriteError),
    /// The engine has refused a batch, or has failed.
    #[error(transparent)]
    Engine(#[from] Error),
}

pub(crate) type Result<T, E = ReplayError> = std::result::Result<T, E>;
