//! nearflow's socket service: JSON lines, the Redis protocol and HTTP.
//!
//! This crate is internal: only what the `nearflow` crate re-exports is a stable interface.
//!
//! ```text
//! clients ─► listener ─► connection ─► sequencer ─► batcher ─► engine
//!            TLS,        parses        orders and      │ answers  │ the watches' changes
//!            limits      requests      logs them       ▼          ▼
//!                                         └───────► connection ◄─ responder
//!                                                   writes replies
//! ```
//!
//! | Folder | Holds |
//! |---|---|
//! | `net` | Listening, TLS, and a connection's reading and writing |
//! | `protocol` | What each port's bytes mean |
//! | `resp` | Redis's syntax, commands and replies |
//! | `messages` | What connections and the sequencer send each other |
//! | `sequencer` | The one order of all requests, and their way to the engine |
//! | `fences` | The latest events, and each fence's definition and count |
//! | `clock` | The steady clock, and the time of day |
//! | `wal` | The data folder |
//! | `replication` | Agreeing with other replicas on the input |
//! | `webhook` | Posting the events |
//! | `map` | The live map |
//! | `client` | The clients that `nearflow feed`, `export`, `backup`, `replicas` and `import-redis` use |
//!
//! Connections and the sequencer are tasks of one runtime, so an update is acknowledged without
//! leaving its thread, and a query leaves it only for the workers. A sequencer that must wait for a
//! disk or for peers gets a thread of its own. [`Service::run`] starts it all.

mod client;
mod clock;
mod error;
mod fences;
mod health;
mod json_fields;
mod json_query;
mod load;
mod map;
mod messages;
mod metrics;
mod net;
mod protocol;
mod replication;
mod resp;
mod sequencer;
mod serve;
mod service_metrics;
mod settings;
mod state;
mod throttle;
mod wal;
mod watches;
mod webhook;

pub use client::{
    ImportCounts, JsonReply, RedisEndpoint, ReplyReader, ServiceClient, back_up, export,
    import_redis, manage_replicas, restore_requests, write_query, write_update,
};
pub use error::ServiceError;
pub use load::LoadGenerator;
pub use net::{cluster_tls, tls_acceptor};
pub use replication::{ReplicaFile, ReplicaPart, ReplicaSettings, ReplicaStatus, is_address};
pub use resp::RespFramer;
pub use sequencer::History;
pub use serve::Service;
pub use settings::{Limits, MapSettings};
pub use state::why_no_keys;
pub use wal::{DataFolder, restore};
pub use webhook::Webhook;
