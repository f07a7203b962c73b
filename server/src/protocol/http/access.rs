//! Who may use the HTTP port: the secret, and the checks that keep other web sites out.

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderName, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use base64::prelude::{BASE64_STANDARD, Engine};

use crate::state::ServerState;

/// Open to all, so that a supervisor needs no secret.
pub(super) const HEALTH_PATH: &str = "/healthz";
pub(super) const READY_PATH: &str = "/readyz";
/// Open under any host name, as scrapers come by many.
pub(super) const METRICS_PATH: &str = "/metrics";

/// Passes a request on to its route, or refuses it.
pub(super) async fn check_access(
    State(server): State<Arc<ServerState>>,
    request: Request,
    next: Next,
) -> Response {
    let forbidden = |reason: &'static str| (StatusCode::FORBIDDEN, reason).into_response();
    let (path, is_get) =
        (request.uri().path(), matches!(*request.method(), Method::GET | Method::HEAD));
    if [HEALTH_PATH, READY_PATH].contains(&path) && is_get {
        next.run(request).await
    } else if !has_own_origin(&request) {
        forbidden("requests from other origins are refused\n")
    } else if path != METRICS_PATH && !has_own_host(&request, &server) {
        forbidden("this is not a known host name; --http-host adds one\n")
    } else if !server.admits(&given_secret(&request).unwrap_or_default()) {
        let challenge = [(header::WWW_AUTHENTICATE, r#"Basic realm="nearflow", charset="UTF-8""#)];
        let advice = "send the secret as a bearer token, or as the password\n";
        (StatusCode::UNAUTHORIZED, challenge, advice).into_response()
    } else {
        next.run(request).await
    }
}

fn header_text(request: &Request, name: HeaderName) -> Option<&str> {
    request.headers().get(name).map(|value| value.to_str().unwrap_or_default())
}

/// A bearer token, or the password that a browser has asked for.
fn given_secret(request: &Request) -> Option<Vec<u8>> {
    let (scheme, given) = header_text(request, header::AUTHORIZATION)?.split_once(' ')?;
    match (scheme.to_ascii_lowercase().as_str(), given.trim_start()) {
        ("bearer", token) => Some(token.into()),
        ("basic", pair) => {
            Some(BASE64_STANDARD.decode(pair).ok()?.splitn(2, |&byte| byte == b':').nth(1)?.into())
        }
        _ => None,
    }
}

/// Another site can point its own name at this address, but not a number or `localhost`.
fn has_own_host(request: &Request, server: &ServerState) -> bool {
    let Some(Ok(authority)) = header_text(request, header::HOST).map(str::parse::<Authority>)
    else {
        return false;
    };
    let host = authority.host();
    let mut names = server.map.hosts.iter().map(String::as_str).chain(["localhost"]);
    host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
        || names.any(|name| name.eq_ignore_ascii_case(host))
}

fn has_own_origin(request: &Request) -> bool {
    let host = header_text(request, header::HOST);
    header_text(request, header::ORIGIN)
        .is_none_or(|origin| origin.split_once("://").is_some_and(|(_, own)| Some(own) == host))
}
