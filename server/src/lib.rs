//! nearflow's socket service: JSON lines, the Redis protocol and HTTP.

mod client;
mod error;
mod load;
mod map;
mod messages;
mod metrics;
mod net;
mod protocol;
mod resp;
mod sequencer;
mod serve;
mod settings;
mod state;
mod wal;
mod watches;

pub use client::{JsonReply, ServiceClient, write_query, write_update};
pub use error::ServiceError;
pub use load::LoadGenerator;
pub use net::tls_acceptor;
pub use sequencer::History;
pub use serve::Service;
pub use settings::{Limits, MapSettings};
pub use state::why_no_keys;
pub use wal::Wal;
