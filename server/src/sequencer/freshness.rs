//! Whether the indexes, and so the metrics, lag behind the updates.

use nearflow_model::{SteadyTime, UpdateRows};

pub(super) struct Freshness {
    /// Whether anyone can read the metrics.
    is_monitored: bool,
    has_new_updates: bool,
    refreshed_at: SteadyTime,
    /// No object expires after this.
    last_deadline: SteadyTime,
}

impl Freshness {
    pub fn new(is_monitored: bool) -> Self {
        let (refreshed_at, last_deadline) = (SteadyTime(1), SteadyTime::NONE);
        Self { is_monitored, has_new_updates: false, refreshed_at, last_deadline }
    }

    pub fn note(&mut self, updates: &UpdateRows) {
        self.has_new_updates |= !updates.rows.is_empty();
        self.last_deadline = updates.deadlines.iter().copied().fold(self.last_deadline, Ord::max);
    }

    pub fn needs_refresh(&self) -> bool {
        self.is_monitored && (self.has_new_updates || self.refreshed_at <= self.last_deadline)
    }

    pub fn refreshed(&mut self, now: SteadyTime) {
        (self.refreshed_at, self.has_new_updates) = (now, false);
    }
}
