//! The changes among some request batches, as the bytes of an entry.
//!
//! Each batch that has any gives the length of its [Redis changes](crate::resp::changes), those, and a frame of
//! its updates.

use bytes::Bytes;
use tokio::sync::mpsc::unbounded_channel;

use crate::messages::{ClientChannel, PendingReply, QueuedBatch, RequestBatch};
use crate::resp::changes::{put_run, read_changes, take_run};
use crate::wal::{decode_undated, encode_undated};

pub(super) fn encode_changes(batches: &[QueuedBatch]) -> Bytes {
    let mut bytes = Vec::new();
    for (batch, _) in batches.iter().filter(|(batch, _)| batch.has_changes()) {
        put_run(&mut bytes, &batch.redis_changes);
        encode_undated(&batch.events.updates, &mut bytes);
    }
    bytes.into()
}

/// Batches that make the same changes, and whose replies no one hears.
pub(super) fn decode_changes(mut bytes: &[u8]) -> Option<Vec<QueuedBatch>> {
    let (nobody, mut batches) = (ClientChannel::new(unbounded_channel().0), Vec::new());
    while !bytes.is_empty() {
        let mut batch = Box::<RequestBatch>::default();
        batch.commands = read_changes(take_run(&mut bytes)?)?.into_iter().enumerate().collect();
        batch.pending_replies.resize_with(batch.commands.len(), || PendingReply::Done);
        batch.events.updates = decode_undated(&mut bytes)?;
        let has_fence_commands = batch.events.updates.fence_rows(0..usize::MAX).next().is_some();
        batch.has_fence_commands = has_fence_commands;
        batches.push((batch, nobody.clone()));
    }
    Some(batches)
}
