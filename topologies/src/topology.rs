//! The names of the topologies.

use std::fmt::{self, Debug};
use std::str::FromStr;

use nearflow_model::Error;

/// How objects are divided among workers, and how queries visit them. All give the same answers.
///
/// ```
/// # use nearflow_topologies::Topology;
/// assert_eq!("vihco-parallel".parse(), Ok(Topology::VihcoParallel));
/// assert_eq!(Topology::default().name(), "dknn");
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Topology {
    /// DKNN, tuned: ordered strips, and one round for most queries.
    #[default]
    Dknn,
    /// DKNN as published: two families of unordered strips, and candidate strips.
    DknnClassic,
    /// The Gorder join on each worker, for large batches of queries about objects that stand still.
    Gorder,
    /// VIHCO's Hilbert cells, searched by growing circles.
    VihcoParallel,
    /// VIHCO's Hilbert cells, searched one bucket at a time.
    VihcoSequential,
    /// No index: every worker reads all its objects for every query.
    Scan,
    /// Cells dealt out among the workers, searched by a growing square.
    Grid,
    /// A whole grid on every worker.
    Replicated,
    /// The Gorder join as published: boxes from cells, and pruning distances that only shrink.
    GorderClassic,
}

impl Topology {
    /// Every topology.
    pub const ALL: &'static [Self] = &[
        Self::Dknn,
        Self::DknnClassic,
        Self::Gorder,
        Self::VihcoParallel,
        Self::VihcoSequential,
        Self::Scan,
        Self::Grid,
        Self::Replicated,
        Self::GorderClassic,
    ];

    /// The name that the command line takes.
    pub fn name(self) -> &'static str {
        match self {
            Self::Dknn => "dknn",
            Self::DknnClassic => "dknn-classic",
            Self::Gorder => "gorder",
            Self::VihcoParallel => "vihco-parallel",
            Self::VihcoSequential => "vihco-sequential",
            Self::Scan => "scan",
            Self::Grid => "grid",
            Self::Replicated => "replicated",
            Self::GorderClassic => "gorder-classic",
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
