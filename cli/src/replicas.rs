//! `nearflow replicas`.

use std::path::PathBuf;

use clap::Args;
use nearflow_server::{ReplicaStatus, manage_replicas};

use super::serve::JSON_ADDRESS;
use super::support::{Failure, Result, secret, show};

/// List a running service's replicas, or add or remove one
#[derive(Args)]
#[command(
    after_help = "Example:\n  nearflow replicas --add 10.0.0.4:7600\n  nearflow replicas --remove 10.0.0.1:7600"
)]
pub struct Replicas {
    /// The JSON-lines address of any replica
    #[arg(long, value_name = "ADDRESS", default_value = JSON_ADDRESS)]
    at: String,
    /// Add the replica that has this address in its file; it must be running, on an empty folder
    #[arg(long, value_name = "ADDRESS", conflicts_with = "remove")]
    add: Option<String>,
    /// Remove the replica that has this address
    #[arg(long, value_name = "ADDRESS")]
    remove: Option<String>,
    /// The service's secret [default: the variable NEARFLOW_SECRET]
    #[arg(long, value_name = "FILE")]
    secret_file: Option<PathBuf>,
    /// Connect over TLS, trusting the PEM certificates in this file
    #[arg(long, value_name = "FILE")]
    tls_ca: Option<PathBuf>,
}

impl Replicas {
    pub fn run(self) -> Result<()> {
        let changes = [("add_replica", &self.add), ("remove_replica", &self.remove)];
        let change = changes.into_iter().find_map(|(op, address)| Some((op, address.as_deref()?)));
        let ReplicaStatus { role, leader, replicas, joining, .. } = manage_replicas(
            &self.at,
            self.tls_ca.as_deref(),
            secret(self.secret_file.as_deref())?,
            change,
        )?;
        if role == "alone" {
            return Err(Failure::Usage(format!(
                "the service at {} runs without --replicas",
                self.at
            )));
        }
        let role =
            |address: &String| if Some(address) == leader.as_ref() { "leader" } else { "follower" };
        let voting = replicas.iter().map(|address| format!("{address} {}", role(address)));
        voting.chain(joining.iter().map(|address| format!("{address} joining"))).try_for_each(show)
    }
}
