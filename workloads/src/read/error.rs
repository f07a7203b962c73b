//! What the reader says when it cannot go on.

use std::fmt::{Debug, Display};
use std::io;

use super::limits::MAX_RECORD_BYTES;

/// Why a file could not be read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ReadError {
    /// The file or the options are at fault.
    #[error("{0}")]
    Input(String),
    /// The machine is: a failing or a full disk, for instance.
    #[error("{0}")]
    System(String),
}

impl ReadError {
    pub(super) fn new(message: impl Display) -> Self {
        Self::Input(message.to_string())
    }

    pub(super) fn at_line(line: u64, message: impl Display) -> Self {
        Self::new(format_args!("line {line}: {message}"))
    }

    pub(super) fn temporary(cause: io::Error) -> Self {
        Self::System(format!("cannot use a temporary file (TMPDIR says where): {cause}"))
    }

    /// Puts the file's name in front.
    pub(super) fn of(self, file: &str) -> Self {
        match self {
            Self::Input(message) => Self::Input(format!("{file}: {message}")),
            Self::System(message) => Self::System(format!("{file}: {message}")),
        }
    }
}

impl From<io::Error> for ReadError {
    fn from(cause: io::Error) -> Self {
        use io::ErrorKind::*;
        match cause.kind() {
            UnexpectedEof => Self::new("the file is cut short"),
            NotFound | PermissionDenied | IsADirectory | NotADirectory | InvalidData
            | InvalidInput => Self::new(cause),
            _ => Self::System(cause.to_string()),
        }
    }
}

/// A value as a message shows it: quoted, short, and with control characters escaped.
pub(super) fn shown(value: &[u8]) -> String {
    const LONGEST: usize = 60;
    let text = String::from_utf8_lossy(&value[..value.len().min(LONGEST)]);
    format!("{text:?}{}", if value.len() > LONGEST { "..." } else { "" })
}

pub(super) fn too_long() -> String {
    format!("a line or record is longer than the limit of {} MiB", MAX_RECORD_BYTES >> 20)
}
