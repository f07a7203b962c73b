//! Noticing that this process has stood still.
//!
//! Its clients may have given up meanwhile, and sent later updates to another replica. What they left in its sockets
//! must not take effect after those.

use std::time::{Duration, Instant};

/// Less than the five seconds that a client is promised a reply within.
pub(crate) const OVERDUE: Duration = Duration::from_secs(4);
/// Connections that the kernel has made meanwhile are accepted within this long.
const BACKLOG_TIME: Duration = Duration::from_millis(500);

pub(super) struct FreezeDetector {
    last_seen: Instant,
    thawed: Option<Instant>,
}

impl FreezeDetector {
    pub fn new(now: Instant) -> Self {
        Self { last_seen: now, thawed: None }
    }

    /// Must be called several times a second.
    pub fn note_running(&mut self, now: Instant) {
        if now - std::mem::replace(&mut self.last_seen, now) > OVERDUE {
            self.thawed = Some(now);
        }
    }

    /// Whether a connection that was accepted then may have waited through a freeze.
    pub fn is_stale(&self, accepted: Instant) -> bool {
        self.thawed.is_some_and(|thawed| accepted < thawed + BACKLOG_TIME)
    }
}
