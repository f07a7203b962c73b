//! The first failure of an engine, and who must hear of it.

use std::sync::{Mutex, OnceLock, PoisonError};

use crate::error::Error;

type FailureHook = Box<dyn FnOnce(&Error) + Send>;

/// Shared by the threads of one engine. Later failures follow from the first, so only that is kept.
#[derive(Default)]
pub struct FirstFailure {
    cause: OnceLock<Error>,
    hooks: Mutex<Vec<FailureHook>>,
}

impl FirstFailure {
    /// Records a failure, unless there was one already.
    pub fn raise(&self, cause: Error) {
        let cause = self.cause.get_or_init(|| cause);
        let hooks = std::mem::take(&mut *self.hooks.lock().unwrap_or_else(PoisonError::into_inner));
        hooks.into_iter().for_each(|hook| hook(cause));
    }

    /// Calls `hook` on failure: at once, if there has been one.
    pub fn on_raise(&self, hook: FailureHook) {
        let mut hooks = self.hooks.lock().unwrap_or_else(PoisonError::into_inner);
        match self.cause.get() {
            Some(cause) => {
                drop(hooks);
                hook(cause);
            }
            None => hooks.push(hook),
        }
    }

    /// The failure, if there has been one.
    pub fn check(&self) -> Result<(), Error> {
        self.cause.get().map_or(Ok(()), |cause| Err(cause.clone()))
    }

    /// Why the workers have gone.
    pub fn cause(&self) -> Error {
        self.check().err().unwrap_or_else(|| Error::Failed("the engine has stopped".to_owned()))
    }
}
