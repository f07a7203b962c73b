//! How a replica is doing, for `status`, `/readyz` and the metrics.

use std::sync::atomic::Ordering;
use std::time::Duration;

use openraft::RaftMetrics;
use openraft::async_runtime::Instant;
use serde::{Deserialize, Serialize};

use super::replica::Replica;
use super::types::{RaftTypes, ReplicaId, lock};

/// A replica that has been silent for this long counts as lost.
const LONGEST_SILENCE: Duration = Duration::from_secs(1);
/// The others wait longer than this before they elect a new leader.
const LEADER_LEASE: Duration = Duration::from_millis(500);
/// A replica that is more entries behind than this is not ready.
const MOST_LAG: u64 = 1000;

/// The reply to `status`.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct ReplicaStatus {
    /// `leader`, `follower` or `alone`.
    pub role: String,
    /// The leader's address.
    pub leader: Option<String>,
    /// The addresses of the replicas that vote.
    pub replicas: Vec<String>,
    /// Those of the replicas that are catching up, and do not vote yet.
    pub joining: Vec<String>,
    /// The agreed entries that this replica has yet to apply.
    pub lag: u64,
    /// The leaders that it has known since it started.
    pub elections: u64,
}

impl Replica {
    pub fn status(&self) -> ReplicaStatus {
        let now = self.metrics();
        let address = |id: ReplicaId| Some(now.membership_config.get_node(&id)?.addr.clone());
        let sorted = |ids: &mut dyn Iterator<Item = ReplicaId>| {
            Vec::from_iter(std::collections::BTreeSet::from_iter(ids.filter_map(address)))
        };
        ReplicaStatus {
            role: if self.is_leading() { "leader" } else { "follower" }.to_owned(),
            leader: now.current_leader.filter(|_| self.has_leader()).and_then(address),
            replicas: sorted(&mut now.membership_config.voter_ids()),
            joining: sorted(&mut now.membership_config.membership().learner_ids()),
            lag: self.lag(&now),
            elections: self.elections.load(Ordering::Relaxed),
        }
    }

    pub fn why_not_ready(&self) -> Option<String> {
        let obstacle = || lock(&self.obstacle).clone();
        if self.progress.end.initialized() {
            return Some("this replica is restarting".to_owned());
        } else if !self.has_leader() {
            return obstacle()
                .or(Some("this replica cannot reach a majority of the replicas".to_owned()));
        } else if self.check_founded().is_err() || !self.votes() {
            return obstacle().or(Some("this replica is joining its group".to_owned()));
        }
        let lag = self.lag(&self.metrics());
        (lag > MOST_LAG).then(|| format!("this replica is {lag} entries behind"))
    }

    /// Whether it leads, and has heard from a majority so lately that no other can.
    pub fn is_leading(&self) -> bool {
        let leader = self.raft.as_leader().ok();
        leader.and_then(|own| own.last_quorum_acked()).is_some_and(|at| at.elapsed() < LEADER_LEASE)
    }

    /// Whether it leads, and has applied all that earlier leaders had agreed.
    pub fn may_post(&self) -> bool {
        let now = self.metrics();
        self.is_leading()
            && now.last_applied.is_some_and(|last| last.leader_id == now.vote.leader_id)
    }

    pub(super) fn has_leader(&self) -> bool {
        let leader = self.raft.as_leader().ok();
        let acked = leader.and_then(|own| Some(own.last_quorum_acked()?.elapsed()));
        let silence = acked.or_else(|| lock(&self.heard).map(|heard| heard.0.elapsed()));
        silence.is_some_and(|silence| silence < LONGEST_SILENCE)
    }

    pub(super) fn votes(&self) -> bool {
        self.raft.voter_ids().any(|id| id == self.progress.id)
    }

    /// On the leader: whether a replica has answered lately.
    pub(super) fn is_heard(&self, now: &RaftMetrics<RaftTypes>, id: ReplicaId) -> bool {
        let answered = now.heartbeat.as_ref().and_then(|all| all.get(&id)?.as_ref());
        id == self.progress.id
            || answered.is_some_and(|at| Instant::elapsed(&**at) < LONGEST_SILENCE)
    }

    fn lag(&self, now: &RaftMetrics<RaftTypes>) -> u64 {
        let agreed = now
            .local_committed
            .map_or(0, |last| last.index)
            .max(lock(&self.heard).map_or(0, |heard| heard.1));
        agreed.saturating_sub(*self.progress.handed.borrow())
    }
}
