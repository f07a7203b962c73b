//! The routes under `/v1`. Each stands for requests of the JSON port, and `openapi.json` describes them.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;

use axum::body::{Body, Bytes};
use axum::extract::rejection::{BytesRejection, PathRejection};
use axum::extract::{DefaultBodyLimit, Path, State};
use axum::http::{Method, StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Extension, Router};
use nearflow_model::{Details, FieldValue};
use nearflow_workloads::write::json::{CLOSING, OPENING, point_feature};
use nearflow_workloads::write::{DetailColumns, put_json_member};
use serde_json::json;
use serde_json::value::{RawValue, to_raw_value};
use tokio::io::AsyncWriteExt;
use tokio_util::io::ReaderStream;

use super::event_stream::events;
use super::refusal::{HttpRefusal, JSON};
use crate::messages::{PendingReply, ReplyBatch, RequestBatch};
use crate::net::{Client, Protocol, serve_with};
use crate::protocol::json::{JsonProtocol, JsonRequest, MOST_POLYGON_BYTES, most_bytes};
use crate::state::ServerState;

const OPENAPI: &str = include_str!("openapi.json");
const OTHER_METHODS: &str = "this route has other methods; /v1/openapi.json says which";
/// Of the body of `/v1/requests`, unless it has a polygon.
const MOST_REQUESTS_BYTES: usize = 4 << 20;
const PIPE_BYTES: usize = 64 << 10;

/// A request's keys, with their values as they were written.
type RequestKeys = BTreeMap<String, Box<RawValue>>;

pub(super) fn api() -> Router<Arc<ServerState>> {
    Router::new()
        .route("/v1/nearest", get(nearest))
        .route("/v1/objects/{id}", get(object).put(object).patch(object).delete(object))
        .route("/v1/events", get(events))
        .route("/v1/requests", post(requests).layer(DefaultBodyLimit::max(MOST_POLYGON_BYTES)))
        .route("/v1/openapi.json", get(([(header::CONTENT_TYPE, JSON)], OPENAPI)))
        .method_not_allowed_fallback(|| async {
            HttpRefusal::Plain(StatusCode::METHOD_NOT_ALLOWED, OTHER_METHODS.to_owned())
        })
}

fn whole(body: Result<Bytes, BytesRejection>) -> Result<Bytes, HttpRefusal> {
    let body = body.ok().filter(|body| body.len() <= most_bytes(body, MOST_REQUESTS_BYTES));
    body.ok_or_else(|| {
        HttpRefusal::Plain(
            StatusCode::PAYLOAD_TOO_LARGE,
            "the body is too long, or cut short".to_owned(),
        )
    })
}

fn add(keys: &mut RequestKeys, key: &str, value: serde_json::Value) -> Result<(), String> {
    let value = to_raw_value(&value).expect("a value is JSON");
    keys.insert(key.to_owned(), value)
        .map_or(Ok(()), |_| Err(format!("{key:.40?} is given twice, or by the route")))
}

/// Serves one request. Its reply is the one of the batch.
async fn call(
    protocol: &mut JsonProtocol,
    keys: &RequestKeys,
    server: &ServerState,
) -> Result<ReplyBatch, HttpRefusal> {
    let (line, mut batch) =
        (serde_json::to_vec(keys).expect("these are JSON"), RequestBatch::default());
    server.metrics.requests.inc();
    let pending = protocol.take(&JsonRequest::parse(&line)?, &mut batch)?;
    let is_update = matches!(pending, PendingReply::Logged);
    batch.pending_replies.push(pending);
    let unavailable =
        |reason: &str| HttpRefusal::Plain(StatusCode::SERVICE_UNAVAILABLE, reason.to_owned());
    let replies = server.call(batch).await.ok_or_else(|| unavailable("the service is stopping"))?;
    if let [PendingReply::Retry(reason)] = replies.pending_replies.as_slice() {
        return Err(HttpRefusal::Retry(Arc::clone(reason)));
    }
    replies
        .refusal
        .clone()
        .filter(|_| is_update)
        .map_or(Ok(replies), |reason| Err(unavailable(&reason)))
}

