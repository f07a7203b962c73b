//! The monitor's figures and the service's own, for Prometheus. Their names are a stable interface.

use std::fmt::{self, Debug};
use std::sync::atomic::Ordering;

use nearflow_engine::MetricsSnapshot;
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric, prometheus_text};
use prometheus_client::metrics::TypedMetric;
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::registry::Registry;

use crate::replication::ReplicaStatus;
use crate::state::ServerState;

/// The present figures, in Prometheus's text format.
pub(crate) fn encode_metrics(server: &ServerState) -> String {
    let mut registry = Registry::with_prefix("nearflow");
    registry.register_collector(Box::new(Scrape {
        cluster: server.shared_metrics.snapshot(),
        connections: server.connections.load(Ordering::Relaxed) as u64,
        unsent_bytes: server.unsent_bytes.load(Ordering::Relaxed) as u64,
        watches_behind: server.watches_behind.load(Ordering::Relaxed) as u64,
        fences: server.fences.len() as u64,
        last_event: server.events.last(),
        delivered: server.delivered.get().map(|own| own.load(Ordering::Relaxed)),
        is_ready: server.why_not_ready().is_none(),
        skews: server.wall_clock.skews(),
        replica: server.replica().map(|replica| replica.status()),
    }));
    server.metrics.register(&mut registry);
    let mut text = String::new();
    prometheus_text::encode(&mut text, &registry).expect("a string takes any text");
    text
}

/// The figures of the whole cluster, and those of this process, at one time.
#[derive(Debug)]
struct Scrape {
    cluster: MetricsSnapshot,
    connections: u64,
    unsent_bytes: u64,
    watches_behind: u64,
    fences: u64,
    last_event: u64,
    /// With a webhook.
    delivered: Option<u64>,
    is_ready: bool,
    /// By process, in seconds.
    skews: Vec<f64>,
    replica: Option<ReplicaStatus>,
}

/// The encoder adds `_total` to the name of each counter.
impl Collector for Scrape {
    fn encode(&self, encoder: DescriptorEncoder<'_>) -> fmt::Result {
        let (mut out, cluster) = (MetricWriter(encoder), &self.cluster);
        let operators = cluster.operators();
        let seconds =
            operators.iter().map(|(name, load)| (name, ConstCounter::new(load.busy.as_secs_f64())));
        out.family(
            "operator_seconds",
            "Time that each operator has run for.",
            "operator",
            seconds,
        )?;
        let records = operators.iter().map(|(name, load)| (name, ConstCounter::new(load.records)));
        out.family(
            "operator_records",
            "Records that each operator has received.",
            "operator",
            records,
        )?;

        for (name, counter, help) in [
            ("objects", "objects", "Objects in each worker's index."),
            ("watches", "standing", "Standing queries that each worker keeps."),
        ] {
            let values = cluster.each(counter).map(ConstGauge::new);
            out.family(name, help, "worker", cluster.workers.keys().zip(values))?;
        }
        for (name, counter, help) in [
            ("updates", "updates", "Updates that each worker has taken."),
            ("queries", "queries", "Queries that each worker has routed."),
            ("later_rounds", "later_rounds", "Rounds that queries have taken after their first."),
            ("splits", "splits", "Strips split."),
            ("merges", "merges", "Strips merged."),
            ("watch_evaluations", "evaluated", "Times that a standing query was asked again."),
        ] {
            let values = cluster.each(counter).map(ConstCounter::new);
            out.family(name, help, "worker", cluster.workers.keys().zip(values))?;
        }

        for (name, help, count) in [
            (
                "handovers",
                "Times that objects have passed between workers.",
                cluster.each("handovers").max().unwrap_or(0),
            ),
            (
                "network_bytes",
                "Bytes sent between processes.",
                cluster.sum(|worker| worker.sent_bytes),
            ),
            (
                "differential_records",
                "Changes of standing queries, and other records of differential collections.",
                cluster.sum(|worker| worker.differential_records),
            ),
            (
                "differential_merges",
                "Merges of differential's batches.",
                cluster.sum(|worker| worker.differential_merges),
            ),
        ] {
            out.single(name, help, ConstCounter::new(count))?;
        }
        for (name, help, value) in [
            ("connections", "Clients of this process.", self.connections),
            ("unsent_bytes", "Replies and changes that wait for slow clients.", self.unsent_bytes),
            ("watches_behind", "Watches whose changes wait for a later tick.", self.watches_behind),
            ("fences", "Fences that are defined.", self.fences),
            ("last_event", "The number of the fences' last event.", self.last_event),
            (
                "webhook_lag_events",
                "Events that the webhook has yet to deliver.",
                self.delivered.map_or(0, |own| self.last_event.saturating_sub(own)),
            ),
            ("ready", "Whether /readyz succeeds.", self.is_ready.into()),
        ] {
            out.single(name, help, ConstGauge::new(value))?;
        }
        if let Some(ReplicaStatus { role, replicas, lag, elections, .. }) = &self.replica {
            for (name, help, value) in [
                ("replica_leader", "Whether this replica leads.", u64::from(role == "leader")),
                ("replica_lag_entries", "Agreed entries that this replica has yet to apply.", *lag),
                ("replicas", "Replicas that vote.", replicas.len() as u64),
            ] {
                out.single(name, help, ConstGauge::new(value))?;
            }
            out.single(
                "replica_elections",
                "Leaders that this replica has known.",
                ConstCounter::new(*elections),
            )?;
        }
        let skews = self.skews.iter().copied().map(ConstGauge::new).enumerate();
        out.family(
            "clock_skew_seconds",
            "How far each host's clock is ahead of this one's.",
            "process",
            skews,
        )?;
        let rounds = ConstGauge::new(cluster.rounds_per_query());
        out.single("rounds_per_query", "The mean rounds of a query.", rounds)?;
        let lag = ConstGauge::new(cluster.lag().as_secs_f64());
        out.single(
            "frontier_lag_seconds",
            "The age of the oldest timestamp that is not complete.",
            lag,
        )?;
        let latencies = cluster
            .latencies()
            .map(|(quantile, latency)| (quantile, ConstGauge::new(latency.as_secs_f64())));
        let help = "From a query's entering the engine to its answer, since the start.";
        out.family("query_latency_seconds", help, "quantile", latencies)
    }
}

struct MetricWriter<'a>(DescriptorEncoder<'a>);

impl MetricWriter<'_> {
    fn single(&mut self, name: &str, help: &str, metric: impl EncodeMetric) -> fmt::Result {
        metric.encode(self.0.encode_descriptor(name, help, None, metric.metric_type())?)
    }

    /// A metric with a sample for each value of one `label`.
    fn family<M: EncodeMetric + TypedMetric>(
        &mut self,
        name: &str,
        help: &str,
        label: &str,
        samples: impl IntoIterator<Item = (impl ToString, M)>,
    ) -> fmt::Result {
        let mut family = self.0.encode_descriptor(name, help, None, M::TYPE)?;
        samples.into_iter().try_for_each(|(value, metric)| {
            metric.encode(family.encode_family(&[(label, value.to_string())])?)
        })
    }
}
