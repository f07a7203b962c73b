//! The HTTP port: health, metrics and the live map.

mod access;
mod api;
mod routes;

pub(crate) use routes::{routes, serve_http};
