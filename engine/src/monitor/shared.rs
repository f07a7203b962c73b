//! Where the monitor leaves its figures for other threads.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use timely::communication::logging::{CommunicationEvent, CommunicationEventBuilder};
use timely::logging_core::Logger;

use super::snapshot::MetricsSnapshot;

/// What a process's workers and network threads write, and anyone can read.
#[derive(Default)]
pub struct SharedMetrics {
    pub(super) snapshot: Mutex<MetricsSnapshot>,
    pub(super) sent_bytes: AtomicU64,
}

impl SharedMetrics {
    /// The latest figures of every worker of the cluster.
    pub fn snapshot(&self) -> MetricsSnapshot {
        self.snapshot.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// The logger of one network thread.
    #[cfg_attr(not(feature = "cluster"), expect(dead_code))]
    pub(crate) fn network_logger(self: Arc<Self>) -> Logger<CommunicationEventBuilder> {
        Logger::new(Instant::now(), Duration::ZERO, move |_, events: &mut Option<Vec<_>>| {
            for (_, event) in events.iter().flatten() {
                if let CommunicationEvent::Message(message) = event {
                    let bytes = if message.is_send { message.header.required_bytes() } else { 0 };
                    self.sent_bytes.fetch_add(bytes as u64, Ordering::Relaxed);
                }
            }
        })
    }
}
