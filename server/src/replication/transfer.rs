//! Sending the data folder to a replica that the log no longer reaches, while both go on running.
//!
//! The other replies to the offer with its vote if it needs no files. Otherwise each piece follows with its file's
//! name, and then a message without a name. The reply to that is the vote.

use std::io;
use std::sync::Weak;
use std::time::{Duration, Instant};

use openraft::raft::SnapshotResponse;

use super::incoming::IncomingFiles;
use super::links::{Callee, ReplicaLinks};
use super::progress::ReplicaProgress;
use super::types::{RaftTypes, lock};
use super::wire::{CallFailure, CallResult, PeerRequest, ReplicaLink};
use crate::wal::FolderSnapshot;

/// Long enough to sync a large file.
const TRANSFER_TIMEOUT: Duration = Duration::from_secs(60);

pub(super) type TransferReply = Option<SnapshotResponse<RaftTypes>>;

/// Gives up once no one holds `wanted`.
pub(super) fn send_folder(
    (links, progress): (&ReplicaLinks, &ReplicaProgress),
    callee: &Callee,
    offer: PeerRequest,
    wanted: &Weak<()>,
) -> CallResult<SnapshotResponse<RaftTypes>> {
    let mut link = links.dial(&callee.address, TRANSFER_TIMEOUT)?;
    link.send(&links.addressed(callee, offer), &[])?;
    if let Some(response) = link.receive::<CallResult<TransferReply>>()?.0? {
        return Ok(response);
    }
    tracing::info!("sending the data folder to the replica at {}", callee.address);
    let mut files = FolderSnapshot::open_whole(&progress.folder)?;
    while let Some((name, bytes)) = files.next_piece()? {
        wanted.upgrade().ok_or_else(|| CallFailure::passing("this replica no longer leads"))?;
        lock(&progress.transfers).extend(callee.id.map(|id| (id, Instant::now())));
        link.send(&Some(name), &[bytes.into()])?;
    }
    link.send(&None::<String>, &[])?;
    link.receive::<CallResult<TransferReply>>()?
        .0?
        .ok_or_else(|| CallFailure::passing("it gave no vote"))
}

/// Accepts the offer, and returns once the files are on disk.
pub(super) fn receive_folder(link: &mut ReplicaLink, progress: &ReplicaProgress) -> io::Result<()> {
    let mut files = IncomingFiles::create(&progress.folder)?;
    link.send(&CallResult::<TransferReply>::Ok(None), &[])?;
    while let (Some(name), pieces) = link.receive::<Option<String>>()? {
        pieces.iter().try_for_each(|piece| files.add(&name, piece))?;
    }
    files.finish()
}
