//! openraft's calls to the other replicas.

use std::sync::Arc;

use bytes::Bytes;
use openraft::BasicNode;
use openraft::errors::{RPCError, ReplicationClosed, StreamingError, Unreachable};
use openraft::network::{RPCOption, RaftNetworkFactory, RaftNetworkV2};
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, SnapshotResponse, TransferLeaderRequest,
    TransferLeaderResponse, VoteRequest, VoteResponse,
};
use serde::de::DeserializeOwned;

use super::links::{CALL_TIMEOUT, Callee, ReplicaLinks};
use super::progress::ReplicaProgress;
use super::replica_file::StoredSnapshot;
use super::state_machine::GroupSnapshot;
use super::transfer::send_folder;
use super::types::{RaftTypes, RaftVote, ReplicaId, changes_of, lock};
use super::wire::{CallFailure, PeerRequest};

type RaftReply<T> = Result<T, RPCError<RaftTypes>>;

#[derive(Clone)]
pub(super) struct RaftLinks {
    pub links: Arc<ReplicaLinks>,
    pub progress: Arc<ReplicaProgress>,
}

pub(super) struct RaftLink {
    shared: RaftLinks,
    id: ReplicaId,
    callee: Callee,
}

impl RaftNetworkFactory<RaftTypes> for RaftLinks {
    type Network = RaftLink;

    async fn new_client(&mut self, id: ReplicaId, node: &BasicNode) -> RaftLink {
        RaftLink {
            shared: self.clone(),
            id,
            callee: Callee { address: node.addr.clone(), id: Some(id) },
        }
    }
}

impl RaftLink {
    async fn call<T: DeserializeOwned + Send + 'static>(
        &self,
        request: PeerRequest,
        runs: Vec<Bytes>,
    ) -> RaftReply<T> {
        let reply = self.shared.links.call(&self.callee, request, runs, CALL_TIMEOUT).await;
        reply.map_err(|failure| Unreachable::new(&failure).into())
    }
}

impl RaftNetworkV2<RaftTypes> for RaftLink {
    type SnapshotData = StoredSnapshot;

    async fn append_entries(
        &mut self,
        request: AppendEntriesRequest<RaftTypes>,
        _: RPCOption,
    ) -> RaftReply<AppendEntriesResponse<RaftTypes>> {
        let (progress, leader) = (&self.shared.progress, request.vote.leader_id);
        let own = || {
            lock(&progress.acknowledged)
                .get(&self.id)
                .filter(|own| own.0 == leader)
                .map(|own| own.1)
        };
        let last = request
            .entries
            .last()
            .map(|entry| entry.log_id)
            .or(request.prev_log_id)
            .map(|last| last.index);
        let changes = request.entries.iter().map(changes_of).collect();
        let reply =
            self.call(PeerRequest::Append(request, progress.read_clock(), own()), changes).await?;
        if let (AppendEntriesResponse::Success, Some(last)) = (&reply, last.max(own())) {
            lock(&progress.acknowledged).insert(self.id, (leader, last));
        }
        Ok(reply)
    }

    async fn pre_vote(
        &mut self,
        request: VoteRequest<RaftTypes>,
        _: RPCOption,
    ) -> RaftReply<VoteResponse<RaftTypes>> {
        self.call(PeerRequest::PreVote(request), Vec::new()).await
    }

    async fn vote(
        &mut self,
        request: VoteRequest<RaftTypes>,
        _: RPCOption,
    ) -> RaftReply<VoteResponse<RaftTypes>> {
        self.call(PeerRequest::Vote(request), Vec::new()).await
    }

    async fn transfer_leader(
        &mut self,
        request: TransferLeaderRequest<RaftTypes>,
        _: RPCOption,
    ) -> RaftReply<TransferLeaderResponse<RaftTypes>> {
        self.call(PeerRequest::TakeOver(request), Vec::new()).await
    }

    async fn full_snapshot(
        &mut self,
        vote: RaftVote,
        snapshot: GroupSnapshot,
        cancelled: impl Future<Output = ReplicationClosed> + Send + 'static,
        _: RPCOption,
    ) -> Result<SnapshotResponse<RaftTypes>, StreamingError<RaftTypes>> {
        let (RaftLinks { links, progress }, callee, held) =
            (self.shared.clone(), self.callee.clone(), Arc::new(()));
        let (offer, wanted) =
            (PeerRequest::Snapshot(vote, snapshot.snapshot.state), Arc::downgrade(&held));
        let sent = tokio::task::spawn_blocking(move || {
            send_folder((&links, &progress), &callee, offer, &wanted)
        });
        tokio::select! {
            closed = cancelled => Err(closed.into()),
            sent = sent => {
                let sent = sent.map_err(CallFailure::passing).flatten();
                sent.map_err(|failure| Unreachable::new(&failure).into())
            }
        }
    }
}
