//! Answering the other replicas' calls, with a thread for each connection.

use std::io;
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use openraft::raft::{AppendEntriesRequest, AppendEntriesResponse};
use serde::Serialize;
use serde_json::value::{RawValue, to_raw_value};

use super::group_clock::ClockReading;
use super::progress::{LOST_UPDATES, ReplicaEnd};
use super::replica::Replica;
use super::state_machine::snapshot_of;
use super::transfer::receive_folder;
use super::types::{GroupState, RaftTypes, RaftVote, lock, put_changes};
use super::wire::{CallFailure, CallResult, PeerCall, PeerRequest, ReplicaLink};
use crate::throttle::ThrottledWarning;

/// A replica that is turned away calls again.
const MOST_CALLERS: usize = 256;
/// After this, a silent caller's host may be gone.
const IDLE_TIMEOUT: Duration = Duration::from_secs(30);

type RawReply = CallResult<Box<RawValue>>;

fn raw<T: Serialize>(reply: Result<T, impl ToString>) -> RawReply {
    reply
        .map(|reply| to_raw_value(&reply).expect("a reply is plain data"))
        .map_err(CallFailure::passing)
}

pub(super) fn answer_calls(port: &TcpListener, replica: &Arc<Replica>) {
    let warning = Arc::new(ThrottledWarning::default());
    for socket in port.incoming() {
        let Ok(socket) = socket else {
            std::thread::sleep(Duration::from_millis(20));
            continue;
        };
        if Arc::strong_count(&warning) <= MOST_CALLERS {
            let (replica, warning) = (Arc::clone(replica), Arc::clone(&warning));
            let _ = std::thread::Builder::new().spawn(move || {
                let Err(cause) = replica.converse(socket);
                if cause.kind() == io::ErrorKind::PermissionDenied {
                    warning.warn(format_args!(
                        "a caller on the replicas' port was turned away: {cause}"
                    ));
                }
            });
        }
    }
}

impl Replica {
    fn converse(self: &Arc<Self>, socket: TcpStream) -> io::Result<std::convert::Infallible> {
        let mut link = self.links.greet(socket, None, IDLE_TIMEOUT)?;
        loop {
            let (call, runs) = link.receive::<PeerCall>()?;
            let reply = match (self.check(&call), call.request) {
                (Err(failure), _) => Err(failure),
                (_, PeerRequest::Snapshot(vote, state)) => {
                    self.take_snapshot(vote, state, &mut link)?
                }
                (_, request) => self.runtime.block_on(self.answer(call.group, request, runs)),
            };
            link.send(&reply, &[])?;
        }
    }

    /// Nothing of another group, or for another replica, reaches Raft.
    fn check(&self, PeerCall { group, to, request }: &PeerCall) -> CallResult<()> {
        let address = self.links.own_address();
        if to.is_some_and(|id| id != self.progress.id) {
            return Err(CallFailure::passing(format!(
                "{address} has lost or changed its data folder"
            )));
        }
        match request {
            PeerRequest::Meet => Ok(()),
            PeerRequest::Adopt if self.group().is_none() && !self.has_data => Ok(()),
            PeerRequest::Change(_) if group.is_none() => Ok(()),
            _ if group.is_some() && *group == self.group() => Ok(()),
            _ => Err(CallFailure::lasting(format!("{address} holds another data set"))),
        }
    }

    async fn answer(
        self: &Arc<Self>,
        group: Option<u64>,
        request: PeerRequest,
        mut runs: Vec<Bytes>,
    ) -> RawReply {
        match request {
            PeerRequest::Meet => raw(CallResult::Ok(self.introduction())),
            PeerRequest::Adopt => {
                raw(self.change_identity(|own| own.group = own.group.or(group)).await)
            }
            PeerRequest::Append(request, clock, acknowledged) => {
                raw(self.take_entries(request, runs, clock, acknowledged).await)
            }
            PeerRequest::PreVote(request) => raw(self.raft.pre_vote(request).await),
            PeerRequest::Vote(request) => raw(self.raft.vote(request).await),
            PeerRequest::TakeOver(request) => raw(self.raft.handle_transfer_leader(request).await),
            PeerRequest::Propose(mut proposal) => {
                proposal.input.changes = runs.pop().unwrap_or_default();
                raw(self.take_proposal(proposal).await)
            }
            PeerRequest::Read => raw(self.read_index().await),
            PeerRequest::Change(change) => {
                raw(CallResult::Ok(self.change_as_leader(change).await?))
            }
            PeerRequest::Snapshot(..) => unreachable!("a snapshot has the link to itself"),
        }
    }

    async fn take_entries(
        &self,
        mut request: AppendEntriesRequest<RaftTypes>,
        runs: Vec<Bytes>,
        clock: ClockReading,
        acknowledged: Option<u64>,
    ) -> CallResult<AppendEntriesResponse<RaftTypes>> {
        request
            .entries
            .iter_mut()
            .zip(runs)
            .for_each(|(entry, changes)| put_changes(entry, changes));
        let (vote, last) = self.log.vote_and_last_index();
        if vote.is_none_or(|vote| request.vote >= vote) {
            // An old copy of the folder has been put back, and Raft must not count on it.
            if acknowledged > last {
                let reason = format!("{}: {LOST_UPDATES}", self.progress.folder.display());
                self.progress.end_with(ReplicaEnd::Failed(reason));
                return Err(CallFailure::passing(LOST_UPDATES));
            }
            lock(&self.progress.clock).follow(request.vote.leader_id, clock);
            *lock(&self.heard) =
                Some((Instant::now(), request.leader_commit.map_or(0, |last| last.index)));
        }
        self.raft.append_entries(request).await.map_err(CallFailure::passing)
    }

    /// An error leaves the link in the middle of a transfer.
    fn take_snapshot(
        &self,
        vote: RaftVote,
        state: GroupState,
        link: &mut ReplicaLink,
    ) -> io::Result<RawReply> {
        let turn =
            self.receiving_folder.try_lock().ok().filter(|_| !self.progress.end.initialized());
        if turn.is_none() {
            return Ok(Err(CallFailure::passing("it is taking other files")));
        }
        let is_needed = state.applied.last_log_id > self.metrics().local_committed;
        if is_needed {
            receive_folder(link, &self.progress).inspect_err(|cause| {
                tracing::warn!("the leader's data folder has not come whole: {cause}");
            })?;
        }
        let installed = self
            .runtime
            .block_on(self.raft.install_full_snapshot(vote, snapshot_of(state, is_needed)));
        Ok(raw(installed.map(Some)))
    }
}
