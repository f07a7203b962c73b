//! Fields, filters and reading objects back.

mod export;
mod files;
mod http;
mod library;
mod model;
mod service;
