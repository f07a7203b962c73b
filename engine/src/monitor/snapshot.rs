//! What the monitor has found. All figures count from the start.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::time::Duration;

use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};

/// Microseconds up to an hour, to two digits.
pub(super) fn histogram() -> Histogram<u64> {
    Histogram::new_with_max(3_600_000_000, 2).expect("the bounds are valid")
}

/// The work of all operators with one name.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct OperatorLoad {
    /// The time that they ran for.
    pub busy: Duration,
    /// The records that they received.
    pub records: u64,
}

impl OperatorLoad {
    pub(super) fn add(&mut self, more: Self) {
        self.busy += more.busy;
        self.records += more.records;
    }
}

/// One worker's figures.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct WorkerMetrics {
    /// Its number in the cluster.
    pub worker: usize,
    /// By name.
    pub operators: BTreeMap<String, OperatorLoad>,
    /// Its [`Counters`](nearflow_operators::Counters), by name.
    pub counters: BTreeMap<String, u64>,
    /// The bytes that its process has sent to others, if it is that process's first worker.
    pub sent_bytes: u64,
    /// The changes of standing queries, and the records that differential's operators have taken in.
    pub differential_records: u64,
    /// Merges of such batches.
    pub differential_merges: u64,
    /// The age of its oldest timestamp that is not complete.
    pub lag: Duration,
    /// Latencies of queries, each with how many had it.
    pub latencies_us: Vec<(u64, u64)>,
}

/// The figures of a cluster.
#[derive(Clone, Debug, Default)]
pub struct MetricsSnapshot {
    /// By their numbers.
    pub workers: BTreeMap<usize, WorkerMetrics>,
}

impl MetricsSnapshot {
    /// Each worker's value of a counter.
    pub fn each(&self, counter: &str) -> impl Iterator<Item = u64> {
        self.workers.values().map(move |worker| worker.counters.get(counter).copied().unwrap_or(0))
    }

    /// The sum of something over the workers.
    pub fn sum(&self, of: impl Fn(&WorkerMetrics) -> u64) -> u64 {
        self.workers.values().map(of).sum()
    }

    /// The operators' loads, over all workers.
    pub fn operators(&self) -> BTreeMap<&str, OperatorLoad> {
        let mut all = BTreeMap::<&str, OperatorLoad>::new();
        self.workers
            .values()
            .flat_map(|worker| &worker.operators)
            .for_each(|(name, load)| all.entry(name).or_default().add(*load));
        all
    }

    /// The mean rounds that a query has taken.
    pub fn rounds_per_query(&self) -> f64 {
        let queries: u64 = self.each("queries").sum();
        (queries + self.each("later_rounds").sum::<u64>()) as f64 / queries.max(1) as f64
    }

    /// The greatest frontier lag.
    pub fn lag(&self) -> Duration {
        self.workers.values().map(|worker| worker.lag).max().unwrap_or_default()
    }

    /// The time from a query's entering the engine to its answer, at the median and at the 90th
    /// and 99th percentiles.
    pub fn latencies(&self) -> [(f64, Duration); 3] {
        let mut all = histogram();
        self.workers
            .values()
            .flat_map(|worker| &worker.latencies_us)
            .for_each(|&(value, count)| all.saturating_record_n(value, count));
        [0.5, 0.9, 0.99]
            .map(|quantile| (quantile, Duration::from_micros(all.value_at_quantile(quantile))))
    }
}
