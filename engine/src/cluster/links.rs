//! A cluster's connections, from the check that all processes agree to their use by the workers.

use std::sync::Arc;

use nearflow_model::flat::Codec;
use nearflow_model::{Error, FirstFailure};
use nearflow_operators::WireCodec;
use nearflow_spatial::Space;
use timely::communication::allocator::ProcessBuilder;
use timely::communication::allocator::zero_copy::initialize::initialize_networking_from_sockets;
use timely::communication::{AllocatorBuilder, Hooks};

use super::data_connection::DataConnection;
use super::handshake::Hello;
use super::members::Cluster;
use super::peers::Peers;
use super::startup::meet;
use super::stream::PeerStream;
use crate::monitor::SharedMetrics;
use crate::network::{Allocators, Network};
use crate::settings::EngineSettings;

/// Goes up with each change to the records or signals that processes exchange.
const WIRE_FORMAT: u32 = 10;
/// The most workers in a cluster: a query's origin names its worker in 16 bits.
const MAX_CLUSTER_WORKERS: usize = u16::MAX as usize;

/// Checked connections to every other process.
pub struct Links {
    data: Vec<Option<PeerStream>>,
    peers: Peers,
    space: Option<Space>,
}

impl Links {
    /// Connects to every other process. `space` is `None` if this one has no input to tell it.
    pub fn connect(
        cluster: &Cluster,
        settings: &EngineSettings,
        space: Option<Space>,
    ) -> Result<Self, Error> {
        settings.check()?;
        let processes = cluster.hosts.len();
        if cluster.process >= processes {
            let message = format!(
                "process {} is not among the {processes} hosts, which count from 0",
                cluster.process
            );
            return Err(Error::Config(message));
        }
        if processes * settings.workers > MAX_CLUSTER_WORKERS {
            let message = format!("a cluster has at most {MAX_CLUSTER_WORKERS} workers");
            return Err(Error::Config(message));
        }
        let build = [
            ("version", env!("CARGO_PKG_VERSION").to_owned()),
            ("wire format", WIRE_FORMAT.to_string()),
            ("codec", WireCodec::NAME.to_owned()),
            ("process count", processes.to_string()),
        ];
        // The first difference is the one that is named, so causes come before their effects.
        let terms = (build.into_iter().chain(cluster.terms.clone()))
            .chain([("workers", settings.workers.to_string())])
            .chain(settings.dataflow.terms())
            .chain([("--report", settings.is_monitored.to_string())]);
        let met = meet(cluster, &Hello::new(cluster.process, terms, space))?;
        let peers = Peers::watch(cluster, met.control, met.listener)?;
        Ok(Self { data: met.data, peers, space: space.or(met.space) })
    }

    /// The space of the cluster, if any process knows it.
    pub fn space(&self) -> Option<Space> {
        self.space
    }

    /// The handle for signals.
    pub fn peers(&self) -> Peers {
        self.peers.clone()
    }
}

impl Network for Links {
    fn first_failure(&self) -> Arc<FirstFailure> {
        self.peers.first_failure()
    }

    fn allocators(
        &mut self,
        workers: usize,
        metrics: Option<Arc<SharedMetrics>>,
    ) -> Result<Allocators, String> {
        let log_fn = Arc::new(move |_| metrics.clone().map(SharedMetrics::network_logger));
        let hooks = Hooks { log_fn, ..Hooks::default() };
        let local = ProcessBuilder::new_typed_vector(workers, hooks.refill.clone(), None);
        let connect = |(peer, socket): (usize, Option<_>)| {
            Some(DataConnection::new(socket?, peer, self.peers.clone()))
        };
        let connections = self.data.drain(..).enumerate().map(connect).collect();
        let process = self.peers.process();
        let (builders, guard) =
            initialize_networking_from_sockets(local, connections, process, workers, hooks)
                .map_err(|cause| format!("cannot start the network threads: {cause}"))?;
        Ok((builders.into_iter().map(AllocatorBuilder::Tcp).collect(), Box::new(guard)))
    }

    fn leave(&self, close: Box<dyn FnOnce() + Send>) {
        self.peers.leave(close);
    }
}
