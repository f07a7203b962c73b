//! A refusal on the routes under `/v1`, in the form of the JSON port.

use std::sync::Arc;

use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};

use crate::net::Protocol;
use crate::protocol::json::{JsonProtocol, write_retry};

pub(super) const JSON: &str = "application/json";

pub(super) enum HttpRefusal {
    Plain(StatusCode, String),
    /// The replicas have not agreed in time.
    Retry(Arc<str>),
}

impl From<String> for HttpRefusal {
    fn from(reason: String) -> Self {
        Self::Plain(StatusCode::BAD_REQUEST, reason)
    }
}

impl IntoResponse for HttpRefusal {
    fn into_response(self) -> Response {
        let mut body = Vec::new();
        let status = match self {
            Self::Plain(status, reason) => {
                JsonProtocol::write_error(&mut body, &reason);
                status
            }
            Self::Retry(reason) => {
                write_retry(&mut body, &reason);
                StatusCode::SERVICE_UNAVAILABLE
            }
        };
        (status, [(header::CONTENT_TYPE, JSON)], body).into_response()
    }
}
