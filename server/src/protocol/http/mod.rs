//! XXX

mod access;
mod routes;

pub(crate) use routes::{routes, serve_http};
