//! Joining processes into a cluster, and noticing when one is lost.
//!
//! Left to itself, timely accepts strangers, waits for ever for a peer that never starts or that
//! freezes, and aborts when one dies. So we make the connections and hand them over. Each pair of
//! processes has two: one for timely's data, and one for heartbeats and signals.

mod data_connection;
mod handshake;
mod links;
mod members;
mod peers;
mod startup;
mod stream;

pub use links::Links;
pub use members::Cluster;
pub use peers::Peers;
pub use stream::{ClusterTls, PeerStream};
