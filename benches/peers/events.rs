//! The standard workloads, as events in memory for every side.

use nearflow_model::{Queries, Query, Updates};
use nearflow_spatial::{Point, Space};
use nearflow_workloads::generate::{Crowd, Placement, Scenario};

pub const PLACEMENTS: [(&str, Placement); 2] =
    [("uniform", Placement::Uniform), ("skewed", Placement::Skewed)];

/// Which points a tick asks about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Asking {
    /// New ones.
    New,
    /// Those of the first tick.
    Same,
    /// Every object's own, leaving it out.
    Selves,
    /// New ones, of an index that must be built first.
    Afresh,
}

#[derive(Clone, Copy)]
pub struct Workload {
    pub asking: Asking,
    pub name: &'static str,
    pub objects: u32,
    pub moves: usize,
    pub queries: usize,
    pub k: usize,
    /// Ticks that are timed, after [`WARM_UP`] that are not.
    pub ticks: usize,
}

pub const WARM_UP: usize = 3;
pub const STANDARD: Workload = Workload {
    name: "standard",
    asking: Asking::New,
    objects: 1_000_000,
    moves: 100_000,
    queries: 100_000,
    k: 10,
    ticks: 11,
};
pub const CHURN: Workload =
    Workload { name: "churn", moves: 1_000_000, queries: 10_000, ..STANDARD };
pub const LOOKUP: Workload = Workload { name: "lookup", moves: 0, ..STANDARD };
pub const TRICKLE: Workload =
    Workload { name: "trickle", moves: 1_000, queries: 1_000, ticks: 201, ..STANDARD };

/// One tick, in the form that each side takes.
pub struct Tick {
    pub moves: Vec<(u32, [f64; 2])>,
    pub points: Vec<[f64; 2]>,
    pub updates: Updates,
    pub queries: Queries,
}

pub struct Events {
    pub asking: Asking,
    pub space: Space,
    pub k: usize,
    pub start: Vec<[f64; 2]>,
    pub load: Updates,
    pub ticks: Vec<Tick>,
}

fn pair(at: Point) -> [f64; 2] {
    [at.x, at.y]
}

impl Workload {
    pub fn scenario(&self, placement: Placement, space: Space) -> Scenario {
        Scenario::new(Crowd::new(placement, self.objects, 1), space)
    }

    pub fn events(&self, placement: Placement, space: Space) -> Events {
        let mut scenario = self.scenario(placement, space);
        let (start, load) = (
            (0..self.objects).map(|object| pair(scenario.position(object))).collect(),
            scenario.everything(),
        );
        let tick = |_| {
            let movers = scenario.step(self.moves);
            let moves =
                movers.iter().map(|&mover| (mover, pair(scenario.position(mover)))).collect();
            let points: Vec<_> = (0..self.queries).map(|_| pair(scenario.query())).collect();
            let mut queries = Queries::new(space);
            points.iter().for_each(|&[x, y]| queries.push(Query::near(x, y).k(self.k)).unwrap());
            Tick { moves, points, updates: scenario.reports(movers), queries }
        };
        Events {
            asking: self.asking,
            space,
            k: self.k,
            start,
            load,
            ticks: (0..WARM_UP + self.ticks).map(tick).collect(),
        }
    }
}

/// What must agree between sides for one query: the sum of its neighbours' numbers, and the
/// distance of the last.
#[derive(Clone, Copy, Debug, Default)]
pub struct Digest(pub u64, pub f64);

impl Digest {
    pub fn of(neighbours: impl Iterator<Item = (u32, f64)>) -> Self {
        neighbours.fold(Self::default(), |all, (number, distance)| {
            Self(all.0 + u64::from(number), distance)
        })
    }
}
