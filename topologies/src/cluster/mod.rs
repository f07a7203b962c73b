//! Joining processes into a cluster, and noticing when one is lost.
//!
//! Left to itself, timely accepts strangers, waits for ever for a peer that never starts or that
//! freezes, and aborts when one dies. So we make the connections and hand them over. Each pair of
//! processes has two: one for timely's data, and one for heartbeats and [`Signal`]s.

mod connect;
mod handshake;
mod peers;
mod wire;

use std::any::Any;
use std::fmt::Debug;
use std::net::TcpStream;
use std::sync::Arc;
use std::time::Duration;

use nearflow_model::Error;
use nearflow_model::flat::Codec;
use nearflow_operators::WireCodec;
use nearflow_spatial::Space;
use timely::communication::allocator::ProcessBuilder;
use timely::communication::allocator::zero_copy::initialize::initialize_networking_from_sockets;
use timely::communication::{AllocatorBuilder, Hooks};

use crate::config::Config;
use crate::monitor::SharedMetrics;
use handshake::Hello;
pub use peers::{Peers, Signal};
use wire::DataConnection;

/// Goes up with each change to the records or signals that processes exchange.
const WIRE_FORMAT: u32 = 3;

/// The most workers in a cluster: a ticket names its worker in 16 bits.
const MAX_CLUSTER_WORKERS: usize = u16::MAX as usize;

/// The processes of a cluster, and which of them this is.
#[derive(Clone, Debug)]
pub struct Cluster {
    /// Each process's `host:port`.
    pub hosts: Vec<String>,
    /// This process's place in `hosts`.
    pub process: usize,
    /// What peers must prove that they know. Empty for none.
    pub secret: Vec<u8>,
    /// How long to wait for the others to start.
    pub patience: Duration,
    /// What else all processes must agree on, by name.
    pub terms: Vec<(&'static str, String)>,
}

/// Checked connections to every other process.
pub struct Links {
    data: Vec<Option<TcpStream>>,
    peers: Peers,
    space: Option<Space>,
}

impl Cluster {
    /// Connects to every other process. `space` is `None` if this one has no input to tell it.
    /// `waiting` hears, once, which hosts are slow to start.
    pub fn connect(
        &self,
        config: &Config,
        space: Option<Space>,
        waiting: &dyn Fn(&str),
    ) -> Result<Links, Error> {
        config.check()?;
        let processes = self.hosts.len();
        if self.process >= processes {
            let message = format!(
                "process {} is not among the {processes} hosts, which count from 0",
                self.process
            );
            return Err(Error::Config(message));
        }
        if processes * config.workers > MAX_CLUSTER_WORKERS {
            return Err(Error::Config(format!(
                "a cluster has at most {MAX_CLUSTER_WORKERS} workers"
            )));
        }
        let own = [
            ("version", env!("CARGO_PKG_VERSION").to_owned()),
            ("wire format", WIRE_FORMAT.to_string()),
            ("codec", WireCodec::NAME.to_owned()),
            ("process count", processes.to_string()),
        ];
        let terms = own.into_iter().chain(self.terms.clone()).chain(config.terms());
        let hello = Hello::new(self.process, terms, space);
        let met = connect::meet(self, &hello, waiting)?;
        let peers = Peers::watch(self, met.control, met.listener)?;
        Ok(Links { data: met.data, peers, space: space.or(met.space) })
    }
}

impl Links {
    /// The space of the cluster, if any process knows it.
    pub fn space(&self) -> Option<Space> {
        self.space
    }

    /// The handle for signals.
    pub fn peers(&self) -> Peers {
        self.peers.clone()
    }

    pub(crate) fn into_allocators(
        self,
        threads: usize,
        shared_metrics: Option<Arc<SharedMetrics>>,
    ) -> Result<(Vec<AllocatorBuilder>, Box<dyn Any + Send>), String> {
        let hooks = Hooks {
            log_fn: Arc::new(move |_| shared_metrics.clone().map(SharedMetrics::network_logger)),
            ..Hooks::default()
        };
        let local = ProcessBuilder::new_typed_vector(threads, hooks.refill.clone(), None);
        let wire = |(peer, socket): (usize, Option<_>)| {
            Some(DataConnection::new(socket?, peer, self.peers.clone()))
        };
        let wires = self.data.into_iter().enumerate().map(wire).collect();
        let (builders, guard) =
            initialize_networking_from_sockets(local, wires, self.peers.process(), threads, hooks)
                .map_err(|cause| format!("cannot start the network threads: {cause}"))?;
        Ok((builders.into_iter().map(AllocatorBuilder::Tcp).collect(), Box::new(guard)))
    }
}
