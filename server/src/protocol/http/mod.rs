//! The HTTP port: health, metrics and the live map.

mod access;
mod api;
mod event_stream;
mod refusal;
mod routes;

pub(crate) use routes::{routes, serve_http};
