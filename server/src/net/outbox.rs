//! The bytes that wait for one client, and the bounds on those of all clients together.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use crate::state::ServerState;

/// A client with this much still to take is not read from. Below it, it may send first and read
/// later.
const PAUSE_BYTES: usize = 16 << 20;
/// Changes cannot be paused, so a client that falls this far behind is dropped.
const DROP_BYTES: usize = 64 << 20;
/// Up to this, a client is not held to account for what waits for the others.
const FREE_BYTES: usize = 256 << 10;

pub(super) struct Outbox {
    server: Arc<ServerState>,
    /// Append to this, and then call [`account`](Self::account).
    pub bytes: Vec<u8>,
    sent: usize,
    /// Its part of the server's `unsent_bytes`.
    accounted: usize,
}

impl Outbox {
    pub fn new(server: &Arc<ServerState>) -> Self {
        Self { server: Arc::clone(server), bytes: Vec::new(), sent: 0, accounted: 0 }
    }

    pub fn unsent(&self) -> &[u8] {
        &self.bytes[self.sent..]
    }

    pub fn advance(&mut self, sent: usize) {
        self.sent += sent;
        if 2 * self.sent >= self.bytes.len() {
            self.bytes.drain(..std::mem::take(&mut self.sent));
            self.bytes.shrink_to((2 * self.bytes.len()).max(FREE_BYTES));
        }
    }

    pub fn account(&mut self) {
        let owed = self.unsent().len().saturating_sub(FREE_BYTES);
        if owed != self.accounted {
            // The sum wraps, which takes off a difference below zero.
            self.server
                .unsent_bytes
                .fetch_add(owed.wrapping_sub(self.accounted), Ordering::Relaxed);
            self.accounted = owed;
        }
    }

    /// Whether this client shares the blame for more than `bytes` waiting in all.
    fn shares_excess(&self, bytes: usize) -> bool {
        self.accounted > 0 && self.server.unsent_bytes.load(Ordering::Relaxed) > bytes
    }

    /// Whether more requests may be read.
    pub fn has_room(&self) -> bool {
        self.unsent().len() < PAUSE_BYTES
            && !self.shares_excess(self.server.limits.unsent_bytes / 4)
    }

    pub fn has_room_for_changes(&self) -> bool {
        self.unsent().len() < DROP_BYTES
    }

    /// Whether more may be written at all.
    pub fn is_within_limit(&self) -> bool {
        !self.shares_excess(self.server.limits.unsent_bytes)
    }
}

impl Drop for Outbox {
    fn drop(&mut self) {
        self.server.unsent_bytes.fetch_sub(self.accounted, Ordering::Relaxed);
    }
}
