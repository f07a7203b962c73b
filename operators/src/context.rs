//! What the operators of one worker share. No index is shared, even between threads.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::fmt::Debug;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use nearflow_model::FirstFailure;
use nearflow_spatial::Space;

use crate::counters::Counters;
use crate::plan::{Directory, Plan};

/// A directory, with a number that goes up each time that objects change homes.
#[derive(Clone)]
pub(crate) struct DirectoryRevision {
    pub directory: Rc<dyn Directory>,
    pub number: u64,
}

/// What standing queries there are, and what is wanted of them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct StandingSettings {
    /// Makes every object a query for this many neighbours, under its own id.
    pub all: Option<u32>,
    /// Each tick gives all the answers, in place of the changes.
    pub wants_answers: bool,
    /// The answers include positions.
    pub wants_positions: bool,
    /// A neighbour whose distance changes leaves, and enters again.
    pub wants_distances: bool,
}

/// What changes when the dataflow is that of a service.
///
/// Updates then count in the order of their arrival, as [`Arrival`](nearflow_model::Arrival) says,
/// and expire by their deadlines. Queries' times never go back. A tick does a bounded amount of
/// work, and reports the standing queries that must wait for the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ServiceSettings {
    /// How long a delete or an expiry is remembered.
    pub remembers: Duration,
    /// The most objects in all the answers of one worker's standing queries.
    pub most_watched: usize,
}

/// What a dataflow's fences are for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FenceSettings {
    /// A service, which has indexes too. Reports count in the order of their arrival.
    Service,
    /// Files, whose reports count in the order of their times. There are no indexes.
    Files {
        /// Whether each fence's count is wanted after each event.
        wants_counts: bool,
    },
    /// A caller's dataflow, which sees the members at each timestamp. There are no indexes.
    Library,
    /// An engine that has indexes too. Reports count in the order of their times.
    Indexed,
}

impl FenceSettings {
    /// Whether the dataflow also answers queries.
    pub fn has_indexes(self) -> bool {
        matches!(self, Self::Service | Self::Indexed)
    }
}

/// What all workers are told alike.
#[derive(Clone, Copy, Debug)]
pub struct OperatorSettings {
    /// The space.
    pub space: Space,
    /// How long an update holds.
    pub ttl: Option<Duration>,
    /// The standing queries, if the dataflow has those operators.
    pub standing: Option<StandingSettings>,
    /// Only in a service.
    pub service: Option<ServiceSettings>,
    /// The fences, if the dataflow has those operators.
    pub fences: Option<FenceSettings>,
}

/// The settings and the directory of one worker's dataflow.
pub struct Context {
    pub(crate) plan: Box<dyn Plan>,
    pub(crate) space: Space,
    pub(crate) ttl: Option<Duration>,
    pub(crate) standing: Option<StandingSettings>,
    pub(crate) service: Option<ServiceSettings>,
    pub(crate) fences: Option<FenceSettings>,
    pub(crate) worker: usize,
    pub(crate) workers: usize,
    pub(crate) counters: Arc<Counters>,
    pub(crate) first_failure: Arc<FirstFailure>,
    /// Each revision with the first epoch that it applies to. Entrance runs ahead of the other
    /// operators, so they may need an earlier one.
    revisions: RefCell<VecDeque<(u64, DirectoryRevision)>>,
}

impl Context {
    /// The context for `worker` of `workers`.
    pub fn new(
        plan: Box<dyn Plan>,
        OperatorSettings { space, ttl, standing, service, fences }: OperatorSettings,
        (worker, workers): (usize, usize),
        counters: Arc<Counters>,
        first_failure: Arc<FirstFailure>,
    ) -> Rc<Self> {
        let first = DirectoryRevision { directory: plan.directory(), number: 0 };
        let revisions = RefCell::new(VecDeque::from([(0, first)]));
        Rc::new(Self {
            plan,
            space,
            ttl,
            standing,
            service,
            fences,
            worker,
            workers,
            counters,
            first_failure,
            revisions,
        })
    }

    pub(crate) fn revision(&self, epoch: u64) -> DirectoryRevision {
        let revisions = self.revisions.borrow();
        revisions[revisions.partition_point(|(from, _)| *from <= epoch) - 1].1.clone()
    }

    pub(crate) fn publish(&self, epoch: u64, revision: DirectoryRevision) {
        self.revisions.borrow_mut().push_back((epoch, revision));
    }

    /// Drops the revisions that no epoch from this one on uses.
    pub(crate) fn retire_before(&self, epoch: u64) {
        let mut revisions = self.revisions.borrow_mut();
        while revisions.get(1).is_some_and(|(from, _)| *from <= epoch) {
            revisions.pop_front();
        }
    }
}
