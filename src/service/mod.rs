//! The socket service.
//!
//! ```text
//! clients ─► door ─► connection ─► sequencer ─► batcher ─► engine
//!            TLS,    parses input   watch_commands and       │ answers   │ the watches' changes
//!            limits  into bundles   logs them        ▼           ▼
//!                                       └─► connection ◄───── responder
//!                                           writes replies
//! ```
//!
//! Connections and the sequencer are tasks of one runtime, so an update is acknowledged without
//! leaving its thread, and a query leaves it only for the workers. A sequencer that must wait for a
//! disk or for peers gets a thread of its own.

mod batcher;
mod bundle;
mod channels;
mod client_json;
mod connection;
mod courier;
mod dialogue;
mod door;
mod error;
mod history;
mod http;
mod http_access;
mod json_request;
mod load;
mod map;
mod metrics;
mod protocol;
mod recovery;
mod redis;
mod replies;
mod resp;
mod sequencer;
mod serve;
mod settings;
mod shutdown;
mod signal;
mod state;
pub mod tls;
mod watches;

pub(crate) use client_json::{JsonReply, parse_reply, write_query, write_update};
pub(crate) use error::{Result, ServiceError};
pub(crate) use history::History;
pub(crate) use load::LoadGenerator;
pub(crate) use serve::Service;
pub(crate) use settings::{Limits, MapSettings};
pub(crate) use state::why_no_keys;
