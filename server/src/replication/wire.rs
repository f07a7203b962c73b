//! What replicas say to each other. A message is JSON, and then any runs of bytes that go with it.

use std::io::{self, BufReader, Read, Write};

use bytes::Bytes;
use nearflow_engine::cluster::PeerStream;
use nearflow_model::SteadyTime;
use openraft::raft::{AppendEntriesRequest, TransferLeaderRequest, VoteRequest};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::group_clock::ClockReading;
use super::types::{GroupState, Leadership, LoggedInput, RaftTypes, RaftVote, ReplicaId};
use crate::messages::GroupChange;

/// Replicas of any two versions with the same number can be in one group.
pub(super) const PROTOCOL: u32 = 1;
/// Parts up to this long are joined, so that a small message is one packet.
const JOINED_BYTES: usize = 64 << 10;

#[derive(Serialize, Deserialize)]
pub(super) struct PeerCall {
    /// The caller's.
    pub group: Option<u64>,
    /// Whom it takes the other for, if that matters.
    pub to: Option<ReplicaId>,
    pub request: PeerRequest,
}

#[derive(Serialize, Deserialize)]
pub(super) enum PeerRequest {
    /// Asks for an [`Introduction`].
    Meet,
    /// Has a new replica take the caller's group for its own.
    Adopt,
    /// With the last index that the other has acknowledged in this term. Each entry's changes follow.
    Append(AppendEntriesRequest<RaftTypes>, ClockReading, Option<u64>),
    PreVote(VoteRequest<RaftTypes>),
    Vote(VoteRequest<RaftTypes>),
    TakeOver(TransferLeaderRequest<RaftTypes>),
    /// Starts a [transfer](super::transfer).
    Snapshot(RaftVote, GroupState),
    /// Its changes follow.
    Propose(Proposal),
    /// Asks for the index up to which a query must see the log.
    Read,
    Change(GroupChange),
}

#[derive(Serialize, Deserialize)]
pub(super) struct Proposal {
    pub input: LoggedInput,
    /// Only this leader may append it, and only until its steady clock shows this. The clients have not been refused
    /// before then, so it cannot follow what they send next.
    pub leader: Leadership,
    pub until: SteadyTime,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Introduction {
    pub id: ReplicaId,
    pub group: Option<u64>,
    /// Whether its data folder had any commit at its start.
    pub has_data: bool,
    /// Its file of replicas.
    pub listed: Vec<String>,
    /// The group's replicas, if it leads them.
    pub led: Option<Vec<(ReplicaId, String)>>,
    /// Where its leader is.
    pub leader: Option<String>,
}

/// Why a call has failed.
#[derive(Debug, Serialize, Deserialize, thiserror::Error)]
#[error("{reason}")]
pub(crate) struct CallFailure {
    pub reason: String,
    /// Whether it would fail again, until an operator does something.
    pub is_lasting: bool,
}

impl CallFailure {
    pub fn passing(reason: impl ToString) -> Self {
        Self { reason: reason.to_string(), is_lasting: false }
    }

    pub fn lasting(reason: impl ToString) -> Self {
        Self { reason: reason.to_string(), is_lasting: true }
    }
}

impl From<io::Error> for CallFailure {
    fn from(cause: io::Error) -> Self {
        Self {
            is_lasting: cause.kind() == io::ErrorKind::PermissionDenied,
            reason: cause.to_string(),
        }
    }
}

pub(super) type CallResult<T> = Result<T, CallFailure>;

/// A connection whose other end has proved that it is a replica.
pub(super) struct ReplicaLink(pub BufReader<PeerStream>);

impl ReplicaLink {
    pub fn new(stream: PeerStream) -> Self {
        Self(BufReader::new(stream))
    }

    /// The number of parts, and each with its length. The first is the JSON.
    pub fn send(&mut self, message: &impl Serialize, runs: &[Bytes]) -> io::Result<()> {
        let (json, stream) = (serde_json::to_vec(message)?, self.0.get_mut());
        let mut joined = (runs.len() as u64 + 1).to_le_bytes().to_vec();
        for part in [&json[..]].into_iter().chain(runs.iter().map(|run| &run[..])) {
            joined.extend((part.len() as u64).to_le_bytes());
            if joined.len() + part.len() <= JOINED_BYTES {
                joined.extend_from_slice(part);
            } else {
                stream
                    .write_all(&std::mem::take(&mut joined))
                    .and_then(|()| stream.write_all(part))?;
            }
        }
        stream.write_all(&joined)
    }

    pub fn receive<T: DeserializeOwned>(&mut self) -> io::Result<(T, Vec<Bytes>)> {
        let count = self.number()?;
        let message = serde_json::from_slice(&self.part()?)?;
        Ok((message, (1..count).map(|_| self.part()).collect::<io::Result<_>>()?))
    }

    fn number(&mut self) -> io::Result<u64> {
        let mut bytes = [0; 8];
        self.0.read_exact(&mut bytes).map(|()| u64::from_le_bytes(bytes))
    }

    /// Memory is taken as the bytes come, and not on the word of a length.
    fn part(&mut self) -> io::Result<Bytes> {
        let length = self.number()?;
        let mut bytes = Vec::with_capacity(length.min(8 << 20) as usize);
        if ((&mut self.0).take(length).read_to_end(&mut bytes)? as u64) < length {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        Ok(bytes.into())
    }
}
