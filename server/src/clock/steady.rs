//! The clock that never steps back, whatever happens to the time of day.

use std::time::Instant;

use nearflow_model::SteadyTime;

pub(crate) struct SteadyClock {
    /// What it showed at `since`.
    base: SteadyTime,
    since: Instant,
    latest: SteadyTime,
}

impl SteadyClock {
    pub fn starting_at(now: SteadyTime) -> Self {
        Self { base: now, since: Instant::now(), latest: now }
    }

    /// The last time that it gave out, or heard of.
    pub fn latest(&self) -> SteadyTime {
        self.latest
    }

    /// What it shows now.
    pub fn running(&self) -> SteadyTime {
        self.base.plus(self.since.elapsed().as_nanos() as i128)
    }

    /// The time of a new stage.
    pub fn tick(&mut self) -> SteadyTime {
        self.latest = self.latest.plus(1).max(self.running());
        self.latest
    }

    /// Hears a peer's time, so that all processes keep the pace of the fastest.
    pub fn catch_up(&mut self, other: SteadyTime) {
        self.base = self.base.plus(other.0.saturating_sub(self.running().0).into());
        self.latest = self.latest.max(other);
    }
}
