//! Having the group agree to this replica's changes, and making sure that it is current. Both follow the leader
//! from one replica to the next.

use std::sync::atomic::Ordering;
use std::time::Duration;

use openraft::async_runtime::WatchReceiver;
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep, timeout_at};

use super::changes::encode_changes;
use super::links::{CALL_TIMEOUT, Callee};
use super::progress::ProposedBatches;
use super::replica::Replica;
use super::types::{Leadership, LoggedInput, lock};
use super::wire::{CallFailure, CallResult, PeerRequest, Proposal};
use crate::messages::QueuedBatch;

const RETRY_PAUSE: Duration = Duration::from_millis(10);
/// A proposal lapses this long before its clients are refused, in case the leader's clock runs slower.
const LAPSE_MARGIN: Duration = Duration::from_millis(50);

impl Replica {
    /// Returns once the sequencer has the batches, with the entry of their changes. If that is not so by the
    /// `deadline`, it gives them back.
    pub(super) async fn commit(
        &self,
        batches: Vec<QueuedBatch>,
        deadline: Instant,
    ) -> Vec<QueuedBatch> {
        let number = self.inputs.fetch_add(1, Ordering::Relaxed) + 1;
        let input = LoggedInput {
            origin: Some((self.progress.id, number)),
            is_timed: batches.iter().any(|(batch, _)| batch.is_timed(self.keys.ttl.is_some())),
            keys: self.keys,
            changes: encode_changes(&batches),
            ..LoggedInput::default()
        };
        let (_handed, handed) = oneshot::channel();
        *lock(&self.progress.proposed) = Some(ProposedBatches { number, batches, _handed });
        let propose = async {
            self.with_leader(|leader, callee| {
                self.propose(input.clone(), leader, callee, deadline)
            })
            .await;
            std::future::pending().await
        };
        tokio::select! {
            biased;
            _ = timeout_at(deadline, handed) => {}
            () = propose => {}
        }
        lock(&self.progress.proposed).take().map_or_else(Vec::new, |own| own.batches)
    }

    async fn propose(
        &self,
        input: LoggedInput,
        leader: Leadership,
        callee: Option<Callee>,
        deadline: Instant,
    ) -> CallResult<u64> {
        let now = lock(&self.progress.clock).least_at(leader, callee.is_none());
        let now = now.ok_or_else(|| CallFailure::passing("the leader has not been heard"))?;
        let left = deadline.saturating_duration_since(Instant::now()).as_nanos() as i128;
        let (changes, until) =
            (input.changes.clone(), now.plus(left - LAPSE_MARGIN.as_nanos() as i128));
        let proposal = Proposal { input, leader, until };
        match callee {
            None => self.take_proposal(proposal).await,
            Some(callee) => {
                self.links
                    .call(&callee, PeerRequest::Propose(proposal), vec![changes], CALL_TIMEOUT)
                    .await
            }
        }
    }

    /// Returns once the sequencer has every update that any replica had acknowledged before the call.
    pub(super) async fn become_current(&self) {
        let index = self.with_leader(|_, callee| async {
            match callee {
                None => self.read_index().await,
                Some(callee) => {
                    self.links.call(&callee, PeerRequest::Read, Vec::new(), CALL_TIMEOUT).await
                }
            }
        });
        let index = index.await;
        let _ = self.progress.handed.subscribe().wait_for(|&handed| handed >= index).await;
    }

    /// The leader, and how to call it unless it is this replica.
    pub(super) fn leader(&self) -> Option<(Leadership, Option<Callee>)> {
        let watched = self.raft.server_metrics();
        let known = watched.borrow_watched();
        let id = known.current_leader?;
        if id == self.progress.id {
            return Some((known.vote.leader_id, None));
        }
        let address = known.membership_config.get_node(&id)?.addr.clone();
        Some((known.vote.leader_id, Some(Callee { address, id: Some(id) })))
    }

    /// Tries until a leader has done it. One that is replaced is not waited for.
    async fn with_leader<T, F: Future<Output = CallResult<T>>>(
        &self,
        attempt: impl Fn(Leadership, Option<Callee>) -> F,
    ) -> T {
        let mut watched = self.raft.server_metrics();
        loop {
            if let Some((leader, callee)) = self.leader() {
                let replaced = async {
                    while watched.borrow_watched().vote.leader_id == leader
                        && watched.changed().await.is_ok()
                    {}
                };
                tokio::select! {
                    biased;
                    done = attempt(leader, callee) => if let Ok(done) = done { return done },
                    () = replaced => {}
                }
            }
            sleep(RETRY_PAUSE).await;
        }
    }
}
