//! The settings of an engine or of the operators.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use nearflow_operators::Plan;
use nearflow_spatial::{Occupancy, Space};

use crate::classic::Classic;
use crate::dknn::Dknn;
use crate::error::Error;

/// The most workers in a process.
pub const MAX_WORKERS: usize = 256;

/// How objects are divided among workers, and how queries visit them. All give the same answers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Topology {
    /// DKNN, tuned: ordered strips, and one round for most queries.
    #[default]
    Dknn,
    /// DKNN as published: two families of unordered strips, and candidate strips.
    DknnClassic,
}

impl Topology {
    /// Every topology.
    pub const ALL: &'static [Self] = &[Self::Dknn, Self::DknnClassic];

    /// The name that the command line takes.
    pub fn name(self) -> &'static str {
        match self {
            Self::Dknn => "dknn",
            Self::DknnClassic => "dknn-classic",
        }
    }
}

impl fmt::Display for Topology {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for Topology {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        Self::ALL.iter().copied().find(|topology| topology.name() == name).ok_or_else(|| {
            let names: Vec<_> = Self::ALL.iter().map(|topology| topology.name()).collect();
            Error::Config(format!("the topology must be one of {}", names.join(", ")))
        })
    }
}

/// Settings, starting from defaults that suit most uses.
#[derive(Clone, Debug)]
#[must_use]
pub struct Config {
    pub(crate) space: Space,
    pub(crate) topology: Topology,
    pub(crate) workers: usize,
    pub(crate) ttl: Option<Duration>,
    pub(crate) occupancy: Occupancy,
    pub(crate) chi: Option<usize>,
}

impl Config {
    /// The default topology in `space`, with a worker for each core.
    pub fn new(space: Space) -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self {
            space,
            topology: Topology::default(),
            workers: cores.min(MAX_WORKERS),
            ttl: None,
            occupancy: Occupancy::default(),
            chi: None,
        }
    }

    /// Sets the topology.
    pub fn topology(self, topology: Topology) -> Self {
        Self { topology, ..self }
    }

    /// Sets the number of an engine's worker threads.
    pub fn workers(self, workers: usize) -> Self {
        Self { workers, ..self }
    }

    /// Makes an object vanish once its last report is more than `ttl` old.
    pub fn ttl(self, ttl: Duration) -> Self {
        Self { ttl: Some(ttl), ..self }
    }

    /// Sets θ, above which a strip splits. By default it follows the number of objects.
    pub fn theta(self, theta: usize) -> Self {
        Self { occupancy: Occupancy { theta: Some(theta), ..self.occupancy }, ..self }
    }

    /// Sets ξ, below which a strip merges. It must be at most half of θ, and is a quarter by default.
    pub fn xi(self, xi: usize) -> Self {
        Self { occupancy: Occupancy { xi: Some(xi), ..self.occupancy }, ..self }
    }

    /// Sets χ, the objects that each candidate strip of [`Topology::DknnClassic`] puts forward.
    pub fn chi(self, chi: usize) -> Self {
        Self { chi: Some(chi), ..self }
    }

    #[doc(hidden)]
    pub fn with_space(self, space: Space) -> Self {
        Self { space, ..self }
    }

    #[doc(hidden)]
    pub fn worker_count(&self) -> usize {
        self.workers
    }

    /// Refuses a setting that is out of range, or that the topology would ignore.
    #[doc(hidden)]
    pub fn check(&self) -> Result<(), Error> {
        let refuse = |message: String| Err(Error::Config(message));
        if !(1..=MAX_WORKERS).contains(&self.workers) {
            return refuse(format!("workers must be from 1 to {MAX_WORKERS}"));
        }
        let Occupancy { theta, xi } = self.occupancy;
        let classic = self.topology == Topology::DknnClassic;
        let options =
            [("theta", theta, 2, true), ("xi", xi, 1, true), ("chi", self.chi, 1, classic)];
        for (name, value, least, applies) in options {
            match value {
                Some(_) if !applies => {
                    return refuse(format!(
                        "{name} does not apply to the topology {}",
                        self.topology
                    ));
                }
                Some(value) if !(least..=1 << 30).contains(&value) => {
                    return refuse(format!("{name} must be from {least} to 2^30"));
                }
                _ => {}
            }
        }
        match (theta, xi) {
            (Some(theta), Some(xi)) if 2 * xi > theta => {
                refuse(format!("xi ({xi}) must be at most half of theta ({theta})"))
            }
            _ => Ok(()),
        }
    }

    /// What all processes of a cluster must agree on, apart from the space.
    pub(crate) fn terms(&self) -> Vec<(&'static str, String)> {
        fn shown(value: Option<impl fmt::Debug>) -> String {
            value.map_or("unset".to_owned(), |value| format!("{value:?}"))
        }
        vec![
            ("workers", self.workers.to_string()),
            ("topology", self.topology.to_string()),
            ("ttl", shown(self.ttl)),
            ("theta", shown(self.occupancy.theta)),
            ("xi", shown(self.occupancy.xi)),
            ("chi", shown(self.chi)),
        ]
    }

    /// The topology for a dataflow of `workers` workers in all.
    pub(crate) fn plan(&self, workers: usize) -> Box<dyn Plan> {
        match self.topology {
            Topology::Dknn => Box::new(Dknn::new(self.space, self.occupancy, workers)),
            Topology::DknnClassic => {
                Box::new(Classic::new(self.space, self.occupancy, self.chi, workers))
            }
        }
    }
}
