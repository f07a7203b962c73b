//! `nearflow serve`.

use std::io::ErrorKind;
use std::net::TcpListener;
use std::path::PathBuf;
use std::time::Duration;

use clap::Parser;
use clap::builder::RangedU64ValueParser;
use nearflow_engine::Controller;
use nearflow_engine::cluster::Links;
use nearflow_operators::{FenceSettings, ServiceSettings, StandingSettings};
use nearflow_server::{
    DataFolder, History, Limits, LoadGenerator, MapSettings, Service, Webhook, tls_acceptor,
    why_no_keys,
};
use nearflow_spatial::Space;
use nearflow_workloads::read::parse_span;

use super::support::{
    ClusterArgs, EngineArgs, Failure, ReplicaArgs, Result, join_cluster, parse_k, restart,
};

pub const JSON_ADDRESS: &str = "127.0.0.1:7420";
pub(super) const REDIS_ADDRESS: &str = "127.0.0.1:7421";
pub const HTTP_ADDRESS: &str = "127.0.0.1:7422";

/// Take updates, queries, watches and fences over sockets
#[derive(Parser)]
#[command(
    after_help = "Example:\n  nearflow serve --data fleet\n  echo '{\"op\":\"query\",\"lon\":13.4,\"lat\":52.5}' | nc -N 127.0.0.1 7420"
)]
pub struct Serve {
    /// The address for JSON lines, or off
    #[arg(long, value_name = "ADDRESS", default_value = JSON_ADDRESS)]
    listen: String,
    /// The address for the Redis protocol, or off [default: 127.0.0.1:7421]
    #[arg(long, value_name = "ADDRESS")]
    resp: Option<String>,
    /// The address for the live map, /metrics, /healthz and /readyz, or off [default: 127.0.0.1:7422]
    #[arg(long, value_name = "ADDRESS")]
    http: Option<String>,
    /// A name by which browsers reach the map, besides localhost and numeric addresses
    #[arg(long, value_name = "NAME")]
    http_host: Vec<String>,
    /// Draw the map over tiles from this address, which has {z}, {x} and {y} in it
    #[arg(long, value_name = "URL", value_parser = parse_tiles, conflicts_with = "plane")]
    tiles: Option<String>,
    /// Acknowledge an update only once it is on disk in this folder, and start from what is there
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// Make a checkpoint once the log has this many bytes, and as many as the last checkpoint
    #[arg(long, value_name = "N", default_value_t = 16 << 20)]
    checkpoint_bytes: u64,
    /// For so long after a delete or an expiry, a report with an older time cannot undo it
    #[arg(long, value_name = "SPAN", default_value = "1h", value_parser = parse_span)]
    remember_deletes: Duration,
    /// Take x and y on a plane, and not lon and lat
    #[arg(long)]
    plane: bool,
    /// Append the watches' changes to this file: CSV, or JSON Lines if it is named .jsonl
    #[arg(long, value_name = "FILE")]
    history: Option<PathBuf>,
    /// How many of the fences' latest events a client can resume from
    #[arg(long, value_name = "N", default_value_t = 1_000_000, value_parser = RangedU64ValueParser::<usize>::from(1..=1 << 30))]
    keep_events: usize,
    /// Post the fences' events to this http or https URL, in order and at least once
    #[arg(long, value_name = "URL")]
    webhook: Option<String>,
    /// With --data, the disk space for older events that the webhook has yet to deliver
    #[arg(long, value_name = "N", default_value_t = 1 << 30)]
    max_undelivered_bytes: u64,
    /// Serve the client ports over TLS, with this PEM certificate chain
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The PEM private key for --tls-cert
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// The most clients on each port
    #[arg(long, value_name = "N", default_value_t = 900, value_parser = parse_limit)]
    max_connections: usize,
    /// The most neighbours in a query's answer
    #[arg(long, value_name = "N", default_value_t = 10_000, value_parser = parse_k)]
    max_k: usize,
    /// The most watches of all this process's clients
    #[arg(long, value_name = "N", default_value_t = 100_000)]
    max_watches: usize,
    /// The most objects in the answers of all the watches that one worker keeps
    #[arg(long, value_name = "N", default_value_t = 2_000_000)]
    max_watched: usize,
    /// The most members in all the answers of one Redis transaction
    #[arg(long, value_name = "N", default_value_t = 2_000_000)]
    max_transaction_hits: usize,
    /// The most bytes of replies and changes that wait for all slow clients together
    #[arg(long, value_name = "N", default_value_t = 1 << 30)]
    max_unsent_bytes: usize,
    #[command(flatten)]
    engine: EngineArgs,
    #[command(flatten)]
    cluster: ClusterArgs,
    #[command(flatten)]
    replicas: ReplicaArgs,
}

fn parse_limit(text: &str) -> Result<usize, &'static str> {
    text.parse()
        .ok()
        .filter(|limit| (1..=1 << 24).contains(limit))
        .ok_or("this must be from 1 to 16,777,216")
}

fn parse_tiles(text: &str) -> Result<String, &'static str> {
    let is_template =
        text.starts_with("http") && ["{z}", "{x}", "{y}"].iter().all(|part| text.contains(part));
    is_template
        .then(|| text.to_owned())
        .ok_or("this must be an http or https address with {z}, {x} and {y} in it")
}

