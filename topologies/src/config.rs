//! The settings of an engine or of the operators.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use nearflow_model::{Error, StoredIndex, UpdateRows};
use nearflow_operators::{Plan, StandingSettings};
use nearflow_spatial::{GorderSettings, GridFrame, Occupancy, Space};

use crate::dknn::{Classic, Dknn, Grid, Local, Replicated, Scan};
use crate::stored::Stored;
use crate::vihco::Vihco;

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
        }
    }

    /// Refuses a batch with rectangles, unless this topology takes them.
    pub(crate) fn check_extents(self, updates: &UpdateRows) -> Result<(), Error> {
        if updates.corners.is_empty()
            || matches!(self, Self::VihcoParallel | Self::VihcoSequential | Self::Scan)
        {
            return Ok(());
        }
        Err(Error::Config(format!(
            "the topology {self} takes only points; for rectangles, use vihco-parallel, vihco-sequential or scan"
        )))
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
    pub(crate) gorder_settings: GorderSettings,
    pub(crate) is_direct: bool,
    pub(crate) standing_settings: Option<StandingSettings>,
    pub(crate) is_monitored: bool,
    store: Option<Arc<dyn StoredIndex>>,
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
            gorder_settings: GorderSettings::default(),
            is_direct: false,
            standing_settings: None,
            is_monitored: false,
            store: None,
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

    /// Sets the segments along the longest side of [`Topology::Gorder`]'s grid, from 2 to 1,024.
    pub fn segments(self, segments: usize) -> Self {
        Self {
            gorder_settings: GorderSettings { segments: Some(segments), ..self.gorder_settings },
            ..self
        }
    }

    /// Sets the points in one of [`Topology::Gorder`]'s blocks.
    pub fn block(self, points: usize) -> Self {
        Self {
            gorder_settings: GorderSettings { block: Some(points), ..self.gorder_settings },
            ..self
        }
    }

    /// Sets the points in one of [`Topology::Gorder`]'s sub-blocks.
    pub fn sub_block(self, points: usize) -> Self {
        Self {
            gorder_settings: GorderSettings { sub_block: Some(points), ..self.gorder_settings },
            ..self
        }
    }

    /// Sends VIHCO's requests straight to their workers, to show what its overlay costs.
    pub fn direct(self) -> Self {
        Self { is_direct: true, ..self }
    }

    /// Lets an engine keep standing queries. Without this, it pays nothing for them.
    pub fn standing_queries(self) -> Self {
        self.standing_settings(StandingSettings::default())
    }

    /// Adds the monitoring dataflow to an engine.
    #[doc(hidden)]
    pub fn monitored(self, is_monitored: bool) -> Self {
        Self { is_monitored, ..self }
    }

    /// Answers from a store, and not from updates.
    #[doc(hidden)]
    pub fn stored(self, store: Arc<dyn StoredIndex>) -> Self {
        Self { space: store.space(), store: Some(store), ..self }
    }

    #[doc(hidden)]
    pub fn without_ttl(self) -> Self {
        Self { ttl: None, ..self }
    }

    /// Adds the operators for standing queries.
    #[doc(hidden)]
    pub fn standing_settings(self, standing_settings: StandingSettings) -> Self {
        Self { standing_settings: Some(standing_settings), ..self }
    }

    #[doc(hidden)]
    pub fn with_space(self, space: Space) -> Self {
        Self { space, ..self }
    }

    #[doc(hidden)]
    pub fn time_to_live(&self) -> Option<Duration> {
        self.ttl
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
        for (name, value, range, topologies) in self.knobs() {
            if value.is_some() && !topologies.contains(&self.topology) {
                return refuse(format!("{name} does not apply to the topology {}", self.topology));
            }
            if value.is_some_and(|value| !range.contains(&value)) {
                return refuse(format!("{name} must be from {} to {}", range.start(), range.end()));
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
        let own = [
            ("workers", self.workers.to_string()),
            ("topology", self.topology.to_string()),
            ("ttl", shown(self.ttl)),
            ("--report", self.is_monitored.to_string()),
            (
                "digest of the store's updates",
                shown(self.store.as_ref().map(|store| store.digest())),
            ),
        ];
        let standing_settings = self.standing_settings.into_iter().flat_map(|standing_settings| {
            let emit = if standing_settings.wants_answers { "answers" } else { "changes" };
            [
                ("k of --all", shown(standing_settings.all)),
                ("emit", emit.to_owned()),
                ("need for GeoJSON", standing_settings.wants_positions.to_string()),
            ]
        });
        own.into_iter()
            .chain(self.knobs().map(|(name, value, ..)| (name, shown(value))))
            .chain(standing_settings)
            .collect()
    }

    /// Each setting that only some topologies have: its name, value and range, and which have it.
    fn knobs(
        &self,
    ) -> impl Iterator<Item = (&'static str, Option<usize>, RangeInclusive<usize>, &'static [Topology])>
    {
        use Topology::*;
        const MOST: usize = 1 << 30;
        let knobs: [(_, _, _, &[Topology]); _] = [
            ("theta", self.occupancy.theta, 2..=MOST, &[Dknn, DknnClassic]),
            ("xi", self.occupancy.xi, 1..=MOST, &[Dknn, DknnClassic]),
            ("chi", self.chi, 1..=MOST, &[DknnClassic]),
            ("direct", self.is_direct.then_some(1), 1..=1, &[VihcoParallel, VihcoSequential]),
            ("segments", self.gorder_settings.segments, 2..=1024, &[Gorder]),
            ("block", self.gorder_settings.block, 1..=MOST, &[Gorder]),
            ("sub-block", self.gorder_settings.sub_block, 1..=MOST, &[Gorder]),
        ];
        knobs.into_iter()
    }

    /// The topology for a dataflow of `workers` workers in all.
    pub(crate) fn plan(&self, workers: usize) -> Box<dyn Plan> {
        if let Some(store) = &self.store {
            return Box::new(Stored::new(Arc::clone(store), self.workers));
        }
        match self.topology {
            Topology::Dknn => {
                Box::new(Dknn::new(self.space, Local::Strips(self.occupancy), workers))
            }
            Topology::Gorder => {
                Box::new(Dknn::new(self.space, Local::Gorder(self.gorder_settings), workers))
            }
            Topology::VihcoParallel => {
                Box::new(Vihco::new(self.space, workers, false, self.is_direct))
            }
            Topology::VihcoSequential => {
                Box::new(Vihco::new(self.space, workers, true, self.is_direct))
            }
            Topology::Scan => Box::new(Scan { space: self.space, workers }),
            Topology::Grid => Box::new(Grid { frame: GridFrame::single(self.space), workers }),
            Topology::Replicated => {
                Box::new(Replicated { frame: GridFrame::single(self.space), workers })
            }
            Topology::DknnClassic => {
                Box::new(Classic::new(self.space, self.occupancy, self.chi, workers))
            }
        }
    }
}
