//! What a replica does while it has no leader: it asks those that it knows of, and founds a group, joins one, or finds
//! that it does not belong.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use openraft::BasicNode;

use super::links::{CALL_TIMEOUT, Callee};
use super::membership::CHANGE_TIMEOUT;
use super::progress::ReplicaEnd;
use super::replica::Replica;
use super::types::lock;
use super::wire::{CallFailure, CallResult, Introduction, PeerRequest};
use crate::messages::GroupChange;
use crate::wal::random_name;

const PAUSES: [Duration; 2] = [Duration::from_millis(50), Duration::from_millis(500)];
/// How long an obstacle lasts before the log says so.
const QUIET: Duration = Duration::from_secs(2);

/// Each of the others, with what it has said.
type MetReplicas<'a> = Vec<(&'a str, CallResult<Introduction>)>;

impl Replica {
    pub(super) fn introduction(&self) -> Introduction {
        let members = self.metrics().membership_config;
        let led = members.nodes().map(|(&id, node)| (id, node.addr.clone()));
        Introduction {
            id: self.progress.id,
            group: self.group(),
            has_data: self.has_data,
            listed: self.links.cluster.hosts.clone(),
            led: self.is_leading().then(|| led.collect()),
            leader: self.leader().and_then(|leader| Some(leader.1?.address)),
        }
    }

    pub(super) async fn meet(&self, address: &str) -> CallResult<Introduction> {
        self.links.call(&Callee::at(address), PeerRequest::Meet, Vec::new(), CALL_TIMEOUT).await
    }

    /// Runs as long as the replica does.
    pub(super) async fn seek_group(self: Arc<Self>) {
        let (mut since, mut said) = (Instant::now(), None);
        loop {
            let is_founding = lock(&self.identity).founding.is_some();
            let obstacle = match self.has_leader() && self.votes() {
                _ if is_founding => self.found().await.err(),
                true => None,
                false => self.ask_around().await.err(),
            };
            let obstacle = obstacle.map(|failure| failure.reason);
            if obstacle.is_none() {
                (since, said) = (Instant::now(), None);
            } else if since.elapsed() > QUIET && said != obstacle {
                said.clone_from(&obstacle);
                said.iter().for_each(|obstacle| tracing::info!("{obstacle}"));
            }
            *lock(&self.obstacle) = obstacle;
            if is_founding || lock(&self.identity).founding.is_none() {
                let is_new = self.group().is_none() && since.elapsed() < QUIET;
                tokio::time::sleep(PAUSES[usize::from(!is_new)]).await;
            }
        }
    }

    async fn ask_around(&self) -> CallResult<()> {
        let (members, own) = (self.metrics().membership_config, self.links.own_address());
        let known =
            self.links.cluster.hosts.iter().chain(members.nodes().map(|(_, node)| &node.addr));
        let known = BTreeSet::from_iter(known.map(String::as_str));
        let others = known.iter().copied().filter(|&address| address != own);
        let met: MetReplicas<'_> =
            join_all(others.map(|address| async move { (address, self.meet(address).await) }))
                .await;
        let heard =
            || met.iter().filter_map(|(address, said)| Some((*address, said.as_ref().ok()?)));
        let groups = || heard().filter_map(|(address, said)| Some((address, said.group?)));
        let listed = &self.links.cluster.hosts;
        let holds = |address: &str, group: u64| groups().any(|other| other == (address, group));
        let outvotes = |group: u64| {
            2 * listed.iter().filter(|address| holds(address, group)).count() > listed.len()
        };
        let foreign = groups().find(|&(_, group)| match self.group() {
            Some(own) => own != group && outvotes(group),
            None => self.has_data,
        });
        if let Some((address, _)) = foreign {
            return self.leave(format!(
                "{}: this folder holds another data set than the replica at {address}; a replica joins with an empty folder",
                self.progress.folder.display()
            ));
        }
        if self.group().is_none() && groups().next().is_none() {
            return self.consider_founding(&met).await;
        }
        let Some(leader) = heard().find_map(|(address, said)| {
            said.led.as_ref().map(|_| address).or(said.leader.as_deref())
        }) else {
            return met
                .into_iter()
                .filter_map(|own| own.1.err())
                .find(|own| own.is_lasting)
                .map_or(Ok(()), Err);
        };
        let said = self.meet(leader).await?;
        let Some(members) =
            said.led.filter(|_| self.group().is_none_or(|own| said.group == Some(own)))
        else {
            return Ok(());
        };
        if !members.iter().any(|member| member.1 == own) {
            return Err(CallFailure::lasting(format!(
                "this replica is not in the group; `nearflow replicas --add {own}` adds it"
            )));
        }
        // The group has a place at this address. The replica that had it has lost its folder, or is still to vote.
        let request = PeerRequest::Change(GroupChange::Fill(own.to_owned()));
        self.links
            .call(&Callee::at(leader), request, Vec::new(), CHANGE_TIMEOUT + CALL_TIMEOUT)
            .await
    }

    fn leave(&self, reason: String) -> CallResult<()> {
        self.progress.end_with(ReplicaEnd::Refused(reason.clone()));
        Err(CallFailure::lasting(reason))
    }

    /// The founder is the one with data, or else the first.
    async fn consider_founding(&self, met: &MetReplicas<'_>) -> CallResult<()> {
        let mut is_founder = self.has_data || self.links.cluster.process == 0;
        for (address, said) in met {
            let said = said
                .as_ref()
                .map_err(|cause| CallFailure::passing(format!("a new group waits for {cause}")))?;
            if said.listed != self.links.cluster.hosts {
                return Err(CallFailure::lasting(format!(
                    "a new group waits, as {address} has another file of replicas"
                )));
            } else if said.has_data && self.has_data {
                return Err(CallFailure::lasting(format!(
                    "a new group waits, as both this replica and {address} have data; all but one must start on empty folders"
                )));
            }
            is_founder &= !said.has_data;
        }
        if is_founder {
            let others = met.iter().map(|own| own.0.to_owned()).collect();
            self.change_identity(|own| {
                (own.group, own.founding) = (Some(random_name()), Some(others))
            })
            .await?;
        }
        Ok(())
    }

    /// Leads a group of one, and then adds the others at once. Each step is safe to repeat after a restart.
    async fn found(&self) -> CallResult<()> {
        let others = lock(&self.identity).founding.clone().unwrap_or_default();
        if self.metrics().committed_membership_config.voter_ids().count() < 2 {
            let _turn = self.changing_members.lock().await;
            if !self.raft.is_initialized().await.map_err(CallFailure::passing)? {
                let alone =
                    BTreeMap::from([(self.progress.id, BasicNode::new(self.links.own_address()))]);
                self.raft.initialize(alone).await.map_err(CallFailure::passing)?;
            }
            self.wait_until("it leads", CALL_TIMEOUT, |now| now.state.is_leader()).await?;
            if self.has_data && self.metrics().purged.is_none() {
                // The log lacks what the folder had, so no replica may start from the log alone.
                self.purge(self.move_clock(true).await?).await?;
            }
            self.add(&others).await?;
        }
        Ok(self.change_identity(|own| own.founding = None).await?)
    }
}