impl Serve {
    /// A service with no port but the map's.
    pub fn only_map(address: String, engine: EngineArgs) -> Self {
        Self {
            http: Some(address),
            engine,
            ..Self::parse_from(["serve", "--listen=off", "--resp=off"])
        }
    }

    pub fn run(self, load: Option<LoadGenerator>) -> Result<()> {
        // A thread frees the pages that others have emptied only when it next allocates much.
        let space = if self.plane { Space::Plane } else { Space::Sphere };
        let mut settings = self.engine.settings(space)?;
        settings.dataflow.standing = Some(StandingSettings::default());
        settings.dataflow.fences = Some(FenceSettings::Service);
        settings.dataflow.service = Some(ServiceSettings {
            remembers: self.remember_deletes,
            most_watched: self.max_watched,
        });
        let is_replica = self.replicas.replicas.is_some();
        // In a replica, only the first process has data and clients.
        let is_idle = is_replica && self.cluster.process > 0;
        let given = |is_given: bool| if is_given { "given" } else { "not given" }.to_owned();
        let cluster = self.cluster.cluster(vec![
            ("command", "serve".to_owned()),
            ("--replicas", given(is_replica)),
            ("--data", given(is_replica || self.data.is_some())),
        ])?;
        // Only the HTTP port shows the monitor's figures, but in a cluster that may be a peer's.
        settings.is_monitored = cluster.is_some() || self.http.as_deref() != Some("off");
        let tls = self
            .tls_cert
            .as_ref()
            .zip(self.tls_key.as_ref())
            .map(|(chain, key)| tls_acceptor(chain, key))
            .transpose()?;
        let webhook = self
            .webhook
            .as_ref()
            .map(|url| Webhook::new(url, self.max_undelivered_bytes))
            .transpose()?;
        if webhook.is_some() && self.cluster.process > 0 {
            tracing::warn!("--webhook is ignored here, as process 0 posts the events");
        }
        let usual_redis = why_no_keys(space, self.cluster.process).map_or(REDIS_ADDRESS, |_| "off");
        let addresses = [
            ("JSON lines", self.listen.as_str()),
            ("Redis", self.resp.as_deref().unwrap_or(usual_redis)),
            ("HTTP", self.http.as_deref().unwrap_or(HTTP_ADDRESS)),
        ]
        .map(|(name, address)| (name, if is_idle { "off" } else { address }));
        addresses
            .iter()
            .filter(|(_, address)| *address != "off")
            .try_for_each(|(_, address)| self.cluster.check_exposure(address))?;
        let replica = self.replicas.part(
            &self.cluster,
            self.data.as_deref(),
            self.remember_deletes,
            self.checkpoint_bytes,
        )?;
        let process_of = cluster
            .as_ref()
            .filter(|_| !is_replica)
            .map_or((0, 1), |cluster| (cluster.process, cluster.hosts.len()));
        let data = self
            .data
            .as_ref()
            .filter(|_| !is_idle)
            .map(|folder| DataFolder::open(folder, space, process_of, self.checkpoint_bytes))
            .transpose()?;
        let history = self.history.as_deref().map(History::open).transpose()?;
        let links =
            cluster.map(|cluster| join_cluster(&cluster, &settings, Some(space))).transpose()?;
        let (json_port, redis_port, http_port) = (
            bind(addresses[0].1, true)?,
            bind(addresses[1].1, self.resp.is_some())?,
            bind(addresses[2].1, self.http.is_some())?,
        );
        let own_name = addresses[2].1.rsplit_once(':').map(|(host, _)| host.to_owned());
        let hosts = self.http_host.iter().cloned().chain(own_name).collect();
        let open = addresses.iter().zip([&json_port, &redis_port, &http_port]).filter_map(
            |((name, _), port)| Some(format!("{name} on {}", port.as_ref()?.local_addr().ok()?)),
        );
        let greeting = format!("ready on the {space}: {}", open.collect::<Vec<_>>().join(", "));
        // Each update carries its own expiry, so that a restart with another --ttl keeps it.
        settings.dataflow.ttl = None;
        let service = Service {
            peers: links.as_ref().map(Links::peers),
            engine: Controller::start_in(settings, links.map(|links| Box::new(links) as _))?,
            data,
            replica,
            history,
            webhook: webhook.filter(|_| self.cluster.process == 0),
            ttl: self.engine.ttl,
            secret: self.cluster.secret()?,
            tls,
            limits: Limits {
                connections: self.max_connections,
                k: self.max_k,
                watches: self.max_watches,
                transaction_hits: self.max_transaction_hits,
                unsent_bytes: self.max_unsent_bytes,
                kept_events: self.keep_events,
            },
            json_port,
            redis_port,
            http_port,
            map: MapSettings { hosts, tiles: self.tiles.clone() },
            load,
        };
        if service.run(|| tracing::info!("{greeting}"))? { Err(restart()) } else { Ok(()) }
    }
}

/// A port that no one asked for does not stop a second service on the same machine.
fn bind(address: &str, is_wanted: bool) -> Result<Option<TcpListener>> {
    match (address != "off").then(|| TcpListener::bind(address)).transpose() {
        Err(cause) if cause.kind() == ErrorKind::AddrInUse && !is_wanted => {
            tracing::warn!("{address} is in use, so that port stays closed");
            Ok(None)
        }
        port => {
            port.map_err(|cause| Failure::System(format!("cannot listen on {address}: {cause}")))
        }
    }
}
