//! The fences' events, as server-sent events.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use axum::Extension;
use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use nearflow_workloads::write::json::put;
use serde_json::json;

use super::refusal::HttpRefusal;
use crate::state::ServerState;

/// A line this often keeps proxies from closing the stream, and shows when its client has gone.
const KEEP_ALIVE: Duration = Duration::from_secs(10);

/// Set once an exchange is a stream, which has no time limit.
#[derive(Clone, Default)]
pub(super) struct IsStream(pub Arc<AtomicBool>);

/// The number that the client wants to start after. A browser that reconnects sends the header.
fn start(uri: &Uri, headers: &HeaderMap) -> Result<Option<u64>, String> {
    let number = |text: &str| {
        text.parse()
            .map_err(|_| "after and Last-Event-ID must be the number of an event, or 0".to_owned())
    };
    let mut after = None;
    for (key, text) in form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes()) {
        if key != "after" || after.replace(number(&text)?).is_some() {
            return Err("the only key is after, once".to_owned());
        }
    }
    let resumed =
        headers.get("last-event-id").map(|value| number(value.to_str().unwrap_or_default()));
    Ok(resumed.transpose()?.or(after))
}

pub(super) async fn events(
    State(server): State<Arc<ServerState>>,
    Extension(is_stream): Extension<IsStream>,
    uri: Uri,
    headers: HeaderMap,
) -> Result<Response, HttpRefusal> {
    let after = start(&uri, &headers)?.unwrap_or_else(|| server.events.last());
    server.events.catch_up(after).await;
    server
        .events
        .check_start(after)
        .map_err(|reason| HttpRefusal::Plain(StatusCode::GONE, reason))?;
    is_stream.0.store(true, Ordering::Relaxed);
    let pieces =
        futures_util::stream::unfold(Some((server, after, Duration::ZERO)), |state| async move {
            let (server, heard, patience) = state?;
            let (piece, heard) = next_piece(&server, heard, patience).await;
            Some((Ok::<_, Infallible>(piece), heard.map(|heard| (server, heard, KEEP_ALIVE))))
        });
    Ok(([(header::CONTENT_TYPE, "text/event-stream")], Body::from_stream(pieces)).into_response())
}

/// With the number of the last event in it, unless the stream must end.
async fn next_piece(
    server: &ServerState,
    heard: u64,
    patience: Duration,
) -> (Vec<u8>, Option<u64>) {
    let _ = tokio::time::timeout(patience, server.events.wait_after(heard)).await;
    let Some(events) = server.events.read(heard) else {
        let mut piece = b"event: error\ndata: ".to_vec();
        put(&mut piece, &json!({"ok": false, "error": server.events.check_start(heard).err()}));
        piece.extend(b"\n\n");
        return (piece, None);
    };
    // An id without data is no event, but a browser resumes from it.
    let mut piece =
        if events.is_empty() { format!("id: {heard}\n\n").into_bytes() } else { Vec::new() };
    for (number, event) in (heard + 1..).zip(&events) {
        piece.extend(format!("id: {number}\ndata: ").bytes());
        event.write_json(number, &mut piece);
        piece.extend(b"\n\n");
    }
    (piece, Some(heard + events.len() as u64))
}
