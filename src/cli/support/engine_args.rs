//! Options that several commands share.

use std::net::ToSocketAddrs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use jiff::tz::TimeZone;
use nearflow_engine::cluster::{Cluster, Links};
use nearflow_engine::{Config, EngineSettings};
use nearflow_model::MAX_K;
use nearflow_replay::Inputs;
use nearflow_spatial::{GorderSettings, Occupancy, Space};
use nearflow_topologies::{Topology, Tuning};
use nearflow_workloads::read::{Columns, Purpose, ReadOptions, TimeUnit, parse_span, parse_zone};

use super::failure::{Failure, Result, on_early_stop};

const SECRET_VARIABLE: &str = "NEARFLOW_SECRET";
const LEAST_SECRET_BYTES: usize = 8;
/// A host file or a secret is never this long.
const MOST_SETTING_BYTES: u64 = 1 << 20;

pub fn parse_k(text: &str) -> Result<usize, String> {
    text.parse()
        .ok()
        .filter(|k| (1..=MAX_K).contains(k))
        .ok_or_else(|| format!("k must be from 1 to {MAX_K}"))
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Engine")]
pub struct EngineArgs {
    /// Worker threads in this process [default: the cores]
    #[arg(short, long, value_name = "N")]
    workers: Option<usize>,
    /// How objects are divided among workers, and how queries visit them
    #[arg(long, value_name = "NAME", default_value = "dknn", value_parser = topologies())]
    topology: Topology,
    /// See an object only while its last report is at most this old, as in 90, 250ms, 5m, 2h or 1d
    #[arg(long, value_name = "SPAN", value_parser = parse_span)]
    pub ttl: Option<Duration>,
    /// θ: split a strip that holds more objects than this [default: follows the object count]
    #[arg(long, value_name = "N")]
    theta: Option<usize>,
    /// ξ: merge a strip that holds fewer objects than this [default: θ/4]
    #[arg(long, value_name = "N")]
    xi: Option<usize>,
    /// χ: objects that each candidate strip puts forward, in dknn-classic [default: 10]
    #[arg(long, value_name = "N")]
    chi: Option<usize>,
    /// Send VIHCO's requests straight to their workers, and not round the overlay
    #[arg(long)]
    direct: bool,
    /// Segments along the longest side of gorder's grid [default: follows the point count]
    #[arg(long, value_name = "N")]
    segments: Option<usize>,
    /// Points in one of gorder's blocks [default: 512]
    #[arg(long, value_name = "N")]
    block: Option<usize>,
    /// Points in one of gorder's sub-blocks [default: 16]
    #[arg(long, value_name = "N")]
    sub_block: Option<usize>,
}

fn topologies() -> impl TypedValueParser<Value = Topology> {
    PossibleValuesParser::new(Topology::ALL.iter().map(|topology| topology.name()))
        .try_map(|name| name.parse::<Topology>())
}

impl EngineArgs {
    /// The checked settings.
    pub fn settings(&self, space: Space) -> Result<EngineSettings> {
        let mut settings = EngineSettings::of(Config::new(space).topology(self.topology));
        settings.workers = self.workers.unwrap_or(settings.workers);
        settings.dataflow.ttl = self.ttl;
        settings.dataflow.tuning = Tuning {
            occupancy: Occupancy { theta: self.theta, xi: self.xi },
            chi: self.chi,
            gorder: GorderSettings {
                segments: self.segments,
                block: self.block,
                sub_block: self.sub_block,
            },
            is_direct: self.direct,
        };
        settings.check()?;
        Ok(settings)
    }
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Cluster")]
pub struct ClusterArgs {
    /// Run as one of several processes, whose host:port addresses this lists, one a line
    #[arg(long, value_name = "FILE")]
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
    /// Listen beyond this machine without a secret
    #[arg(long)]
    insecure: bool,
}

fn read_setting(path: &Path) -> Result<String> {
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
        let refuse =
            |problem: String| Err(Failure::Usage(format!("{}: {problem}", path.display())));
        let mut hosts: Vec<String> = Vec::new();
        for (number, line) in
            (1..).zip(read_setting(path)?.trim_start_matches('\u{FEFF}').lines().map(str::trim))
        {
            if line.is_empty() || line.starts_with('#') {
                continue;
            }
            let has_port = line.rsplit_once(':').is_some_and(|(host, port)| {
                !host.is_empty() && port.parse::<u16>().is_ok_and(|port| port > 0)
            });
            if !has_port {
                return refuse(format!("line {number}: {line:.80?} is not host:port"));
            }
            if hosts.iter().any(|host| host == line) {
                return refuse(format!("line {number}: {line} is listed twice"));
            }
            hosts.push(line.to_owned());
        }
        let Some(own) = hosts.get(self.process) else {
            return refuse(format!(
                "there is no process {} among its {} hosts, which count from 0",
                self.process,
                hosts.len()
            ));
        };
        if hosts.len() == 1 {
            return Ok(None);
        }
        self.check_exposure(own)?;
        let secret = self.secret()?.unwrap_or_default().into_bytes();
        Ok(Some(Cluster {
            hosts,
            process: self.process,
            secret,
            patience: self.connect_timeout,
            terms,
        }))
    }
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Reading")]
pub struct ReadArgs {
    /// The updates' columns, by name or by number from 1, as in id=MMSI,lon=9
    #[arg(long, value_name = "ROLE=COLUMN,...")]
    columns: Option<Columns>,
    /// The queries' columns, in the same form
    #[arg(long, value_name = "ROLE=COLUMN,...")]
    pub query_columns: Option<Columns>,
    /// How dates are written, as in '%d/%m/%Y %H:%M:%S'
    #[arg(long, value_name = "STRFTIME")]
    time_format: Option<String>,
    /// The unit of numeric times: s, ms, us or ns [default: by their size]
    #[arg(long, value_name = "UNIT")]
    time_unit: Option<TimeUnit>,
    /// The zone of times that have no offset, as in Europe/Oslo or +01:00 [default: UTC]
    #[arg(long, value_name = "ZONE", value_parser = parse_zone, allow_hyphen_values = true)]
    time_zone: Option<TimeZone>,
    /// Count bad rows and go on
    #[arg(long)]
    skip_bad: bool,
    /// How long standard input waits for rows that are out of order
    #[arg(long, value_name = "SPAN", default_value = "0", value_parser = parse_span)]
    lateness: Duration,
}

impl ReadArgs {
    pub fn options(&self, purpose: Purpose, k: Option<usize>) -> ReadOptions {
        let columns = if purpose == Purpose::Updates { &self.columns } else { &self.query_columns };
        ReadOptions {
            purpose,
            columns: columns.clone().unwrap_or_default(),
            time_format: self.time_format.clone(),
            time_unit: self.time_unit,
            time_zone: self.time_zone.clone(),
            skip_bad: self.skip_bad,
            lateness: self.lateness,
            k,
            sort_rows: None,
        }
    }

    /// Opens the files of updates, and that of the queries with its own options.
    pub fn open(
        &self,
        updates: &[PathBuf],
        queries: Option<(&Path, ReadOptions)>,
    ) -> Result<Inputs> {
        Ok(Inputs::open(updates, &self.options(Purpose::Updates, None), queries)?)
    }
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
