//! Why output cannot be written.

use std::fmt::Debug;
use std::io;

/// Why output cannot be written.
#[derive(Clone, Debug, thiserror::Error)]
pub enum WriteError {
    /// What was asked for would be wrong, or would lose data.
    #[error("{0}")]
    Refused(String),
    /// A write has failed.
    #[error("{message}")]
    Io {
        /// What sort of failure it is.
        kind: io::ErrorKind,
        /// It names the file and the cause.
        message: String,
    },
}

impl WriteError {
    /// A failure to write to `name`.
    pub fn io(name: impl std::fmt::Display, cause: io::Error) -> Self {
        Self::Io { kind: cause.kind(), message: format!("cannot write {name}: {cause}") }
    }
}
