//! One worker's events, summed.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use differential_dataflow::logging::DifferentialEvent;
use hdrhistogram::Histogram;
use nearflow_operators::Counters;
use timely::logging::{StartStop, TimelyEvent};

use super::event::MonitorEvent;
use super::shared::SharedMetrics;
use super::snapshot::{OperatorLoad, WorkerMetrics, histogram};

/// Its time includes that of the operators inside it.
const SCOPE: &str = "Dataflow";

#[derive(Default)]
struct OperatorState {
    name: String,
    address: Vec<usize>,
    started: Duration,
    busy: Duration,
}

#[derive(Default)]
struct ChannelState {
    target: Vec<usize>,
    records: u64,
}

pub(super) struct Aggregator {
    counters: Arc<Counters>,
    /// One worker of each process reports its network threads' bytes.
    shared_metrics: Option<Arc<SharedMetrics>>,
    /// Both by timely's identifiers, which are small numbers.
    operators: Vec<OperatorState>,
    channels: Vec<ChannelState>,
    latencies: Histogram<u64>,
    metrics: WorkerMetrics,
}

/// Whether an event of timely's counts towards a report.
pub(super) fn is_counted(event: &TimelyEvent) -> bool {
    match event {
        TimelyEvent::Operates(_) | TimelyEvent::Channels(_) | TimelyEvent::Schedule(_) => true,
        TimelyEvent::Messages(message) => !message.is_send,
        _ => false,
    }
}

fn grown<T: Default>(items: &mut Vec<T>, i: usize) -> &mut T {
    items.resize_with(items.len().max(i + 1), T::default);
    &mut items[i]
}

impl Aggregator {
    pub fn new(
        worker: usize,
        counters: Arc<Counters>,
        shared_metrics: Option<Arc<SharedMetrics>>,
    ) -> Self {
        let metrics = WorkerMetrics { worker, ..WorkerMetrics::default() };
        Self {
            counters,
            shared_metrics,
            operators: Vec::new(),
            channels: Vec::new(),
            latencies: histogram(),
            metrics,
        }
    }

    /// Returns a report when one is due.
    pub fn take(&mut self, event: MonitorEvent) -> Option<WorkerMetrics> {
        match event {
            MonitorEvent::Timely(time, event) => self.take_timely(time, event),
            MonitorEvent::Differential(events) => {
                for (_, event) in events {
                    match event {
                        DifferentialEvent::Batcher(batcher) => {
                            self.metrics.differential_records += batcher.records_diff.max(0) as u64
                        }
                        DifferentialEvent::Merge(merge) => {
                            self.metrics.differential_merges += u64::from(merge.complete.is_some())
                        }
                        _ => {}
                    }
                }
            }
            MonitorEvent::Answered(queries, latency) => {
                self.latencies.saturating_record_n(latency.as_micros() as u64, queries)
            }
            MonitorEvent::Due(lag) => return Some(self.metrics(lag)),
        }
        None
    }

    fn take_timely(&mut self, time: Duration, event: TimelyEvent) {
        match event {
            TimelyEvent::Operates(new) => {
                *grown(&mut self.operators, new.id) =
                    OperatorState { name: new.name, address: new.addr, ..OperatorState::default() }
            }
            TimelyEvent::Channels(new) => {
                grown(&mut self.channels, new.id).target =
                    [new.scope_addr, vec![new.target.0]].concat()
            }
            TimelyEvent::Messages(message) => {
                grown(&mut self.channels, message.channel).records += message.record_count as u64
            }
            TimelyEvent::Schedule(schedule) => {
                let operator = grown(&mut self.operators, schedule.id);
                match schedule.start_stop {
                    StartStop::Start => operator.started = time,
                    StartStop::Stop => operator.busy += time.saturating_sub(operator.started),
                }
            }
            _ => {}
        }
    }

    fn metrics(&self, lag: Duration) -> WorkerMetrics {
        let mut received: HashMap<&[usize], u64> = HashMap::new();
        self.channels
            .iter()
            .for_each(|channel| *received.entry(&channel.target).or_default() += channel.records);
        let mut metrics = self.metrics.clone();
        metrics.differential_records += self.counters.changes.get();
        for operator in self
            .operators
            .iter()
            .filter(|operator| !operator.name.is_empty() && operator.name != SCOPE)
        {
            let records = received.get(&operator.address[..]).copied().unwrap_or(0);
            metrics
                .operators
                .entry(operator.name.clone())
                .or_default()
                .add(OperatorLoad { busy: operator.busy, records });
        }
        metrics.counters =
            self.counters.named().map(|(name, counter)| (name.to_owned(), counter.get())).collect();
        metrics.sent_bytes = self
            .shared_metrics
            .as_ref()
            .map_or(0, |shared_metrics| shared_metrics.sent_bytes.load(Ordering::Relaxed));
        metrics.latencies_us = self
            .latencies
            .iter_recorded()
            .map(|step| (step.value_iterated_to(), step.count_at_value()))
            .collect();
        WorkerMetrics { lag, ..metrics }
    }
}
