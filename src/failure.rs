//! How the process ends when it cannot go on, from whichever thread finds out.

use std::fmt::Debug;
use std::io::{self, Write};
use std::sync::{Mutex, PoisonError};

use nearflow_model::{Error, is_panic_contained};
use nearflow_workloads::read::ReadError;

pub type Result<T, E = Failure> = std::result::Result<T, E>;

/// Why a command stops early.
#[derive(Clone, Debug)]
pub enum Failure {
    /// A wrong call or bad input: status 2.
    Usage(String),
    /// Anything else: status 1.
    System(String),
    /// Whoever read the output has seen enough, which is no fault.
    OutputClosed,
}

type Cleanup = Box<dyn FnOnce(&str) + Send>;
static CLEANUPS: Mutex<Vec<Cleanup>> = Mutex::new(Vec::new());

/// Has `cleanup` called with the reason, if the process stops early.
pub fn on_exit(cleanup: impl FnOnce(&str) + Send + 'static) {
    CLEANUPS.lock().unwrap_or_else(PoisonError::into_inner).push(Box::new(cleanup));
}

/// Writes a line to standard error, where a failure to do so cannot be reported.
pub fn say(line: impl std::fmt::Display) {
    let _ = io::stderr().write_all(format!("{line}\n").as_bytes());
}

/// A panic in one thread would otherwise leave the others waiting for it.
pub fn exit_on_panic() {
    std::panic::set_hook(Box::new(|panic| {
        if is_panic_contained() {
            return;
        }
        Failure::System(format!("internal error, please report it: {panic}")).exit()
    }));
}

impl Failure {
    /// A failure to write to `name`.
    pub fn writing(name: &str, cause: &io::Error) -> Self {
        use io::ErrorKind::*;
        let message = format!("cannot write {name}: {cause}");
        match cause.kind() {
            BrokenPipe => Self::OutputClosed,
            NotFound | PermissionDenied | IsADirectory | NotADirectory => Self::Usage(message),
            _ => Self::System(message),
        }
    }

    /// Cleans up, says why, and ends the process.
    pub fn exit(&self) -> ! {
        let (status, reason) = match self {
            Self::Usage(reason) => (2, reason.as_str()),
            Self::System(reason) => (1, reason.as_str()),
            Self::OutputClosed => (0, "its output was closed"),
        };
        // The lock is kept, so that a second failing thread waits here and says nothing.
        let mut cleanups = CLEANUPS.lock().unwrap_or_else(PoisonError::into_inner);
        cleanups.drain(..).for_each(|cleanup| cleanup(reason));
        if status != 0 {
            say(format_args!("error: {reason}"));
        }
        std::process::exit(status)
    }
}

impl From<ReadError> for Failure {
    fn from(error: ReadError) -> Self {
        match error {
            ReadError::Input(reason) => Self::Usage(reason),
            ReadError::System(reason) => Self::System(reason),
        }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Failed(reason) => Self::System(reason),
            other => Self::Usage(other.to_string()),
        }
    }
}
