//! The options that make a process part of a cluster, and the secret.

use std::net::ToSocketAddrs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::{ArgGroup, Args};
use nearflow_engine::EngineSettings;
use nearflow_engine::cluster::{Cluster, Links};
use nearflow_server::{cluster_tls, is_address};
use nearflow_spatial::Space;
use nearflow_workloads::read::parse_span;

use super::failure::{Failure, Result, on_early_stop};

const SECRET_VARIABLE: &str = "NEARFLOW_SECRET";
const LEAST_SECRET_BYTES: usize = 8;
/// A host file or a secret is never this long.
const MOST_SETTING_BYTES: u64 = 1 << 20;

#[derive(Args, Clone)]
#[command(next_help_heading = "Cluster", group = ArgGroup::new("peers").multiple(true))]
pub struct ClusterArgs {
    /// Run as one of several processes, whose host:port addresses this lists, one a line
    #[arg(long, value_name = "FILE", group = "peers")]
    hostfile: Option<PathBuf>,
    /// This process's line in the host file, from 0
    #[arg(short, long, value_name = "I", default_value_t = 0, requires = "hostfile")]
    pub process: usize,
    /// How long to wait for the other processes to start
    #[arg(long, value_name = "SPAN", default_value = "60s", value_parser = parse_span)]
    connect_timeout: Duration,
    /// The secret that peers and clients must know [default: the variable NEARFLOW_SECRET]
    #[arg(long, value_name = "FILE")]
    secret_file: Option<PathBuf>,
    /// Talk to the other processes and replicas over TLS, with this PEM certificate chain for this host
    #[arg(long, value_name = "FILE", requires_all = ["peers", "cluster_key", "cluster_ca"])]
    cluster_cert: Option<PathBuf>,
    /// The PEM private key for --cluster-cert
    #[arg(long, value_name = "FILE", requires = "cluster_cert")]
    cluster_key: Option<PathBuf>,
    /// The PEM certificates that the other processes' must be signed by
    #[arg(long, value_name = "FILE", requires = "cluster_cert")]
    cluster_ca: Option<PathBuf>,
    /// Listen beyond this machine without a secret
    #[arg(long)]
    insecure: bool,
}

pub fn read_setting(path: &Path) -> Result<String> {
    let text = std::fs::File::open(path)
        .and_then(|file| std::io::read_to_string(std::io::Read::take(file, MOST_SETTING_BYTES)));
    text.map_err(|cause| Failure::Usage(format!("{}: {cause}", path.display())))
}

/// The secret from `file`, or else from the environment.
pub fn secret(file: Option<&Path>) -> Result<Option<String>> {
    let secret =
        file.map(read_setting).transpose()?.or_else(|| std::env::var(SECRET_VARIABLE).ok());
    match secret.map(|secret| secret.trim().to_owned()) {
        Some(secret) if secret.len() < LEAST_SECRET_BYTES => {
            Err(Failure::Usage(format!("a secret must have at least {LEAST_SECRET_BYTES} bytes")))
        }
        secret => Ok(secret),
    }
}

impl ClusterArgs {
    pub fn secret(&self) -> Result<Option<String>> {
        secret(self.secret_file.as_deref())
    }

    /// Refuses to let anyone on the network in by accident.
    pub fn check_exposure(&self, address: &str) -> Result<()> {
        let resolved = address
            .to_socket_addrs()
            .map_err(|cause| Failure::Usage(format!("{address}: {cause}")))?;
        if resolved.into_iter().all(|address| address.ip().is_loopback())
            || self.insecure
            || self.secret()?.is_some()
        {
            return Ok(());
        }
        Err(Failure::Usage(format!(
            "{address} can be reached from other machines, so it needs a secret: give --secret-file or set {SECRET_VARIABLE}, or add --insecure"
        )))
    }

    /// The cluster, if there is more than one process. All must be running the same `terms`.
    pub fn cluster(&self, terms: Vec<(&'static str, String)>) -> Result<Option<Cluster>> {
        let Some(path) = &self.hostfile else { return Ok(None) };
        let hosts = read_hosts(path, "process", self.process)?;
        if hosts.len() == 1 {
            return Ok(None);
        }
        self.check_exposure(&hosts[self.process])?;
        self.among(hosts, self.process, terms).map(Some)
    }

    /// How the one at line `process` of `hosts` knows the others.
    pub fn among(
        &self,
        hosts: Vec<String>,
        process: usize,
        terms: Vec<(&'static str, String)>,
    ) -> Result<Cluster> {
        let secret = self.secret()?.unwrap_or_default().into_bytes();
        let tls = match (&self.cluster_cert, &self.cluster_key, &self.cluster_ca) {
            (Some(chain), Some(key), Some(authorities)) => {
                Some(cluster_tls(chain, key, authorities)?)
            }
            _ => None,
        };
        Ok(Cluster { hosts, process, secret, tls, patience: self.connect_timeout, terms })
    }
}

/// The addresses in a file, which must have one for the process or replica (`what`) with the number `own`.
pub fn read_hosts(path: &Path, what: &str, own: usize) -> Result<Vec<String>> {
    let refuse = |problem: String| Err(Failure::Usage(format!("{}: {problem}", path.display())));
    let mut hosts: Vec<String> = Vec::new();
    for (number, line) in
        (1..).zip(read_setting(path)?.trim_start_matches('\u{FEFF}').lines().map(str::trim))
    {
        if line.is_empty() || line.starts_with('#') {
            continue;
        }
        if !is_address(line) {
            return refuse(format!("line {number}: {line:.80?} is not host:port"));
        }
        if hosts.iter().any(|host| host == line) {
            return refuse(format!("line {number}: {line} is listed twice"));
        }
        hosts.push(line.to_owned());
    }
    if own >= hosts.len() {
        return refuse(format!(
            "there is no {what} {own} among its {} hosts, which count from 0",
            hosts.len()
        ));
    }
    Ok(hosts)
}

/// Connects to the other processes, and has them told if this one stops early.
pub fn join_cluster(
    cluster: &Cluster,
    settings: &EngineSettings,
    space: Option<Space>,
) -> Result<Links> {
    let links = Links::connect(cluster, settings, space)?;
    let peers = links.peers();
    on_early_stop(move |reason| peers.abort(reason));
    Ok(links)
}
