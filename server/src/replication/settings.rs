//! What a replica starts from.

use std::net::TcpListener;

use nearflow_engine::cluster::Cluster;
use nearflow_model::SteadyTime;
use nearflow_spatial::Space;

use super::replica_file::ReplicaFile;
use crate::messages::KeySettings;

/// What one process does in a replica.
pub enum ReplicaPart {
    /// It has the log, the data folder and the clients.
    First(Box<ReplicaSettings>),
    /// It only runs workers.
    Other,
}

/// One replica's place in its group.
pub struct ReplicaSettings {
    /// The file of replicas, this one's line in it, and how they know each other.
    pub cluster: Cluster,
    /// Where the others reach it.
    pub port: TcpListener,
    /// Its log and its vote.
    pub file: ReplicaFile,
    /// The log keeps at least this much for a replica that is away.
    pub least_log_bytes: u64,
}

/// What the sequencer has loaded from the data folder, and how it takes more.
pub(crate) struct LoadedData {
    pub space: Space,
    pub keys: KeySettings,
    /// Whether the folder has any commit.
    pub has_data: bool,
    /// Whether it has events that are later than all its commits.
    pub has_later_events: bool,
    /// For each group that the folder has belonged to, the index of the last entry that it has.
    pub indexes: Vec<(u64, u64)>,
    /// What the steady clock would show by now.
    pub now: SteadyTime,
}

/// Whether a text is `host:port`.
pub fn is_address(text: &str) -> bool {
    let is_host = |host: &str| {
        (1..=255).contains(&host.len())
            && !host.contains(|own: char| own.is_whitespace() || own.is_control())
    };
    text.rsplit_once(':')
        .is_some_and(|(host, port)| is_host(host) && port.parse::<u16>().is_ok_and(|port| port > 0))
}
