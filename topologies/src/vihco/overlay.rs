//! What both searches share: the ring of workers, and asking those in charge of some cells.

use std::collections::HashMap;

use nearflow_model::QueryRow;
use nearflow_operators::{ReplyTo, Visit};
use nearflow_spatial::{CellSet, ChordRing, Grid, Quad, QueryMetric, Reach, SearchScope, Space};

/// How VIHCO's requests travel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Routing {
    /// By vicinity neighbours and fingers, as published.
    #[default]
    Overlay,
    /// By fingers alone, to show what the vicinity neighbours save.
    Fingers,
    /// Straight to their worker, to show what the overlay costs.
    Direct,
}

#[derive(Clone)]
pub(crate) struct VihcoPlan {
    pub(super) is_sequential: bool,
    pub(super) routing: Routing,
    pub(super) ring: ChordRing,
    /// Objects in a cell, by histogram bucket.
    pub(super) density: HashMap<Quad, f64>,
}

impl VihcoPlan {
    pub fn new(space: Space, workers: usize, is_sequential: bool, routing: Routing) -> Self {
        Self {
            is_sequential,
            routing,
            ring: ChordRing::new(Grid::single(space), &[], workers),
            density: HashMap::new(),
        }
    }

    /// Asks the workers in charge of the cells that are in `wanted` but not in `asked`.
    pub(super) fn ask(
        &self,
        query: &QueryRow,
        [asked, wanted]: [Reach; 2],
        reply: ReplyTo,
        visits: &mut Vec<Visit>,
    ) {
        let (grid, mut workers) = (&self.ring.grid, Vec::new());
        let (metric, _) = QueryMetric::of(grid.space, query.shape());
        let [before, now] =
            [asked, wanted].map(|reach| CellSet::new(grid, &metric, query.at, reach));
        self.ring.touched(&metric, &before, &now, &mut workers);
        visits.extend(workers.into_iter().map(|worker| Visit {
            scope: SearchScope::Cells(asked, wanted),
            ..Visit::new(worker, query, reply)
        }));
    }

    /// One last round, for all that is within `radius`.
    pub(super) fn ask_all(
        &self,
        query: &QueryRow,
        metric: &QueryMetric,
        radius: f64,
        visits: &mut Vec<Visit>,
    ) {
        self.ask(
            query,
            [Reach::Nothing, Reach::holding(radius, &self.ring.grid, metric)],
            ReplyTo::MERGE,
            visits,
        );
    }
}
