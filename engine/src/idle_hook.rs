//! A hook for the threads of a process that are about to wait, such as one for its allocator.

use std::cell::Cell;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

const PAUSE: Duration = Duration::from_secs(1);

static HOOK: OnceLock<fn()> = OnceLock::new();

/// Has each thread run `hook` before it waits, at most once a second. Only the first call counts.
pub fn set_idle_hook(hook: fn()) {
    HOOK.get_or_init(|| hook);
}

/// Runs the hook, if there is one and this thread is due to.
pub fn run_idle_hook() {
    thread_local! {
        static LAST_RUN: Cell<Option<Instant>> = const { Cell::new(None) };
    }
    if let Some(hook) =
        HOOK.get().filter(|_| LAST_RUN.get().is_none_or(|last| last.elapsed() > PAUSE))
    {
        hook();
        LAST_RUN.set(Some(Instant::now()));
    }
}
