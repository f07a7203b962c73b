//! Polygons, fences and their events.

mod files;
mod library;
mod model;
mod polygon_files;
mod service;
mod webhook;
mod within;

pub use service::{crossings, depot, listener};
pub use webhook::{Posts, Receiver, events, last_number};
