//! Who is in a cluster.

use std::fmt::Debug;
use std::time::Duration;

use super::stream::ClusterTls;

/// The processes of a cluster, and which of them this is.
#[derive(Clone, Debug)]
pub struct Cluster {
    /// Each process's `host:port`.
    pub hosts: Vec<String>,
    /// This process's number in `hosts`.
    pub process: usize,
    /// What peers must prove that they know. Empty for none.
    pub secret: Vec<u8>,
    /// Whether to talk over TLS, and with what certificates.
    pub tls: Option<ClusterTls>,
    /// How long to wait for the others to start.
    pub patience: Duration,
    /// What else all processes must agree on, by name.
    pub terms: Vec<(&'static str, String)>,
}

impl Cluster {
    pub(super) fn name(&self, process: usize) -> String {
        match self.hosts.get(process) {
            Some(host) => format!("process {process} ({host})"),
            None => format!("process {process}"),
        }
    }
}
