//! Giving freed memory back to the system while the interpreter is idle.
//!
//! The thread that does so ends soon after the last engine, as a `fork` is safest without other threads.

use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use nearflow_cli::allocator::purge_while;

/// Freed memory is kept for ten seconds, and the thread looks every two.
const LINGER: Duration = Duration::from_secs(15);

/// When an engine last stopped, in the process with this id. A forked one has no thread yet.
type LastUse = (u32, Mutex<Instant>);

static CURRENT: Mutex<Weak<LastUse>> = Mutex::new(Weak::new());

/// Keeps the thread running.
pub struct Purger(Arc<LastUse>);

impl Purger {
    pub fn start() -> Self {
        // No lock is waited for, as a forked process may have one that no one will release.
        let (mut current, process) = (CURRENT.try_lock().ok(), std::process::id());
        if let Some(running) =
            current.as_ref().and_then(|current| current.upgrade()).filter(|own| own.0 == process)
        {
            return Self(running);
        }
        let last_use = Arc::new((process, Mutex::new(Instant::now())));
        current.iter_mut().for_each(|current| **current = Arc::downgrade(&last_use));
        let mut held = Some(Arc::clone(&last_use));
        purge_while(move || {
            let is_idle =
                |own: &mut Arc<LastUse>| own.1.try_lock().is_ok_and(|last| last.elapsed() > LINGER);
            // It can be unwrapped only if no engine has it, and after that none can get it.
            if let Some(idle) = held.take_if(is_idle) {
                held = Arc::try_unwrap(idle).err();
            }
            held.is_some()
        });
        Self(last_use)
    }
}

impl Drop for Purger {
    fn drop(&mut self) {
        self.0.1.try_lock().iter_mut().for_each(|last| **last = Instant::now());
    }
}
