//! The monitor's figures, as a table for people and as metrics for Prometheus.

use std::fmt::Write;

use indicatif::HumanCount;
use nearflow_engine::MetricsSnapshot;

/// The table of `--report`.
pub fn table(report: &MetricsSnapshot) -> String {
    let mut operators: Vec<_> = report.operators().into_iter().collect();
    operators.sort_by_key(|(_, load)| std::cmp::Reverse(load.busy));
    let count = |number: u64| HumanCount(number).to_string();
    let mut lines = vec![format!("{:<24}{:>12}{:>16}", "operator", "time (ms)", "records in")];
    lines.extend(operators.iter().map(|(name, load)| {
        format!("{name:<24}{:>12.1}{:>16}", load.busy.as_secs_f64() * 1e3, count(load.records))
    }));
    let total = |counter| count(report.each(counter).sum());
    let most = |counter| report.each(counter).max().unwrap_or(0);
    let latencies = report
        .latencies()
        .map(|(quantile, latency)| format!("p{:.0} {latency:.1?}", 100.0 * quantile));
    let mut figures = vec![
        ("updates", total("updates")),
        ("queries", total("queries")),
        (
            "rounds per query",
            format!("{:.3}, at most {}", report.rounds_per_query(), most("most_rounds")),
        ),
        ("query latency", latencies.join(", ")),
        ("objects per worker", report.each("objects").map(count).collect::<Vec<_>>().join("  ")),
        ("splits, merges", format!("{}, {}", total("splits"), total("merges"))),
        ("hand-overs", count(most("handovers"))),
        ("bytes between processes", count(report.sum(|worker| worker.sent_bytes))),
    ];
    if most("evaluated") > 0 {
        figures.push(("standing queries asked", total("evaluated")));
        figures.push((
            "differential records",
            count(report.sum(|worker| worker.differential_records)),
        ));
    }
    if most("rows_read") > 0 {
        let each = |counter| {
            report.each(counter).sum::<u64>() as f64 / report.each("queries").sum::<u64>() as f64
        };
        figures.push((
            "read per query",
            format!(
                "{:.3} rows, {:.0} points, {:.2} cells",
                each("rows_read"),
                each("points_read"),
                each("cells_read")
            ),
        ));
    }
    if most("blocks_joined") > 0 {
        figures.push((
            "blocks joined, pruned",
            format!("{}, {}", total("blocks_joined"), total("blocks_pruned")),
        ));
    }
    lines.push(String::new());
    lines.extend(figures.into_iter().map(|(name, value)| format!("{name:<25}{value}")));
    lines.join("\n")
}

/// The text exposition format. Every label is a name of ours, so none needs escaping.
#[derive(Default)]
pub struct Metrics(pub String);

impl Metrics {
    /// Adds a family. A name that ends in `_total` is a counter.
    pub fn family(
        &mut self,
        name: &str,
        help: &str,
        samples: impl IntoIterator<Item = (String, f64)>,
    ) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        let _ = writeln!(self.0, "# HELP nearflow_{name} {help}\n# TYPE nearflow_{name} {kind}");
        samples
            .into_iter()
            .for_each(|(labels, value)| _ = writeln!(self.0, "nearflow_{name}{labels} {value}"));
    }

    pub fn single(&mut self, name: &str, help: &str, value: f64) {
        self.family(name, help, [(String::new(), value)]);
    }

    /// The metrics of the whole cluster.
    pub fn of(report: &MetricsSnapshot) -> Self {
        let (mut metrics, operators) = (Self::default(), report.operators());
        let by_operator = |value: fn(&_) -> f64| {
            operators
                .iter()
                .map(move |(name, load)| (format!("{{operator=\"{name}\"}}"), value(load)))
        };
        metrics.family(
            "operator_seconds_total",
            "Time that each operator has run for.",
            by_operator(|load| load.busy.as_secs_f64()),
        );
        metrics.family(
            "operator_records_total",
            "Records that each operator has received.",
            by_operator(|load| load.records as f64),
        );
        let by_worker = [
            ("objects", "objects", "Objects in each worker's index."),
            ("updates", "updates_total", "Updates that each worker has taken."),
            ("queries", "queries_total", "Queries that each worker has routed."),
            (
                "later_rounds",
                "later_rounds_total",
                "Rounds that queries have taken after their first.",
            ),
            ("splits", "splits_total", "Strips split."),
            ("merges", "merges_total", "Strips merged."),
            ("standing", "watches", "Standing queries that each worker keeps."),
            (
                "evaluated",
                "watch_evaluations_total",
                "Times that a standing query was asked again.",
            ),
        ];
        for (counter, name, help) in by_worker {
            let labels = report.workers.keys().map(|worker| format!("{{worker=\"{worker}\"}}"));
            metrics.family(name, help, labels.zip(report.each(counter).map(|value| value as f64)));
        }
        metrics.single(
            "handovers_total",
            "Times that objects have passed between workers.",
            report.each("handovers").max().unwrap_or(0) as f64,
        );
        metrics.single(
            "rounds_per_query",
            "The mean rounds of a query.",
            report.rounds_per_query(),
        );
        metrics.single(
            "network_bytes_total",
            "Bytes sent between processes.",
            report.sum(|worker| worker.sent_bytes) as f64,
        );
        metrics.single(
            "differential_records_total",
            "Records that differential has taken in to consolidate.",
            report.sum(|worker| worker.differential_records) as f64,
        );
        metrics.single(
            "differential_merges_total",
            "Merges of differential's batches.",
            report.sum(|worker| worker.differential_merges) as f64,
        );
        metrics.single(
            "frontier_lag_seconds",
            "The age of the oldest timestamp that is not complete.",
            report.lag().as_secs_f64(),
        );
        let latencies = report.latencies().map(|(quantile, latency)| {
            (format!("{{quantile=\"{quantile}\"}}"), latency.as_secs_f64())
        });
        metrics.family(
            "query_latency_seconds",
            "From a query's entering the engine to its answer, since the start.",
            latencies,
        );
        metrics
    }
}
