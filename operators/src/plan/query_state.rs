//! What a directory can know of a query between two rounds.

use std::rc::Rc;

use nearflow_model::QueryRow;
use nearflow_spatial::{HistogramBucket, Hit, Hits, QueryMetric, SearchScope, Shape, Space};

/// What Radius knows of a query.
pub struct QueryState {
    /// The query.
    pub query: QueryRow,
    /// The best distinct objects so far, at most k.
    pub best: Hits,
    /// The rounds so far.
    pub rounds: u64,
    /// What the last round looked at.
    pub scope: SearchScope,
    /// Every worker's buckets, by quad and then by worker, if the plan needs them.
    pub buckets: Rc<Vec<HistogramBucket>>,
    /// The buckets that were asked, by their numbers, each with the distance of its next object.
    pub opened: Vec<(usize, f64)>,
    /// The distance of the object that the last bucket asked has beyond those that it returned.
    pub map_object: Option<f64>,
}

impl QueryState {
    /// `best` lends its memory.
    pub(crate) fn new(query: QueryRow, buckets: &Rc<Vec<HistogramBucket>>, mut best: Hits) -> Self {
        best.clear();
        let buckets = Rc::clone(buckets);
        Self {
            query,
            best,
            rounds: 1,
            scope: SearchScope::All,
            buckets,
            opened: Vec::new(),
            map_object: None,
        }
    }

    /// The query's metric, and a distance within which the whole answer lies.
    pub fn circle(&self, space: Space) -> (QueryMetric, f64) {
        circle(space, self.query.shape(), self.query.k, &self.best.rows)
    }
}

/// The metric of a query that has found `hits`, and a distance within which its answer lies.
#[inline]
pub(crate) fn circle(space: Space, shape: Shape, k: u32, hits: &[Hit]) -> (QueryMetric, f64) {
    let (metric, radius) = QueryMetric::of(space, shape);
    (metric, hits.get(k as usize - 1).map_or(radius, |last| last.distance))
}
