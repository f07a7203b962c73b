//! The settings of an engine, as callers build them.

use std::fmt::Debug;
use std::time::Duration;

use nearflow_operators::StandingSettings;
use nearflow_spatial::Space;
use nearflow_topologies::{DataflowSettings, Routing, Topology};

use crate::settings::{EngineSettings, MAX_WORKERS};

/// Settings, starting from defaults that suit most uses.
///
/// They are checked when an engine starts, and an option that its topology would ignore is refused.
///
/// ```
/// # use nearflow_engine::Config;
/// # use nearflow_spatial::Space;
/// # use nearflow_topologies::Topology;
/// use std::time::Duration;
///
/// let fleet = Config::new(Space::Sphere).workers(4).ttl(Duration::from_secs(300));
/// let as_published = Config::new(Space::Plane).topology(Topology::DknnClassic).theta(512).chi(8);
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Config(EngineSettings);

impl Config {
    /// The default topology in `space`, with a worker for each core.
    pub fn new(space: Space) -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let dataflow = DataflowSettings { space, ..DataflowSettings::default() };
        Self(EngineSettings { dataflow, workers: cores.min(MAX_WORKERS), is_monitored: false })
    }

    /// Sets the topology.
    pub fn topology(mut self, topology: Topology) -> Self {
        self.0.dataflow.topology = topology;
        self
    }

    /// Sets the number of an engine's worker threads, from 1 to 256.
    pub fn workers(mut self, workers: usize) -> Self {
        self.0.workers = workers;
        self
    }

    /// Makes an object vanish once its last update is more than `ttl` old.
    pub fn ttl(mut self, ttl: Duration) -> Self {
        self.0.dataflow.ttl = Some(ttl);
        self
    }

    /// Lets an engine keep standing queries. Without this, it pays nothing for them.
    pub fn standing_queries(mut self) -> Self {
        self.0.dataflow.standing = Some(StandingSettings::default());
        self
    }

    /// Sets θ, above which a strip splits. By default it follows the number of objects.
    pub fn theta(mut self, theta: usize) -> Self {
        self.0.dataflow.tuning.occupancy.theta = Some(theta);
        self
    }

    /// Sets ξ, below which a strip merges: at most half of θ, and by default a quarter.
    pub fn xi(mut self, xi: usize) -> Self {
        self.0.dataflow.tuning.occupancy.xi = Some(xi);
        self
    }

    /// Sets χ, the objects that each candidate strip of [`Topology::DknnClassic`] puts forward.
    pub fn chi(mut self, chi: usize) -> Self {
        self.0.dataflow.tuning.chi = Some(chi);
        self
    }

    /// Sets the segments along the longest side of [`Topology::Gorder`]'s grid, from 2 to 1,024.
    pub fn segments(mut self, segments: usize) -> Self {
        self.0.dataflow.tuning.gorder.segments = Some(segments);
        self
    }

    /// Sets the points in one of [`Topology::Gorder`]'s blocks.
    pub fn block(mut self, points: usize) -> Self {
        self.0.dataflow.tuning.gorder.block = Some(points);
        self
    }

    /// Sets the points in one of [`Topology::Gorder`]'s sub-blocks.
    pub fn sub_block(mut self, points: usize) -> Self {
        self.0.dataflow.tuning.gorder.sub_block = Some(points);
        self
    }

    /// Sends VIHCO's requests straight to their workers, to show what its overlay costs.
    pub fn direct(mut self) -> Self {
        self.0.dataflow.tuning.routing = Routing::Direct;
        self
    }
}

impl EngineSettings {
    /// What a caller has set.
    pub fn of(config: Config) -> Self {
        config.0
    }
}
