//! The HTTP port: its routes, and who may use them.

use std::convert::Infallible;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use base64::prelude::{BASE64_STANDARD, Engine};
use http_body_util::{BodyExt, Limited};
use hyper::body::Incoming;
use hyper::header::{HeaderName, HeaderValue};
use hyper::http::uri::Authority;
use hyper::server::conn::http1;
use hyper::{Method, Request, Response, StatusCode, header};
use hyper_util::rt::{TokioIo, TokioTimer};

use super::door::{Client, HANDSHAKE_TIMEOUT};
use super::{ServerState, map};
use crate::report::Metrics;

const MOST_BYTES: usize = 64 << 10;
const POLICY: &str =
    "default-src 'self'; img-src * data:; frame-ancestors 'none'; form-action 'none'";

pub async fn serve(client: Client, server: Arc<ServerState>) {
    let respond = hyper::service::service_fn(|request| {
        let server = Arc::clone(&server);
        async move {
            Ok::<_, Infallible>(if client.is_past_limit {
                text(StatusCode::SERVICE_UNAVAILABLE, "too many connections\n")
            } else {
                respond(request, &server).await
            })
        }
    });
    let mut settings = http1::Builder::new();
    settings
        .timer(TokioTimer::new())
        .header_read_timeout(HANDSHAKE_TIMEOUT)
        .max_buf_size(MOST_BYTES)
        .keep_alive(false);
    tokio::select! {
        _ = tokio::time::timeout(2 * HANDSHAKE_TIMEOUT, settings.serve_connection(TokioIo::new(client.socket), respond)) => {}
        () = server.stopping() => {}
    }
}

fn typed(content_type: &'static str, body: impl Into<String>) -> Response<String> {
    let mut response = Response::new(body.into());
    let headers = [
        (header::CONTENT_TYPE, content_type),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::CACHE_CONTROL, "no-store"),
    ];
    response
        .headers_mut()
        .extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

fn text(status: StatusCode, body: impl Into<String>) -> Response<String> {
    let mut response = typed("text/plain; version=0.0.4; charset=utf-8", body);
    *response.status_mut() = status;
    response
}

fn header(request: &Request<Incoming>, name: HeaderName) -> Option<&str> {
    request.headers().get(name).map(|value| value.to_str().unwrap_or_default())
}

/// A bearer token, or the password that a browser has asked for.
fn secret(request: &Request<Incoming>) -> Option<Vec<u8>> {
    match header(request, header::AUTHORIZATION)?.split_once(' ')? {
        ("Bearer", token) => Some(token.into()),
        ("Basic", pair) => {
            Some(BASE64_STANDARD.decode(pair).ok()?.splitn(2, |&byte| byte == b':').nth(1)?.into())
        }
        _ => None,
    }
}

/// Another site can point its own name at this address, but not a number or `localhost`.
fn has_own_host(request: &Request<Incoming>, server: &ServerState) -> bool {
    header(request, header::HOST).and_then(|host| host.parse::<Authority>().ok()).is_some_and(
        |authority| {
            let host = authority.host();
            let mut names = server.map.hosts.iter().map(String::as_str).chain(["localhost"]);
            host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
                || names.any(|name| name.eq_ignore_ascii_case(host))
        },
    )
}

fn has_own_origin(request: &Request<Incoming>) -> bool {
    let host = header(request, header::HOST);
    header(request, header::ORIGIN)
        .is_none_or(|origin| origin.split_once("://").is_some_and(|(_, own)| Some(own) == host))
}

async fn respond(request: Request<Incoming>, server: &ServerState) -> Response<String> {
    let is_get = matches!(*request.method(), Method::GET | Method::HEAD);
    match (request.uri().path(), is_get) {
        // A process that has lost a worker or a peer exits, so one that answers is healthy.
        ("/healthz", true) => text(StatusCode::OK, "ok\n"),
        _ if !has_own_origin(&request) => {
            text(StatusCode::FORBIDDEN, "requests from other origins are refused\n")
        }
        // Scrapers come by any name.
        (path, _) if path != "/metrics" && !has_own_host(&request, server) => {
            text(StatusCode::FORBIDDEN, "this is not a known host name; --http-host adds one\n")
        }
        _ if !server.admits(&secret(&request).unwrap_or_default()) => {
            let mut response = text(
                StatusCode::UNAUTHORIZED,
                "send the secret as a bearer token, or as the password\n",
            );
            response.headers_mut().insert(
                header::WWW_AUTHENTICATE,
                HeaderValue::from_static("Basic realm=\"nearflow\", charset=\"UTF-8\""),
            );
            response
        }
        ("/metrics", true) => text(StatusCode::OK, metrics(server)),
        ("/", true) => typed("text/html; charset=utf-8", map::PAGE),
        ("/map.css", true) => typed("text/css; charset=utf-8", map::STYLE),
        ("/map.js", true) => typed("text/javascript; charset=utf-8", map::SCRIPT),
        ("/draw.js", true) => typed("text/javascript; charset=utf-8", map::DRAWING),
        ("/frame", false) if request.method() == Method::POST => {
            let Ok(body) = Limited::new(request.into_body(), MOST_BYTES).collect().await else {
                return text(StatusCode::PAYLOAD_TOO_LARGE, "the body is too long, or cut short\n");
            };
            map::frame(&body.to_bytes(), server).await.map_or_else(
                |reason| text(StatusCode::BAD_REQUEST, reason),
                |frame| typed("application/json", frame),
            )
        }
        (_, false) => text(StatusCode::METHOD_NOT_ALLOWED, "only GET is served here\n"),
        _ => text(StatusCode::NOT_FOUND, "there are /, /metrics and /healthz\n"),
    }
}

fn metrics(server: &ServerState) -> String {
    let mut metrics = Metrics::of(&server.shared_metrics.report());
    metrics.single(
        "connections",
        "Clients of this process.",
        server.connections.load(Ordering::Relaxed) as f64,
    );
    metrics.single(
        "requests_total",
        "Requests to this process.",
        server.requests.load(Ordering::Relaxed) as f64,
    );
    metrics.single(
        "dropped_clients_total",
        "Clients that this process has dropped.",
        server.dropped_clients.load(Ordering::Relaxed) as f64,
    );
    metrics.0
}
