//! The KR+ paper's sweeps: queries of a store on disk.

use std::sync::Arc;
use std::time::Instant;

use nearflow_engine::{Config, Controller, EngineSettings};
use nearflow_model::{Queries, Query, UpdateRows};
use nearflow_operators::{Counter, Counters};
use nearflow_spatial::Space;
use nearflow_store::{BuildOptions, Layout, Store, StoreError, build};
use nearflow_workloads::generate::{Crowd, Placement, Scenario};
use nearflow_workloads::read::Cursor;

use crate::error::Result;
use crate::outcome::Outcome;

/// A store, and what is asked of it.
#[derive(Clone, Copy)]
pub struct StoreTrial {
    pub options: BuildOptions,
    pub placement: Placement,
    /// The side of each query's square, in place of a k.
    pub side: Option<f64>,
}

impl StoreTrial {
    pub fn new(layout: Layout, placement: Placement, side: Option<f64>) -> Self {
        Self { options: BuildOptions::new(layout), placement, side }
    }

    pub fn run(&self, config: &Config, objects: u32, count: usize, k: usize) -> Result<Outcome> {
        let folder = tempfile::tempdir().map_err(StoreError::Io)?;
        let mut scenario = Scenario::new(Crowd::new(self.placement, objects, 1), Space::Plane);
        let (points, start) =
            (Cursor::of(vec![UpdateRows::of(scenario.everything())]), Instant::now());
        build(folder.path(), self.options, Space::Plane, points, &[])?;
        let build_ms = start.elapsed().as_secs_f64() * 1e3;
        let mut settings = EngineSettings::of(config.clone());
        settings.dataflow.store = Some(Arc::new(Store::open(folder.path(), false)?));
        let mut engine = Controller::start(settings)?;
        let mut queries = Queries::new(Space::Plane);
        for at in (0..count).map(|_| scenario.query()) {
            let square = |side: f64| Query::inside(at.x, at.y, at.x + side, at.y + side);
            queries
                .push(self.side.map_or(Query::near(at.x, at.y).k(k), square))
                .expect("the queries are valid");
        }
        // The first pass warms the cache.
        engine.ask(queries.clone())?;
        let start = Instant::now();
        engine.ask(queries)?;
        let query_us = start.elapsed().as_secs_f64() * 1e6 / count as f64;
        let per_query = |of: fn(&Counters) -> &Counter| {
            engine.counters().iter().map(|worker| of(worker).get()).sum::<u64>() as f64
                / (2 * count) as f64
        };
        Ok(Outcome {
            build_ms,
            query_us,
            cells: per_query(|c| &c.cells_read),
            rows: per_query(|c| &c.rows_read),
            points: per_query(|c| &c.points_read),
            ..Outcome::default()
        })
    }
}
