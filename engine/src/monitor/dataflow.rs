//! Building the monitoring dataflow, and feeding it a worker's logs.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::{Arc, PoisonError};
use std::time::{Duration, Instant};

use differential_dataflow::logging::DifferentialEventBuilder;
use nearflow_model::contain_panic;
use nearflow_operators::Counters;
use timely::container::CapacityContainerBuilder;
use timely::dataflow::channels::pact::{Exchange, Pipeline};
use timely::dataflow::operators::Operator;
use timely::dataflow::operators::generic::operator::source;
use timely::dataflow::{Scope, StreamVec};
use timely::logging::TimelyEventBuilder;
use timely::scheduling::Activator;
use timely::worker::Worker;

use super::aggregator::{Aggregator, is_counted};
use super::event::MonitorEvent;
use super::shared::SharedMetrics;
use super::snapshot::WorkerMetrics;

const PERIOD: Duration = Duration::from_millis(500);
/// The monitor runs before its time once this many events wait, while they are still in cache.
const BACKLOG: usize = 1024;
const TIMELY_LOG: &str = "timely";
const DIFFERENTIAL_LOG: &str = "differential/arrange";

/// Runs some of the monitor's logic. After a panic, it is not run again.
fn contained(is_broken: &mut bool, logic: impl FnOnce()) {
    if !*is_broken && let Err(panic) = contain_panic("the monitoring has failed", logic) {
        *is_broken = true;
        tracing::warn!("monitoring has stopped: {panic}");
    }
}

#[derive(Default)]
struct EventQueue {
    events: Vec<MonitorEvent>,
    oldest_open: Option<Instant>,
    is_closed: bool,
}

/// A worker's handle to its monitor.
#[derive(Clone)]
pub(crate) struct Monitor {
    queue: Rc<RefCell<EventQueue>>,
    activator: Activator,
}

impl Monitor {
    /// Builds the dataflow on one of a process's `threads` workers, and starts the logging.
    pub fn start(
        worker: &mut Worker,
        threads: usize,
        counters: Arc<Counters>,
        shared: Arc<SharedMetrics>,
    ) -> Self {
        let (queue, here) = (Rc::<RefCell<EventQueue>>::default(), worker.index());
        let own_network = here.is_multiple_of(threads).then(|| Arc::clone(&shared));
        let aggregator = Aggregator::new(here, counters, own_network);
        let activator = worker.dataflow_named::<u64, _, _>("Monitor", |scope| {
            let (events, activator) = logs(scope, Rc::clone(&queue));
            gather(aggregate(events, aggregator, threads), shared);
            activator
        });
        let monitor = Self { queue, activator };
        if let Some(mut register) = worker.log_register() {
            let (timely, differential) = (monitor.clone(), monitor.clone());
            register.insert::<TimelyEventBuilder, _>(TIMELY_LOG, move |_, batch| {
                // The logger flushes at every step, so it keeps its buffer.
                for (time, event) in batch.iter_mut().flat_map(|batch| batch.drain(..)) {
                    if is_counted(&event) {
                        timely.log(MonitorEvent::Timely(time, event));
                    }
                }
            });
            register.insert::<DifferentialEventBuilder, _>(DIFFERENTIAL_LOG, move |_, batch| {
                if let Some(batch) = batch.take() {
                    differential.log(MonitorEvent::Differential(batch));
                }
            });
        }
        monitor
    }

    fn log(&self, event: MonitorEvent) {
        let mut queue = self.queue.borrow_mut();
        if !queue.is_closed {
            queue.events.push(event);
        }
    }

    pub fn answered(&self, queries: usize, latency: Duration) {
        self.log(MonitorEvent::Answered(queries as u64, latency));
    }

    /// Called between steps, with when the oldest timestamp that is not complete was sent.
    pub fn keep_up(&self, oldest_open: Option<Instant>) {
        let mut queue = self.queue.borrow_mut();
        queue.oldest_open = oldest_open;
        if queue.events.len() >= BACKLOG {
            self.activator.activate();
        }
    }

    /// Sends a last report, and lets the dataflow end.
    pub fn close(&self, worker: &Worker) {
        if let Some(mut register) = worker.log_register() {
            register.flush();
            register.remove(TIMELY_LOG);
            register.remove(DIFFERENTIAL_LOG);
        }
        self.queue.borrow_mut().is_closed = true;
        self.activator.activate();
    }
}

/// The events in `queue`, with one that calls for a report in each [`PERIOD`] and at the end.
fn logs<'s>(
    scope: Scope<'s, u64>,
    queue: Rc<RefCell<EventQueue>>,
) -> (StreamVec<'s, u64, MonitorEvent>, Activator) {
    let mut activator = None;
    let events =
        source::<_, CapacityContainerBuilder<_>, _, _>(scope, "Logs", |capability, info| {
            let again = activator.insert(scope.activator_for(info.address)).clone();
            let (mut capability, mut due) = (Some(capability), Instant::now());
            move |output| {
                let Some(held) = &capability else { return };
                let mut queue = queue.borrow_mut();
                if due <= Instant::now() || queue.is_closed {
                    let lag = queue.oldest_open.map_or(Duration::ZERO, |since| since.elapsed());
                    queue.events.push(MonitorEvent::Due(lag));
                    due = Instant::now() + PERIOD;
                    again.activate_after(PERIOD);
                }
                output.session(held).give_container(&mut std::mem::take(&mut queue.events));
                capability.take_if(|_| queue.is_closed);
            }
        });
    (events, activator.expect("the source was built"))
}

/// This worker's figures, whenever they are due, addressed to the first worker of each process.
fn aggregate<'s>(
    events: StreamVec<'s, u64, MonitorEvent>,
    mut aggregator: Aggregator,
    threads: usize,
) -> StreamVec<'s, u64, (u64, WorkerMetrics)> {
    let (receivers, mut is_broken) = ((0..events.scope().peers() as u64).step_by(threads), false);
    events.unary::<CapacityContainerBuilder<_>, _, _, _>(Pipeline, "Aggregate", |_, _| {
        move |input, output| {
            input.for_each(|capability, events| {
                let mut due = None;
                contained(&mut is_broken, || {
                    due = events.drain(..).filter_map(|event| aggregator.take(event)).last();
                });
                if let Some(metrics) = due {
                    let copies = receivers.clone().map(|to| (to, metrics.clone()));
                    output.session(&capability).give_iterator(copies);
                }
            });
        }
    })
}

/// Keeps the latest figures of every worker of the cluster in `shared`.
fn gather(metrics: StreamVec<'_, u64, (u64, WorkerMetrics)>, shared: Arc<SharedMetrics>) {
    let to_receiver = Exchange::new(|(to, _): &(u64, WorkerMetrics)| *to);
    metrics.sink(to_receiver, "Gather", move |(input, _)| {
        let mut snapshot = shared.snapshot.lock().unwrap_or_else(PoisonError::into_inner);
        input.for_each(|_, metrics| {
            snapshot.workers.extend(metrics.drain(..).map(|(_, one)| (one.worker, one)));
        });
    });
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_panic_stops_the_monitor_and_not_its_thread() {
        let (mut is_broken, mut runs) = (false, 0);
        super::contained(&mut is_broken, || panic!("a planted fault"));
        super::contained(&mut is_broken, || runs += 1);
        assert!(is_broken && runs == 0);
    }
}
