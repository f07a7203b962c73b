//! What every worker must be told to build the same dataflow.

use std::fmt::{self, Debug};
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use nearflow_model::{Error, StoredIndex, UpdateRows};
use nearflow_operators::{FenceSettings, Plan, ServiceSettings, StandingSettings};
use nearflow_spatial::{GorderSettings, Grid, Occupancy, Space};

use crate::dknn::{ClassicPlan, DknnPlan, GridPlan, ReplicatedPlan, ScanPlan};
use crate::gorder::GorderPlan;
use crate::stored::StoredPlan;
use crate::topology::Topology;
use crate::vihco::{Routing, VihcoPlan};

/// The settings of the search dataflow.
#[derive(Clone, Debug, Default)]
pub struct DataflowSettings {
    /// The space.
    pub space: Space,
    /// The topology.
    pub topology: Topology,
    /// The options that only some topologies have.
    pub tuning: Tuning,
    /// How long an update holds.
    pub ttl: Option<Duration>,
    /// The standing queries, if the dataflow is to have their operators.
    pub standing: Option<StandingSettings>,
    /// Whether the workers even their loads out before each tick, and not some epochs later. Only
    /// for a dataflow without snapshot queries.
    pub balances_before_ticks: bool,
    /// Only in a service.
    pub service: Option<ServiceSettings>,
    /// The fences, if the dataflow is to have their operators.
    pub fences: Option<FenceSettings>,
    /// A store to answer from, in place of updates and the topology.
    pub store: Option<Arc<dyn StoredIndex>>,
}

/// The papers' parameters. One that is unset has its topology's default.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tuning {
    /// DKNN's θ and ξ.
    pub occupancy: Occupancy,
    /// DKNN's χ.
    pub chi: Option<usize>,
    /// Gorder's grid and blocks.
    pub gorder: GorderSettings,
    /// How VIHCO's requests travel.
    pub routing: Routing,
}

/// One option of a [`Tuning`].
struct Parameter {
    name: &'static str,
    value: Option<usize>,
    range: RangeInclusive<usize>,
    topologies: &'static [Topology],
}

impl Tuning {
    fn parameters(&self) -> impl Iterator<Item = Parameter> {
        use Topology::*;
        const MOST: usize = 1 << 30;
        let all: [(_, _, _, &[Topology]); _] = [
            ("theta", self.occupancy.theta, 2..=MOST, &[Dknn, DknnClassic]),
            ("xi", self.occupancy.xi, 1..=MOST, &[Dknn, DknnClassic]),
            ("chi", self.chi, 1..=MOST, &[DknnClassic]),
            (
                "direct",
                (self.routing == Routing::Direct).then_some(1),
                1..=1,
                &[VihcoParallel, VihcoSequential],
            ),
            ("segments", self.gorder.segments, 2..=1024, &[Gorder, GorderClassic]),
            ("block", self.gorder.block, 1..=MOST, &[Gorder, GorderClassic]),
            ("sub-block", self.gorder.sub_block, 1..=MOST, &[Gorder, GorderClassic]),
        ];
        all.into_iter().map(|(name, value, range, topologies)| Parameter {
            name,
            value,
            range,
            topologies,
        })
    }
}

impl DataflowSettings {
    /// Refuses a setting that is out of range, or that the topology would ignore.
    pub fn check(&self) -> Result<(), Error> {
        let refuse = |message: String| Err(Error::Config(message));
        for Parameter { name, value, range, topologies } in self.tuning.parameters() {
            if value.is_some() && !topologies.contains(&self.topology) {
                return refuse(format!("{name} does not apply to the topology {}", self.topology));
            }
            if value.is_some_and(|value| !range.contains(&value)) {
                return refuse(format!("{name} must be from {} to {}", range.start(), range.end()));
            }
        }
        match self.tuning.occupancy {
            Occupancy { theta: Some(theta), xi: Some(xi) } if 2 * xi > theta => {
                refuse(format!("xi ({xi}) must be at most half of theta ({theta})"))
            }
            _ => Ok(()),
        }
    }

    /// Refuses a batch with rectangles, unless the topology takes them.
    pub fn check_shapes(&self, updates: &UpdateRows) -> Result<(), Error> {
        use Topology::*;
        if !updates.corners.is_empty() && self.fences.is_some() {
            return Err(Error::Config("fences take only points, and no rectangles".to_owned()));
        }
        if updates.corners.is_empty()
            || matches!(self.topology, VihcoParallel | VihcoSequential | Scan)
        {
            return Ok(());
        }
        Err(Error::Config(format!(
            "the topology {} takes only points; for rectangles, use vihco-parallel, vihco-sequential or scan",
            self.topology
        )))
    }

    /// What all processes of a cluster must agree on, by name. The space is settled apart, as a
    /// process without files takes it from the others.
    pub fn terms(&self) -> Vec<(&'static str, String)> {
        fn shown(value: Option<impl fmt::Debug>) -> String {
            value.map_or("unset".to_owned(), |value| format!("{value:?}"))
        }
        let digest = self.store.as_ref().map(|store| store.digest());
        let mut terms = vec![
            ("topology", self.topology.to_string()),
            ("ttl", shown(self.ttl)),
            ("digest of the store's updates", shown(digest)),
        ];
        terms.extend(self.tuning.parameters().map(|one| (one.name, shown(one.value))));
        if let Some(standing) = self.standing {
            let emit = if standing.wants_answers { "answers" } else { "changes" };
            terms.push(("k of --all", shown(standing.all)));
            terms.push(("emit", emit.to_owned()));
            terms.push(("need for GeoJSON", standing.wants_positions.to_string()));
        }
        if let Some(FenceSettings::Files { wants_counts }) = self.fences {
            terms.push(("emit", if wants_counts { "counts" } else { "events" }.to_owned()));
        }
        if let Some(service) = self.service {
            terms.push(("--remember-deletes", format!("{:?}", service.remembers)));
            terms.push(("--max-watched", service.most_watched.to_string()));
        }
        terms
    }

    /// The topology's plan, for a dataflow of `workers` workers in all.
    pub fn plan(&self, workers: usize) -> Box<dyn Plan> {
        if let Some(store) = &self.store {
            return Box::new(StoredPlan::new(Arc::clone(store), workers));
        }
        let (space, Tuning { occupancy, chi, gorder, routing }) = (self.space, self.tuning);
        let grid = Grid::single(space);
        match self.topology {
            Topology::Dknn => Box::new(DknnPlan { space, occupancy, workers }),
            Topology::DknnClassic => Box::new(ClassicPlan::new(space, occupancy, chi, workers)),
            Topology::Gorder | Topology::GorderClassic => {
                let is_classic = self.topology == Topology::GorderClassic;
                Box::new(GorderPlan { space, settings: gorder, workers, is_classic })
            }
            Topology::VihcoParallel => Box::new(VihcoPlan::new(space, workers, false, routing)),
            Topology::VihcoSequential => Box::new(VihcoPlan::new(space, workers, true, routing)),
            Topology::Scan => Box::new(ScanPlan { space, workers }),
            Topology::Grid => Box::new(GridPlan { grid, workers }),
            Topology::Replicated => Box::new(ReplicatedPlan { grid, workers }),
        }
    }
}
