//! Why a service does not start or cannot go on, and why a client gives up.

use std::fmt::Debug;

use nearflow_model::Error;
use nearflow_workloads::write::WriteError;

/// Why a service or a client stops.
#[derive(Debug, thiserror::Error)]
pub enum ServiceError {
    /// The options or the requests are at fault.
    #[error("{0}")]
    Refused(String),
    /// The machine, the data folder or the other end is.
    #[error("{0}")]
    Failed(String),
    /// The history cannot be opened.
    #[error(transparent)]
    Write(#[from] WriteError),
    /// A worker or a peer has failed.
    #[error(transparent)]
    Engine(#[from] Error),
}

pub(crate) type Result<T, E = ServiceError> = std::result::Result<T, E>;
