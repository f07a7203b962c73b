//! Whether this process can take updates now, for `/readyz`.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// No commit or stage takes this long while all is well.
const LONGEST_WAIT: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(crate) struct Health(Mutex<HealthState>);

#[derive(Default)]
struct HealthState {
    /// What the sequencer waits for, and since when.
    waiting: Option<(&'static str, Instant)>,
    /// Why the log cannot be written.
    log_failure: Option<String>,
}

/// Ends a wait when it is dropped, and starts again the one that it was inside.
pub(crate) struct WaitGuard<'a> {
    health: &'a Health,
    outer: Option<&'static str>,
}

impl Drop for WaitGuard<'_> {
    fn drop(&mut self) {
        self.health.state().waiting = self.outer.map(|what| (what, Instant::now()));
    }
}

impl Health {
    fn state(&self) -> MutexGuard<'_, HealthState> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn wait_for(&self, what: &'static str) -> WaitGuard<'_> {
        let outer = self.state().waiting.replace((what, Instant::now()));
        WaitGuard { health: self, outer: outer.map(|outer| outer.0) }
    }

    /// Returns whether there was a failure before.
    pub fn set_log_failure(&self, cause: Option<String>) -> bool {
        std::mem::replace(&mut self.state().log_failure, cause).is_some()
    }

    pub fn has_log_failure(&self) -> bool {
        self.state().log_failure.is_some()
    }

    /// What holds up all requests, if that has lasted too long.
    pub fn stall(&self) -> Option<String> {
        let (what, since) = self.state().waiting?;
        let waited = since.elapsed();
        (waited > LONGEST_WAIT)
            .then(|| format!("requests have waited {} s for {what}", waited.as_secs()))
    }

    /// Why an update would not be acknowledged promptly.
    pub fn trouble(&self) -> Option<String> {
        let failure = self.state().log_failure.clone();
        self.stall().or(failure.map(|cause| format!("the log cannot be written: {cause}")))
    }
}
