//! Queries of a store. Each process has one shard, a slab of space, which all its workers read.
//!
//! As in `dknn`, round one asks the shard that the query lies in, and round two the others that the
//! circle through the k-th hit touches.

use std::rc::Rc;
use std::sync::Arc;

use nearflow_model::{QueryRow, StoredIndex};
use nearflow_operators::{Directory, Home, Plan, QueryState, ReplyTo, Visit};
use nearflow_spatial::{LinearScan, LocalIndex, Object, QueryMetric, Shape, Slabs, StringArena};

#[derive(Clone)]
pub(crate) struct StoredPlan {
    store: Arc<dyn StoredIndex>,
    shards: Slabs,
    /// The workers of each process.
    threads: usize,
}

impl StoredPlan {
    pub fn new(store: Arc<dyn StoredIndex>, workers: usize) -> Self {
        let shards = store.shards();
        Self { threads: workers.div_ceil(shards.workers()), shards, store }
    }

    /// The counterpart of `here` in a shard's process.
    fn worker(&self, shard: usize, here: usize) -> usize {
        shard * self.threads + here % self.threads
    }
}

impl Plan for StoredPlan {
    /// It stays empty, as such an engine gets no updates.
    fn index(&self, _: usize) -> Box<dyn LocalIndex> {
        Box::new(LinearScan::new(self.store.space()))
    }

    fn directory(&self) -> Rc<dyn Directory> {
        Rc::new(self.clone())
    }

    fn store(&self) -> Option<&dyn StoredIndex> {
        Some(&*self.store)
    }
}

impl Directory for StoredPlan {
    fn homes(&self, _: &[Object], _: &StringArena, _: &mut Vec<Home>) {}

    fn first(&self, query: &QueryRow, here: usize, visits: &mut Vec<Visit>) -> usize {
        let home = self.worker(self.shards.owner(query.at), here);
        match query.shape() {
            Shape::Circle { .. } => {
                visits.push(Visit::new(home, query, ReplyTo::OUTPUT_IF_ENCLOSED))
            }
            Shape::Box(rect) => {
                let shards = self.shards.touched(QueryMetric::Box(rect), 0.0);
                Visit::all(shards.map(|shard| self.worker(shard, here)), query, visits)
            }
        }
        home
    }

    fn encloses(&self, here: usize, metric: QueryMetric, distance: f64) -> bool {
        self.shards.encloses(here / self.threads, metric, distance)
    }

    fn next(&self, state: &mut QueryState, here: usize, visits: &mut Vec<Visit>) {
        let (metric, radius) = state.circle(self.store.space());
        for shard in
            self.shards.touched(metric, radius).filter(|&shard| shard != here / self.threads)
        {
            let visit = Visit::new(self.worker(shard, here), &state.query, ReplyTo::MERGE);
            visits.push(Visit { radius: Some(radius), ..visit });
        }
    }
}
