//! The HTTP port's routes.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use axum::body::Bytes;
use axum::extract::rejection::BytesRejection;
use axum::extract::{DefaultBodyLimit, State};
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::middleware::{from_fn_with_state, map_response};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get, post};
use axum::{Extension, Router};
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;

use super::access::{HEALTH_PATH, METRICS_PATH, READY_PATH, check_access};
use super::api::api;
use super::event_stream::IsStream;
use crate::map;
use crate::metrics::encode_metrics;
use crate::net::{Client, HANDSHAKE_TIMEOUT};
use crate::replication::ReplicaStatus;
use crate::state::ServerState;

/// Of a request's head, and of its body.
const MOST_BYTES: usize = 64 << 10;
const POLICY: &str =
    "default-src 'self'; img-src * data:; frame-ancestors 'none'; form-action 'none'";
const JAVASCRIPT: &str = "text/javascript; charset=utf-8";
/// The version is that of Prometheus's text format.
const METRICS: &str = "text/plain; version=0.0.4; charset=utf-8";

/// All routes, behind the checks of [`check_access`].
pub(crate) fn routes(server: Arc<ServerState>) -> Router {
    Router::new()
        // A process that has lost a worker or a peer stops, so one that answers is healthy.
        .route(HEALTH_PATH, get("ok\n"))
        .route(READY_PATH, get(readiness))
        .route(METRICS_PATH, get(metrics))
        .route("/", file("text/html; charset=utf-8", map::PAGE))
        .route("/map.css", file("text/css; charset=utf-8", map::STYLE))
        .route("/map.js", file(JAVASCRIPT, map::SCRIPT))
        .route("/draw.js", file(JAVASCRIPT, map::DRAWING))
        .route("/fences.js", file(JAVASCRIPT, map::FENCES))
        .route("/panel.js", file(JAVASCRIPT, map::PANEL))
        .route("/frame", post(frame))
        .merge(api())
        .fallback(no_route)
        .method_not_allowed_fallback(no_route)
        .layer(DefaultBodyLimit::max(MOST_BYTES))
        .layer(from_fn_with_state(Arc::clone(&server), check_access))
        .layer(map_response(add_safety_headers))
        .with_state(server)
}

/// Answers one request of a client. The listener has already counted it, and set up TLS.
pub(crate) async fn serve_http(client: Client, server: Arc<ServerState>, mut routes: Router) {
    if client.refusal.is_some() {
        let refusal = (StatusCode::SERVICE_UNAVAILABLE, "too many connections\n");
        routes = Router::new().fallback(refusal).layer(map_response(add_safety_headers));
    }
    let is_stream = IsStream::default();
    routes = routes.layer(Extension(client.address)).layer(Extension(is_stream.clone()));
    let mut settings = http1::Builder::new();
    settings
        .timer(TokioTimer::new())
        .header_read_timeout(HANDSHAKE_TIMEOUT)
        .max_buf_size(MOST_BYTES)
        .half_close(true)
        .keep_alive(false);
    let exchange =
        settings.serve_connection(TokioIo::new(client.socket), TowerToHyperService::new(routes));
    let time_is_up = async {
        tokio::time::sleep(2 * HANDSHAKE_TIMEOUT).await;
        if is_stream.0.load(Ordering::Relaxed) {
            std::future::pending().await
        }
    };
    tokio::select! {
        _ = exchange => {}
        () = time_is_up => {}
        () = server.stopping() => {}
    }
}

fn file(content_type: &'static str, body: &'static str) -> MethodRouter<Arc<ServerState>> {
    get(([(header::CONTENT_TYPE, content_type)], body))
}

async fn readiness(State(server): State<Arc<ServerState>>) -> (StatusCode, String) {
    match server.why_not_ready() {
        None => {
            let status = server.replica().map(|replica| replica.status());
            let line = |own: ReplicaStatus| {
                format!("ok: {}, lag {}, elections {}\n", own.role, own.lag, own.elections)
            };
            (StatusCode::OK, status.map_or("ok\n".to_owned(), line))
        }
        Some(reason) => (StatusCode::SERVICE_UNAVAILABLE, reason + "\n"),
    }
}

async fn metrics(State(server): State<Arc<ServerState>>) -> impl IntoResponse {
    ([(header::CONTENT_TYPE, METRICS)], encode_metrics(&server))
}

async fn frame(
    State(server): State<Arc<ServerState>>,
    body: Result<Bytes, BytesRejection>,
) -> Response {
    let Ok(body) = body else {
        return (StatusCode::PAYLOAD_TOO_LARGE, "the body is too long, or cut short\n")
            .into_response();
    };
    match map::frame(&body, &server).await {
        Ok(frame) => ([(header::CONTENT_TYPE, "application/json")], frame).into_response(),
        Err(reason) => (StatusCode::BAD_REQUEST, reason).into_response(),
    }
}

async fn no_route(method: Method) -> (StatusCode, &'static str) {
    match method {
        Method::GET | Method::HEAD => (
            StatusCode::NOT_FOUND,
            "there are /, /metrics, /healthz, /readyz, and the routes in /v1/openapi.json\n",
        ),
        _ => (StatusCode::METHOD_NOT_ALLOWED, "only GET is served here\n"),
    }
}

async fn add_safety_headers(mut response: Response) -> Response {
    let headers = [
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::CACHE_CONTROL, "no-store"),
    ];
    response
        .headers_mut()
        .extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}
