//! Why a command stops early, and how the news reaches `main` from whichever thread finds out.

use std::fmt::Debug;
use std::io::ErrorKind;
use std::path::Path;
use std::sync::mpsc::{Sender, channel};
use std::sync::{Mutex, OnceLock, PoisonError};

use nearflow_experiments::ExperimentError;
use nearflow_model::{Error, PanicFate, take_panic_fate};
use nearflow_replay::ReplayError;
use nearflow_server::ServiceError;
use nearflow_store::StoreError;
use nearflow_workloads::read::ReadError;
use nearflow_workloads::write::WriteError;

/// As much as the main thread usually has.
const STACK_BYTES: usize = 8 << 20;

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

static OUTCOME: OnceLock<Sender<Result<()>>> = OnceLock::new();
static CLEANUPS: Mutex<Vec<Cleanup>> = Mutex::new(Vec::new());

/// Runs `command` on a thread of its own, and returns its result or the first failure of any other
/// thread. So a command that waits for input still ends when, say, a peer is lost.
pub fn supervise(command: impl FnOnce() -> Result<()> + Send + 'static) -> Result<()> {
    let (sender, outcome) = channel();
    let sender = OUTCOME.get_or_init(|| sender);
    std::panic::set_hook(Box::new(|panic| {
        stop(Failure::System(match take_panic_fate() {
            PanicFate::Caught => return,
            PanicFate::Aborts(reason) => reason.to_owned(),
            PanicFate::Uncaught => format!("internal error, please report it: {panic}"),
        }));
        // Unwinding would bring other failures, which say less.
        loop {
            std::thread::park();
        }
    }));
    let thread = std::thread::Builder::new().stack_size(STACK_BYTES);
    thread
        .spawn(move || drop(sender.send(command())))
        .map_err(|cause| Failure::System(format!("cannot start a thread: {cause}")))?;
    outcome.recv().expect("a sender is kept for good").inspect_err(|failure| {
        let cleanups =
            std::mem::take(&mut *CLEANUPS.lock().unwrap_or_else(PoisonError::into_inner));
        cleanups.into_iter().for_each(|cleanup| cleanup(failure.reason()));
    })
}

/// Ends the command with this failure, unless it has ended already.
pub fn stop(failure: Failure) {
    OUTCOME.get().inspect(|sender| drop(sender.send(Err(failure))));
}

/// Has `cleanup` called with the reason, if the command stops early. Its threads may then still be
/// running, and so drop nothing.
pub fn on_early_stop(cleanup: impl FnOnce(&str) + Send + 'static) {
    CLEANUPS.lock().unwrap_or_else(PoisonError::into_inner).push(Box::new(cleanup));
}

impl Failure {
    pub fn reason(&self) -> &str {
        match self {
            Self::Usage(reason) | Self::System(reason) => reason,
            Self::OutputClosed => "its output was closed",
        }
    }

    pub fn status(&self) -> u8 {
        match self {
            Self::Usage(_) => 2,
            Self::System(_) => 1,
            Self::OutputClosed => 0,
        }
    }

    /// Names the store's `folder`, unless the fault is in another file.
    pub fn of_store(folder: &Path, error: StoreError) -> Self {
        match error {
            StoreError::Read(error) => error.into(),
            StoreError::Io(cause) if cause.kind() == ErrorKind::AlreadyExists => {
                Self::Usage(format!("{}: this is not a folder", folder.display()))
            }
            StoreError::Io(cause) => WriteError::io(folder.display(), cause).into(),
            other => Self::Usage(format!("{}: {other}", folder.display())),
        }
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

impl From<WriteError> for Failure {
    fn from(error: WriteError) -> Self {
        use ErrorKind::*;
        match error {
            WriteError::Refused(reason) => Self::Usage(reason),
            WriteError::Io { kind: BrokenPipe, .. } => Self::OutputClosed,
            WriteError::Io {
                kind: NotFound | PermissionDenied | IsADirectory | NotADirectory,
                message,
            } => Self::Usage(message),
            WriteError::Io { message, .. } => Self::System(message),
        }
    }
}

impl From<ReplayError> for Failure {
    fn from(error: ReplayError) -> Self {
        match error {
            ReplayError::Refused(reason) => Self::Usage(reason),
            ReplayError::Read(error) => error.into(),
            ReplayError::Write(error) => error.into(),
            ReplayError::Engine(error) => error.into(),
        }
    }
}

impl From<ServiceError> for Failure {
    fn from(error: ServiceError) -> Self {
        match error {
            ServiceError::Refused(reason) => Self::Usage(reason),
            ServiceError::Failed(reason) => Self::System(reason),
            ServiceError::Write(error) => error.into(),
            ServiceError::Engine(error) => error.into(),
        }
    }
}

impl From<ExperimentError> for Failure {
    fn from(error: ExperimentError) -> Self {
        Self::System(error.to_string())
    }
}
