//! The HTTP port: `/healthz` and `/metrics`.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use hyper::body::Incoming;
use hyper::header::{
    AUTHORIZATION, CONTENT_TYPE, HeaderValue, WWW_AUTHENTICATE, X_CONTENT_TYPE_OPTIONS,
};
use hyper::server::conn::http1;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};

use super::Shared;
use super::door::{GREETING, Guest};
use crate::report::Metrics;

pub async fn serve(guest: Guest, shared: Arc<Shared>) {
    let respond = hyper::service::service_fn(|request| {
        let response = if guest.is_past_limit {
            text(StatusCode::SERVICE_UNAVAILABLE, "too many connections\n")
        } else {
            respond(&request, &shared)
        };
        async { Ok::<_, Infallible>(response) }
    });
    let mut settings = http1::Builder::new();
    settings
        .timer(TokioTimer::new())
        .header_read_timeout(GREETING)
        .max_buf_size(64 << 10)
        .keep_alive(false);
    tokio::select! {
        _ = tokio::time::timeout(2 * GREETING, settings.serve_connection(TokioIo::new(guest.socket), respond)) => {}
        () = shared.stopping() => {}
    }
}

fn text(status: StatusCode, body: impl Into<String>) -> Response<String> {
    let mut response = Response::new(body.into());
    *response.status_mut() = status;
    response
        .headers_mut()
        .insert(CONTENT_TYPE, HeaderValue::from_static("text/plain; version=0.0.4; charset=utf-8"));
    response.headers_mut().insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}

fn respond(request: &Request<Incoming>, shared: &Shared) -> Response<String> {
    let bearer = request
        .headers()
        .get(AUTHORIZATION)
        .and_then(|value| value.to_str().ok()?.strip_prefix("Bearer "));
    match request.uri().path() {
        _ if !matches!(*request.method(), Method::GET | Method::HEAD) => {
            text(StatusCode::METHOD_NOT_ALLOWED, "only GET is served\n")
        }
        // A process that has lost a worker or a peer exits, so one that answers is healthy.
        "/healthz" => text(StatusCode::OK, "ok\n"),
        _ if !shared.admits(bearer.unwrap_or_default()) => {
            let mut response =
                text(StatusCode::UNAUTHORIZED, "send the secret as a bearer token\n");
            response.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
            response
        }
        "/metrics" => text(StatusCode::OK, metrics(shared)),
        _ => text(StatusCode::NOT_FOUND, "there are /metrics and /healthz\n"),
    }
}

fn metrics(shared: &Shared) -> String {
    let mut metrics = Metrics::of(&shared.board.report());
    metrics.single(
        "connections",
        "Clients of this process.",
        shared.connections.load(Ordering::Relaxed) as f64,
    );
    metrics.single(
        "requests_total",
        "Requests to this process.",
        shared.requests.load(Ordering::Relaxed) as f64,
    );
    metrics.single(
        "dropped_clients_total",
        "Clients that this process has dropped.",
        shared.dropped_clients.load(Ordering::Relaxed) as f64,
    );
    metrics.0
}
