//! The monitoring dataflow.
//!
//! ```text
//! timely's log ───────┐
//! differential's log ─┤
//! the network's log ──┼─► Logs ─► Fold ─► Gather ─► a [`MetricsSnapshot`] on every process
//! our own events ─────┘   on each worker   one a process
//! ```
//!
//! It is built before the loggers are registered, so it does not log itself. The search dataflow
//! never waits for it.

mod aggregator;
mod snapshot;

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use differential_dataflow::logging::{DifferentialEvent, DifferentialEventBuilder};
use nearflow_model::contain_panic;
use nearflow_operators::Counters;
use timely::communication::logging::{CommunicationEvent, CommunicationEventBuilder};
use timely::container::CapacityContainerBuilder;
use timely::dataflow::channels::pact::{Exchange, Pipeline};
use timely::dataflow::operators::Operator;
use timely::dataflow::operators::generic::operator::source;
use timely::logging::{TimelyEvent, TimelyEventBuilder};
use timely::logging_core::Logger;
use timely::scheduling::Activator;
use timely::worker::Worker;

use aggregator::Aggregator;
pub use snapshot::MetricsSnapshot;
use snapshot::WorkerMetrics;

const PERIOD: Duration = Duration::from_millis(500);
/// The monitor runs before its time once this many events wait, while they are still in cache.
const BACKLOG: usize = 1024;
const TIMELY_LOG: &str = "timely";
const DIFFERENTIAL_LOG: &str = "differential/arrange";

/// Runs some of the monitor's logic. After a panic, it is not run again.
fn contained(is_broken: &mut bool, logic: impl FnOnce()) {
    if !*is_broken && let Err(panic) = contain_panic(logic) {
        *is_broken = true;
        tracing::warn!("monitoring has stopped: {panic}");
    }
}

#[derive(Clone)]
enum MonitorEvent {
    Timely(Duration, TimelyEvent),
    Differential(Vec<(Duration, DifferentialEvent)>),
    /// A batch of this many queries took this long.
    Answered(u64, Duration),
    /// Time to report, with the age of the oldest timestamp that is not complete.
    Due(Duration),
}

/// What a process's workers and network threads write, and anyone can read.
#[derive(Default)]
pub struct SharedMetrics {
    report: Mutex<MetricsSnapshot>,
    sent_bytes: AtomicU64,
}

impl SharedMetrics {
    /// The latest figures of every worker of the cluster.
    pub fn report(&self) -> MetricsSnapshot {
        self.report.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// The logger of one network thread.
    pub(crate) fn network_logger(self: Arc<Self>) -> Logger<CommunicationEventBuilder> {
        Logger::new(Instant::now(), Duration::ZERO, move |_, events: &mut Option<Vec<_>>| {
            for (_, event) in events.iter().flatten() {
                if let CommunicationEvent::Message(message) = event {
                    let bytes = if message.is_send { message.header.required_bytes() } else { 0 };
                    self.sent_bytes.fetch_add(bytes as u64, Ordering::Relaxed);
                }
            }
        })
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
        shared_metrics: Arc<SharedMetrics>,
    ) -> Self {
        let (queue, mut activator) = (Rc::<RefCell<EventQueue>>::default(), None);
        let (here, workers) = (worker.index(), worker.peers());
        let mut fold = Aggregator::new(
            here,
            counters,
            here.is_multiple_of(threads).then(|| Arc::clone(&shared_metrics)),
        );
        worker.dataflow_named::<u64, _, _>("Monitor", |scope| {
            let events = source::<_, CapacityContainerBuilder<Vec<MonitorEvent>>, _, _>(
                scope,
                "Logs",
                |capability, info| {
                    let again = activator.insert(scope.activator_for(info.address)).clone();
                    let (queue, mut capability, mut due) =
                        (Rc::clone(&queue), Some(capability), Instant::now());
                    move |output| {
                        let Some(held) = &capability else { return };
                        let mut queue = queue.borrow_mut();
                        if due <= Instant::now() || queue.is_closed {
                            let lag =
                                queue.oldest_open.map_or(Duration::ZERO, |since| since.elapsed());
                            queue.events.push(MonitorEvent::Due(lag));
                            due = Instant::now() + PERIOD;
                            again.activate_after(PERIOD);
                        }
                        output.session(held).give_container(&mut std::mem::take(&mut queue.events));
                        capability.take_if(|_| queue.is_closed);
                    }
                },
            );
            let mut is_broken = false;
            let reports = events.unary::<CapacityContainerBuilder<Vec<_>>, _, _, _>(
                Pipeline,
                "Fold",
                |_, _| {
                    move |input, output| {
                        input.for_each(|capability, events| {
                            let mut report = None;
                            contained(&mut is_broken, || {
                                events
                                    .drain(..)
                                    .for_each(|event| report = fold.take(event).or(report.take()))
                            });
                            let copies = report.iter().flat_map(|report| {
                                (0..workers as u64)
                                    .step_by(threads)
                                    .map(move |to| (to, report.clone()))
                            });
                            output.session(&capability).give_iterator(copies);
                        });
                    }
                },
            );
            reports.sink(
                Exchange::new(|(to, _): &(u64, WorkerMetrics)| *to),
                "Gather",
                move |(input, _)| {
                    let mut report =
                        shared_metrics.report.lock().unwrap_or_else(PoisonError::into_inner);
                    input.for_each(|_, reports| {
                        report.workers.extend(reports.drain(..).map(|(_, one)| (one.worker, one)))
                    });
                },
            );
        });
        let monitor = Self { queue, activator: activator.expect("the source was built") };
        if let Some(mut register) = worker.log_register() {
            let (timely, differential) = (monitor.clone(), monitor.clone());
            register.insert::<TimelyEventBuilder, _>(TIMELY_LOG, move |_, batch| {
                // The logger flushes at every step, so it keeps its buffer.
                for (time, event) in batch.iter_mut().flat_map(|batch| batch.drain(..)) {
                    if aggregator::uses(&event) {
                        timely.log(MonitorEvent::Timely(time, event));
                    }
                }
            });
            register.insert::<DifferentialEventBuilder, _>(DIFFERENTIAL_LOG, move |_, batch| {
                batch
                    .take()
                    .into_iter()
                    .for_each(|batch| differential.log(MonitorEvent::Differential(batch)));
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

#[cfg(test)]
mod tests {
    #[test]
    fn a_panic_stops_the_monitor_and_not_its_thread() {
        let (mut is_broken, mut runs) = (false, 0);
        super::contained(&mut is_broken, || panic!("a planted fault"));
        super::contained(&mut is_broken, || runs += 1);
        assert!(is_broken && runs == 0 && !nearflow_model::is_panic_contained());
    }
}
