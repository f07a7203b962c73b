//! The first failure of an engine, and who must hear of it.

use std::sync::{Mutex, OnceLock, PoisonError};

use crate::error::Error;

type Hook = Box<dyn FnOnce(&Error) + Send>;

#[derive(Default)]
pub struct FirstFailure {
    cause: OnceLock<Error>,
    hooks: Mutex<Vec<Hook>>,
}

impl FirstFailure {
    /// Records a failure, unless there was one already.
    pub fn raise(&self, cause: String) {
        let cause = self.cause.get_or_init(|| Error::Failed(cause));
        let hooks = std::mem::take(&mut *self.hooks.lock().unwrap_or_else(PoisonError::into_inner));
        hooks.into_iter().for_each(|hook| hook(cause));
    }

    /// Calls `hook` on failure: at once, if there has been one.
    pub fn on_raise(&self, hook: Hook) {
        let mut hooks = self.hooks.lock().unwrap_or_else(PoisonError::into_inner);
        match self.cause.get() {
            Some(cause) => {
                drop(hooks);
                hook(cause);
            }
            None => hooks.push(hook),
        }
    }

    pub fn check(&self) -> Result<(), Error> {
        self.cause.get().map_or(Ok(()), |cause| Err(cause.clone()))
    }

    /// Why the workers have gone.
    pub fn cause(&self) -> Error {
        self.check().err().unwrap_or_else(|| Error::Failed("the engine has stopped".to_owned()))
    }
}
