//! Why an experiment cannot be run.

use std::fmt::Debug;

use nearflow_model::Error;
use nearflow_store::StoreError;

/// Why an experiment cannot be run. Its settings are ours, so the machine is at fault.
#[derive(Debug, thiserror::Error)]
pub enum ExperimentError {
    /// The engine has failed.
    #[error(transparent)]
    Engine(#[from] Error),
    /// A store cannot be built or read in a temporary folder.
    #[error("a temporary store has failed: {0}")]
    Store(#[from] StoreError),
    /// The plot cannot be drawn.
    #[error("cannot draw the plot: {0}")]
    Plot(String),
}

pub(crate) type Result<T, E = ExperimentError> = std::result::Result<T, E>;
