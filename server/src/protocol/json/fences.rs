//! The ops `fence`, `unfence`, `fences` and `events`.

use nearflow_model::{Query, QueryRow};
use nearflow_spatial::Rect;
use nearflow_workloads::write::json::put;
use serde_json::json;

use super::request::JsonRequest;
use crate::fences::BoardEntry;
use crate::json_query::query_keys;
use crate::messages::{HitCount, PendingReply, RequestBatch};
use crate::state::ServerState;

/// A page of fences ends once it is this long.
const PAGE_BYTES: usize = 1 << 20;
/// About 32 years.
const MOST_DWELL_S: f64 = 1e9;

/// Defines the fence with this `area`, or else removes it.
pub(super) fn command(
    request: &JsonRequest<'_>,
    area: Option<Query<'_>>,
    server: &ServerState,
    batch: &mut RequestBatch,
) -> Result<PendingReply, String> {
    let dwell_s =
        Some(request.dwell.unwrap_or(0.0)).filter(|dwell| (0.0..=MOST_DWELL_S).contains(dwell));
    let dwell_ns =
        (1e9 * dwell_s.ok_or("dwell must be a number of seconds from 0 to 1e9")?).round() as u64;
    let pushed = batch.events.updates.push_checked_fence(
        &request.id()?,
        area.map(|area| (area, dwell_ns)),
        server.space,
    );
    pushed.map_err(|cause| cause.to_string())?;
    batch.count_fence_command();
    Ok(PendingReply::Logged)
}

pub(super) fn list(
    request: &JsonRequest<'_>,
    server: &ServerState,
    batch: &mut RequestBatch,
) -> Result<PendingReply, String> {
    let limit = request.page_limit(server.limits.k)?;
    batch.hits += HitCount::FULL_BATCH;
    Ok(PendingReply::Fences {
        after: request.cursor.as_ref().map_or("", |cursor| &cursor.0).into(),
        limit,
    })
}

/// Each fence has the keys that would define it, and its count.
pub(super) fn write_page(out: &mut Vec<u8>, after: &str, limit: usize, server: &ServerState) {
    let (entries, start, mut written) =
        (server.fences.list(after, Rect::whole(server.space), limit + 1), out.len(), 0);
    out.extend_from_slice(br#"{"ok":true,"fences":["#);
    while written < entries.len().min(limit) && out.len() - start < PAGE_BYTES {
        let BoardEntry { id, definition, count } = &entries[written];
        let keys = |part: &QueryRow| query_keys(part, &definition.arena, server.space);
        let mut fence = definition.parts.first().map(keys).unwrap_or_default();
        fence.extend([("id".to_owned(), json!(id)), ("count".to_owned(), json!(count))]);
        fence.extend(
            (definition.dwell_ns > 0)
                .then(|| ("dwell".to_owned(), json!(definition.dwell_ns as f64 / 1e9))),
        );
        out.extend((written > 0).then_some(b','));
        put(out, &fence);
        written += 1;
    }
    out.extend_from_slice(br#"],"cursor":"#);
    put(out, &(written < entries.len()).then(|| &entries[written - 1].id));
    out.extend_from_slice(b"}\n");
}

/// Refuses a listener that would miss events if it started after this number.
pub(super) fn check_start(after: u64, server: &ServerState) -> Result<(), String> {
    if server.events.may_lag(after) {
        tokio::task::block_in_place(|| {
            tokio::runtime::Handle::current().block_on(server.events.catch_up(after))
        });
    }
    server.events.check_start(after)
}
