//! The table of `--report`: where the time went, from the monitor's figures.

use indicatif::HumanCount;
use nearflow_engine::MetricsSnapshot;

pub fn report_table(metrics: &MetricsSnapshot) -> String {
    let mut operators: Vec<_> = metrics.operators().into_iter().collect();
    operators.sort_by_key(|(_, load)| std::cmp::Reverse(load.busy));
    let count = |number: u64| HumanCount(number).to_string();
    let mut lines = vec![format!("{:<24}{:>12}{:>16}", "operator", "time (ms)", "records in")];
    lines.extend(operators.iter().map(|(name, load)| {
        format!("{name:<24}{:>12.1}{:>16}", load.busy.as_secs_f64() * 1e3, count(load.records))
    }));
    let total = |counter| count(metrics.each(counter).sum());
    let most = |counter| metrics.each(counter).max().unwrap_or(0);
    let latencies = metrics
        .latencies()
        .map(|(quantile, latency)| format!("p{:.0} {latency:.1?}", 100.0 * quantile));
    let mut figures = vec![
        ("updates", total("updates")),
        ("queries", total("queries")),
        (
            "rounds per query",
            format!("{:.3}, at most {}", metrics.rounds_per_query(), most("most_rounds")),
        ),
        ("query latency", latencies.join(", ")),
        ("objects per worker", metrics.each("objects").map(count).collect::<Vec<_>>().join("  ")),
        ("splits, merges", format!("{}, {}", total("splits"), total("merges"))),
        ("hand-overs", count(most("handovers"))),
        ("bytes between processes", count(metrics.sum(|worker| worker.sent_bytes))),
    ];
    if most("evaluated") > 0 {
        figures.push(("standing queries asked", total("evaluated")));
        figures.push((
            "differential records",
            count(metrics.sum(|worker| worker.differential_records)),
        ));
    }
    if most("rows_read") > 0 {
        let each = |counter| {
            metrics.each(counter).sum::<u64>() as f64 / metrics.each("queries").sum::<u64>() as f64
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
