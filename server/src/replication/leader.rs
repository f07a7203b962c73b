//! What the leader does for the requests of any replica's clients.

use std::sync::atomic::Ordering;
use std::time::Duration;

use openraft::ReadPolicy;
use openraft::impls::ProgressResponder;

use super::replica::Replica;
use super::types::{Leadership, LoggedInput, lock};
use super::wire::{CallFailure, CallResult, Proposal};

/// A query is answered as of the last entry. So it may see an object this long after its expiry.
const LONGEST_CLOCK_LAG: Duration = Duration::from_millis(10);

pub(super) const NOT_LEADING: &str = "the replica that was asked no longer leads";

impl Replica {
    /// Returns its index, once it is agreed.
    pub(super) async fn take_proposal(
        &self,
        Proposal { input, leader, until }: Proposal,
    ) -> CallResult<u64> {
        self.check_founded()?;
        let turn = self.appending.lock().await;
        if self.progress.read_clock().now > until {
            return Err(CallFailure::passing("the request came too late"));
        }
        self.append(input, leader, turn).await
    }

    /// Appends an entry without changes.
    pub(super) async fn move_clock(&self, is_timed: bool) -> CallResult<u64> {
        let leader =
            *self.raft.as_leader().map_err(|_| CallFailure::passing(NOT_LEADING))?.leader_id();
        let input = LoggedInput { is_timed, keys: self.keys, ..LoggedInput::default() };
        self.append(input, leader, self.appending.lock().await).await
    }

    async fn append(
        &self,
        input: LoggedInput,
        leader: Leadership,
        turn: tokio::sync::MutexGuard<'_, ()>,
    ) -> CallResult<u64> {
        let (clock, (responder, agreed)) =
            (self.progress.read_clock(), ProgressResponder::complete_only());
        let delivered = self.posted.load(Ordering::Relaxed);
        let input =
            LoggedInput { now: clock.now, time_of_day: clock.time_of_day, delivered, ..input };
        self.raft
            .write(input)
            .with_leader(leader)
            .responder(responder)
            .await
            .map_err(CallFailure::passing)?;
        drop(turn);
        let written = agreed.await.ok().and_then(Result::ok);
        written.map(|written| written.log_id.index).ok_or_else(|| CallFailure::passing(NOT_LEADING))
    }

    /// The index up to which a query that has already arrived must see the log. A majority confirms that this replica
    /// still leads, so no clock is relied on.
    pub(super) async fn read_index(&self) -> CallResult<u64> {
        self.check_founded()?;
        let confirmed = self.raft.ensure_linearizable(ReadPolicy::ReadIndex).await;
        let index = confirmed
            .map_err(|_| CallFailure::passing("the leader cannot reach a majority"))?
            .index();
        let due = self.progress.last_now().plus(LONGEST_CLOCK_LAG.as_nanos() as i128);
        if self.progress.is_timed.load(Ordering::Relaxed) && self.progress.read_clock().now > due {
            return self.move_clock(false).await;
        }
        Ok(index.max(*self.progress.handed.borrow()))
    }

    /// Until the others vote, an update would be on one disk only.
    pub(super) fn check_founded(&self) -> CallResult<()> {
        let is_founded = lock(&self.identity).founding.is_none();
        is_founded.then_some(()).ok_or_else(|| CallFailure::passing("the group is being founded"))
    }
}
