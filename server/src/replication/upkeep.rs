//! What a replica does by itself, a few times a second.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use openraft::RaftMetrics;
use tokio::time::{sleep, timeout};

use super::links::CALL_TIMEOUT;
use super::progress::ReplicaEnd;
use super::replica::Replica;
use super::types::{RaftTypes, lock};
use super::wire::{CallFailure, CallResult};
use crate::wal::data_bytes;

const PAUSE: Duration = Duration::from_millis(100);
/// The log keeps up to this much more for a replica that is catching up.
const MOST_HELD_BYTES: u64 = 1 << 30;
/// A replica that has been sent the data folder has this long to load it.
const LOADING_TIME: Duration = Duration::from_secs(120);

impl Replica {
    /// Never waits for anything but the time.
    pub(super) async fn watch_over(self: Arc<Self>) {
        let mut leader = None;
        loop {
            lock(&self.freezes).note_running(Instant::now());
            let now = self.metrics();
            if let Err(cause) = &now.running_state {
                return self
                    .progress
                    .end_with(ReplicaEnd::Failed(format!("the replica has failed: {cause}")));
            }
            let address = now.current_leader.and_then(|id| now.membership_config.get_node(&id));
            if let Some(node) = address.filter(|_| leader != Some(now.vote.leader_id)) {
                leader = Some(now.vote.leader_id);
                self.elections.fetch_add(1, Ordering::Relaxed);
                tracing::info!("the replica at {} leads", node.addr);
            }
            sleep(PAUSE).await;
        }
    }

    /// What fails is tried again at the next turn.
    pub(super) async fn keep_up(self: Arc<Self>) {
        loop {
            sleep(2 * PAUSE).await;
            let _ = self.shorten_log().await;
            if !self.is_leading() || self.check_founded().is_err() {
                continue;
            }
            if self.posted.load(Ordering::Relaxed) > self.progress.delivered.load(Ordering::Relaxed)
            {
                let _ = timeout(CALL_TIMEOUT, self.move_clock(false)).await;
            }
            if let Ok(_turn) = self.changing_members.try_lock() {
                let _ = timeout(CALL_TIMEOUT, self.finish_change()).await;
            }
        }
    }

    /// Keeps as much as the data folder holds, since sending more would be slower than sending that.
    async fn shorten_log(&self) -> CallResult<()> {
        if self.log.last_before(self.least_log_bytes.saturating_mul(2)).is_none() {
            return Ok(());
        }
        let folder = self.progress.folder.clone();
        let held = tokio::task::spawn_blocking(move || data_bytes(&folder))
            .await
            .map_err(CallFailure::passing)??;
        let kept = held.max(self.least_log_bytes);
        let (Some(_), Some(spare)) =
            (self.log.last_before(kept + kept / 2), self.log.last_before(kept))
        else {
            return Ok(());
        };
        let now = self.metrics();
        let is_loading = |id: &u64| {
            lock(&self.progress.transfers).get(id).is_some_and(|at| at.elapsed() < LOADING_TIME)
        };
        let followers = now
            .replication
            .iter()
            .flatten()
            .filter(|&(id, _)| self.is_heard(&now, *id) || is_loading(id));
        let sent = followers
            .map(|(_, matched)| matched.map_or(0, |last| last.index))
            .fold(spare, u64::min);
        let last = sent.max(self.log.last_before(kept + MOST_HELD_BYTES).unwrap_or(0));
        let last = last.min(*self.progress.handed.borrow());
        if last > now.purged.map_or(0, |purged| purged.index) {
            self.purge(last).await
        } else {
            Ok(())
        }
    }

    /// Has the data folder take the place of the log up to an entry that has been applied.
    pub(super) async fn purge(&self, last: u64) -> CallResult<()> {
        let covers =
            |now: &RaftMetrics<RaftTypes>| now.snapshot.is_some_and(|own| own.index >= last);
        if !covers(&self.metrics()) {
            self.raft.trigger().snapshot().await.map_err(CallFailure::passing)?;
            self.wait_until("the data folder is synced", CALL_TIMEOUT, covers).await?;
        }
        self.raft.trigger().purge_log(last).await.map_err(CallFailure::passing)?;
        self.wait_until("the log is shorter", CALL_TIMEOUT, |now| {
            now.purged.is_some_and(|own| own.index >= last)
        })
        .await
    }
}
