//! Telling a client to send its requests again.

use std::sync::Arc;

use nearflow_model::{Interleaved, QueryRow, WatchCommands};

use crate::messages::{HitCount, Outgoing, PendingReply, QueuedBatch};

/// Leaves in the batch only what needs no other replica. It must still pass the sequencer, to keep its replies' order.
pub(super) fn refuse((batch, client): &mut QueuedBatch, reason: &Arc<str>) {
    let retry = || PendingReply::Retry(Arc::clone(reason));
    for (pending, _) in batch.commands.drain(..) {
        batch.pending_replies[pending] = retry();
    }
    batch.pending_replies.iter_mut().filter(|own| own.needs_group()).for_each(|own| *own = retry());
    (batch.events, batch.redis_changes, batch.hits) =
        (Interleaved::default(), Vec::new(), HitCount::default());
    (batch.has_fence_commands, batch.has_large_transaction, batch.starts_fixed_watch) =
        Default::default();
    for (id, name) in batch.started.drain(..) {
        client.send(Outgoing::WatchRefused { id, name, reason: reason.to_string() });
    }
    let mut ends = WatchCommands::default();
    for id in &batch.ended {
        ends.ids.push(ends.arena.add(id.as_bytes()));
        ends.queries.push(QueryRow::END);
    }
    batch.watch_commands = ends;
}
