//! A refusal on the routes under `/v1`, in the form of the JSON port.

use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};

use crate::net::Protocol;
use crate::protocol::json::JsonProtocol;

pub(super) const JSON: &str = "application/json";

pub(super) struct HttpRefusal(pub StatusCode, pub String);

impl From<String> for HttpRefusal {
    fn from(reason: String) -> Self {
        Self(StatusCode::BAD_REQUEST, reason)
    }
}

impl IntoResponse for HttpRefusal {
    fn into_response(self) -> Response {
        let mut body = Vec::new();
        JsonProtocol::write_error(&mut body, &self.1);
        (self.0, [(header::CONTENT_TYPE, JSON)], body).into_response()
    }
}