async fn nearest(
    State(server): State<Arc<ServerState>>,
    uri: Uri,
) -> Result<Response, HttpRefusal> {
    let (mut keys, mut with) = (RequestKeys::new(), vec!["position".to_owned()]);
    for (key, text) in form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes()) {
        let number = || text.parse().ok().filter(|number: &f64| number.is_finite());
        match &*key {
            _ if text.contains(char::REPLACEMENT_CHARACTER) => {
                return Err(format!("{key:.40?} is not UTF-8").into());
            }
            "with" => with.extend(text.split(',').map(str::to_owned)),
            "of" | "kind" | "where" | "within" => add(&mut keys, &key, json!(text))?,
            _ => add(
                &mut keys,
                &key,
                json!(number().ok_or_else(|| format!(
                    "{key:.40?} must be a number, if it is a key of a query"
                ))?),
            )?,
        }
    }
    let wants_position = with[1..].iter().any(|word| word == "position");
    add(&mut keys, "with", json!(with)).and(add(&mut keys, "op", json!("query")))?;
    let mut protocol = JsonProtocol::admitted(Arc::clone(&server));
    let mut replies = call(&mut protocol, &keys, &server).await?;
    let Some(PendingReply::Answer { is_capped, details }) = replies.pending_replies.next() else {
        unreachable!("a query that is taken has an answer")
    };
    let answer = replies.next_answer().unwrap_or_default();
    protocol.check_size(answer, is_capped)?;
    let details = if wants_position { details } else { details.without(Details::POSITION) };
    let (mut body, columns) =
        (OPENING.as_bytes().to_vec(), DetailColumns::of(details, server.space));
    for (number, near) in answer.iter().enumerate() {
        body.extend_from_slice(if number == 0 { b"\n" } else { b",\n" });
        point_feature(&mut body, &near, |out| {
            put_json_member(
                out,
                "distance",
                near.distance.map_or(FieldValue::Null, FieldValue::Number),
            );
            columns.put_json(out, &near);
        });
    }
    body.extend_from_slice(CLOSING.as_bytes());
    Ok(([(header::CONTENT_TYPE, "application/geo+json")], body).into_response())
}

async fn object(
    State(server): State<Arc<ServerState>>,
    method: Method,
    id: Result<Path<String>, PathRejection>,
    body: Result<Bytes, BytesRejection>,
) -> Result<Response, HttpRefusal> {
    let (Path(id), body) = (id.map_err(|_| "the id is not UTF-8".to_owned())?, whole(body)?);
    let op = match method {
        Method::PUT => "set",
        Method::PATCH => "patch",
        Method::DELETE => "delete",
        _ => "get",
    };
    let mut keys: RequestKeys = match body.trim_ascii() {
        [] => RequestKeys::new(),
        text => serde_json::from_slice(text)
            .map_err(|cause| format!("the body must be a JSON object: {cause:.300}"))?,
    };
    // A body may repeat what the route says.
    let says = |value: &RawValue, own: &str| {
        value.get() == own
            || serde_json::from_str::<String>(value.get()).is_ok_and(|text| text == own)
    };
    for (key, own) in [("op", op), ("id", &id)] {
        if keys.get(key).is_none_or(|value| !says(value, own)) {
            add(&mut keys, key, json!(own))?;
        }
    }
    let (mut protocol, mut reply) = (JsonProtocol::admitted(Arc::clone(&server)), Vec::new());
    let mut replies = call(&mut protocol, &keys, &server).await?;
    protocol.write_replies(&mut reply, &mut replies, usize::MAX);
    let is_absent = op == "get" && replies.largest_answer == 0;
    let status = if is_absent { StatusCode::NOT_FOUND } else { StatusCode::OK };
    Ok((status, [(header::CONTENT_TYPE, JSON)], reply).into_response())
}

/// The body goes through a connection of the JSON port's sort, and so is under all the same limits.
async fn requests(
    State(server): State<Arc<ServerState>>,
    Extension(address): Extension<SocketAddr>,
    body: Result<Bytes, BytesRejection>,
) -> Result<Response, HttpRefusal> {
    let (body, (own, socket)) = (whole(body)?, tokio::io::duplex(PIPE_BYTES));
    let client = Client { socket: Box::new(socket), address, refusal: None };
    tokio::spawn(serve_with(JsonProtocol::admitted(Arc::clone(&server)), client, server));
    let (replies, mut input) = tokio::io::split(own);
    tokio::spawn(async move { input.write_all(&body).await.and(input.shutdown().await) });
    let replies = Body::from_stream(ReaderStream::with_capacity(replies, PIPE_BYTES));
    Ok(([(header::CONTENT_TYPE, "application/x-ndjson")], replies).into_response())
}
