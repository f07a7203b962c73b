//! Adding and removing replicas while the group serves.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use openraft::{BasicNode, ChangeMembers, RaftMetrics};
use tokio::time::timeout;

use super::links::{CALL_TIMEOUT, Callee};
use super::replica::Replica;
use super::types::{RaftTypes, ReplicaId};
use super::wire::{CallFailure, CallResult, PeerRequest};
use crate::messages::GroupChange;

/// A replica that takes longer to catch up goes on doing so, and asks for its vote by itself.
pub(super) const CHANGE_TIMEOUT: Duration = Duration::from_secs(60);

impl Replica {
    /// Has the leader make the change. It blocks, so it must not be called by a task.
    pub fn change_members(self: &Arc<Self>, change: GroupChange) -> CallResult<()> {
        self.runtime.block_on(async {
            match self.leader().ok_or_else(|| CallFailure::passing("there is no leader"))?.1 {
                None => self.change_as_leader(change).await,
                Some(leader) => {
                    self.links
                        .call(
                            &leader,
                            PeerRequest::Change(change),
                            Vec::new(),
                            CHANGE_TIMEOUT + CALL_TIMEOUT,
                        )
                        .await
                }
            }
        })
    }

    pub(super) async fn change_as_leader(&self, change: GroupChange) -> CallResult<()> {
        let change = async {
            let _turn = self.changing_members.lock().await;
            self.read_index().await?;
            self.finish_change().await?;
            match change {
                GroupChange::Fill(address) if self.ids_at(&address).is_empty() => {
                    Err(CallFailure::passing(format!("{address} has been removed")))
                }
                GroupChange::Add(address) | GroupChange::Fill(address) => {
                    self.add(&[address]).await
                }
                GroupChange::Remove(address) => self.remove(&address).await,
            }
        };
        timeout(CHANGE_TIMEOUT, change)
            .await
            .map_err(|_| CallFailure::passing("the change is still under way"))?
    }

    /// A change takes two entries, and its leader may have been lost between them.
    pub(super) async fn finish_change(&self) -> CallResult<()> {
        match &self.metrics().membership_config.membership().get_joint_config()[..] {
            [_, .., voters] => self.apply(ChangeMembers::ReplaceAllVoters(voters.clone())).await,
            _ => Ok(()),
        }
    }

    /// Each votes only once it has caught up, and then takes the place of any other at its address.
    pub(super) async fn add(&self, addresses: &[String]) -> CallResult<()> {
        let (mut added, mut replaced) = (BTreeSet::new(), BTreeSet::new());
        for address in addresses {
            let said = self.meet(address).await?;
            let line = said.listed.iter().any(|listed| listed == address);
            line.then_some(()).ok_or_else(|| {
                CallFailure::lasting(format!(
                    "{address} is not so spelt in that replica's own file"
                ))
            })?;
            let callee = Callee { address: address.clone(), id: Some(said.id) };
            self.links.call::<()>(&callee, PeerRequest::Adopt, Vec::new(), CALL_TIMEOUT).await?;
            if !self.ids_at(address).contains(&said.id) {
                self.apply(ChangeMembers::SetNodes([(said.id, BasicNode::new(address))].into()))
                    .await?;
            }
            added.insert(said.id);
            replaced.extend(self.ids_at(address).into_iter().filter(|&id| id != said.id));
        }
        // The second wait is only for what was appended during the first.
        for _ in 0..2 {
            let last = self.metrics().last_log_index;
            let has_caught_up = |now: &RaftMetrics<RaftTypes>| {
                let matched =
                    |id: &ReplicaId| Some(now.replication.as_ref()?.get(id)?.as_ref()?.index);
                !now.state.is_leader()
                    || added.iter().all(|id| matched(id) >= last && self.is_heard(now, *id))
            };
            self.wait_until("the new replica has caught up", CHANGE_TIMEOUT, has_caught_up).await?;
        }
        self.replace(&added, &replaced).await
    }

    async fn remove(&self, address: &str) -> CallResult<()> {
        let (removed, now) = (self.ids_at(address), self.metrics());
        if removed.is_empty() {
            return Err(CallFailure::lasting(format!("the group has no replica at {address}")));
        }
        let rest =
            Vec::from_iter(now.membership_config.voter_ids().filter(|id| !removed.contains(id)));
        if 2 * rest.iter().filter(|&&id| self.is_heard(&now, id)).count() <= rest.len() {
            return Err(CallFailure::lasting(format!(
                "without {address}, no majority of the replicas would be running"
            )));
        }
        self.replace(&BTreeSet::new(), &removed).await
    }

    async fn replace(
        &self,
        added: &BTreeSet<ReplicaId>,
        removed: &BTreeSet<ReplicaId>,
    ) -> CallResult<()> {
        let before = BTreeSet::from_iter(self.metrics().membership_config.voter_ids());
        let (voters, learners) = (&(&before | added) - removed, removed - &before);
        if !learners.is_empty() {
            self.apply(ChangeMembers::RemoveNodes(learners)).await?;
        }
        if voters != before {
            self.apply(ChangeMembers::ReplaceAllVoters(voters)).await?;
        }
        Ok(())
    }

    async fn apply(&self, change: ChangeMembers<ReplicaId, BasicNode>) -> CallResult<()> {
        let index = self
            .raft
            .change_membership(change, false)
            .await
            .map_err(CallFailure::passing)?
            .log_id
            .index;
        // The next step reads the members from the metrics.
        let is_shown = |now: &RaftMetrics<RaftTypes>| {
            now.membership_config.log_id().map(|id| id.index) >= Some(index)
        };
        self.wait_until("the change shows", CALL_TIMEOUT, is_shown).await
    }

    fn ids_at(&self, address: &str) -> BTreeSet<ReplicaId> {
        let members = self.metrics().membership_config;
        members.nodes().filter(|(_, node)| node.addr == address).map(|(&id, _)| id).collect()
    }

    pub(super) async fn wait_until(
        &self,
        what: &str,
        patience: Duration,
        holds: impl Fn(&RaftMetrics<RaftTypes>) -> bool + Send,
    ) -> CallResult<()> {
        let waited = self.raft.wait(Some(patience)).metrics(holds, what).await;
        waited.map(drop).map_err(|_| CallFailure::passing(format!("still waiting until {what}")))
    }

    /// Before a planned stop: hands the lead to the voter that has most of the log, so that no one waits for a timeout.
    pub async fn step_down(&self) {
        self.raft.runtime_config().elect(false);
        let now = self.metrics();
        let others =
            now.membership_config.voter_ids().filter(|&id| id != now.id && self.is_heard(&now, id));
        let Some(next) =
            others.max_by_key(|id| now.replication.as_ref().and_then(|own| own.get(id).copied()))
        else {
            return;
        };
        if self.raft.trigger().transfer_leader(next).await.is_ok() {
            let is_led =
                |now: &RaftMetrics<RaftTypes>| now.current_leader.is_some_and(|id| id != now.id);
            let _ = self.wait_until("another leads", Duration::from_secs(1), is_led).await;
        }
    }
}
