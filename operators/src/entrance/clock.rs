//! The times by which objects expire.
//!
//! Queries mostly come in time order, but an untimed one comes after all the others, and is about
//! the time of the last update. That can be earlier than the last timed query. So an expiry is
//! *provisional*, and can be undone, until no query can come that would see the object.

use nearflow_model::EventTime;

use super::registry::Registry;

#[derive(Default)]
pub(super) struct ExpiryClock {
    /// The time of the latest update on any worker.
    latest: EventTime,
    /// What has expired by this time is gone for good.
    settled: EventTime,
    /// The time of the latest queries. What expired between `settled` and this is provisional.
    shown: EventTime,
    /// In a service no query goes back, and the times of updates say nothing about expiry.
    is_in_order: bool,
}

impl ExpiryClock {
    pub fn new(is_in_order: bool) -> Self {
        Self { is_in_order, ..Self::default() }
    }

    /// Notes updates up to the time `latest`, and a promise that no query will be before `promise`.
    #[inline]
    pub fn advance(&mut self, latest: EventTime, promise: EventTime) {
        self.latest = self.latest.max(latest);
        self.settled = self.settled.max(promise).max(self.shown.min(self.latest));
    }

    /// No query will be before this.
    pub fn settled(&self) -> EventTime {
        self.settled
    }

    /// Must come between [`show`](Self::show) and the next updates.
    #[inline]
    pub fn before_updates(&self, registry: &mut Registry) {
        registry.revive(self.settled);
    }

    /// The time that queries with this [`now`](nearflow_model::QueryRows::now) are about.
    #[inline]
    pub fn resolve(&self, now: EventTime) -> EventTime {
        if now == EventTime::END { self.latest } else { now }
    }

    /// Leaves in the registry what queries at `now` see.
    #[inline]
    pub fn show(&mut self, now: EventTime, registry: &mut Registry) {
        if now < std::mem::replace(&mut self.shown, now) {
            registry.revive(self.settled);
        }
        self.settled = self.settled.max(if self.is_in_order { now } else { now.min(self.latest) });
        registry.expire(now, self.settled);
        self.sweep(registry);
    }

    /// Removes what no query can see any more.
    #[inline]
    pub fn sweep(&self, registry: &mut Registry) {
        registry.expire(self.settled, self.settled);
    }
}
