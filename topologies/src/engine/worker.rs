//! One worker thread: takes orders, steps the dataflow, and hands back answers.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, SyncSender, TryRecvError};

use nearflow_operators::{Answers, Counters, Plan, Slice};
use nearflow_workloads::{Questions, Reports};
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::{Operator, Probe};
use timely::dataflow::{InputHandleVec, ProbeHandle};
use timely::scheduling::SyncActivator;
use timely::worker::Worker;

use super::alarm::Alarm;
use crate::config::Config;
use crate::wiring::wire;

/// A worker takes no more orders while this many rows, or timestamps, are in the dataflow.
const ROWS_IN_FLIGHT: usize = 40_000;
const TIMESTAMPS_IN_FLIGHT: usize = 64;

pub(super) enum Work {
    Updates(Slice<Reports>),
    Queries(Slice<Questions>, SyncSender<Answers>),
}

/// Put `work` into the dataflow, and move on to timestamp `next`.
pub(super) struct Order {
    pub work: Option<Work>,
    pub next: u64,
}

/// A worker's ties to its engine.
pub(super) struct Post {
    pub orders: Receiver<Order>,
    pub counters: Arc<Counters>,
    pub alarm: Arc<Alarm>,
    pub ready: Sender<(usize, SyncActivator)>,
    /// Held until the worker is done.
    pub running: Sender<()>,
}

struct Inputs {
    updates: InputHandleVec<u64, Slice<Reports>>,
    queries: InputHandleVec<u64, Slice<Questions>>,
}

/// A timestamp that is not yet complete.
struct InFlight {
    epoch: u64,
    rows: usize,
    reply: Option<SyncSender<Answers>>,
}

impl Post {
    pub fn serve(
        self,
        worker: &mut Worker,
        config: &Config,
        plan: fn(&Config, usize) -> Box<dyn Plan>,
    ) {
        let _ = self.ready.send((worker.index(), worker.sync_activator_for(vec![0])));
        // Outlives the panic, so that a caller who finds its reply dropped also finds the cause.
        let mut in_flight = VecDeque::new();
        let run = || self.run(worker, config, plan(config, worker.peers()), &mut in_flight);
        if let Err(panic) = catch_unwind(AssertUnwindSafe(run)) {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            let cause = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("a panic");
            self.alarm.raise(format!("worker {} failed: {cause}", worker.index()));
        }
        // After a failure, timely would wait for ever for the dataflow to finish.
        worker
            .installed_dataflows()
            .into_iter()
            .for_each(|dataflow| worker.drop_dataflow(dataflow));
        drop(self.running);
    }

    fn run(
        &self,
        worker: &mut Worker,
        config: &Config,
        plan: Box<dyn Plan>,
        in_flight: &mut VecDeque<InFlight>,
    ) {
        let mut inputs = Inputs { updates: InputHandleVec::new(), queries: InputHandleVec::new() };
        let (probe, answered) = (ProbeHandle::new(), Rc::new(RefCell::new(VecDeque::new())));
        worker.dataflow(|scope| {
            let (updates, queries) =
                (inputs.updates.to_stream(scope), inputs.queries.to_stream(scope));
            let answered = Rc::clone(&answered);
            wire(config, plan, Arc::clone(&self.counters), updates, queries)
                .probe_with(&probe)
                .sink(Pipeline, "Deliver", move |(input, _)| {
                    input.for_each(|_, batch| answered.borrow_mut().extend(batch.drain(..)))
                });
        });
        let mut inputs = Some(inputs);
        while self.alarm.check().is_ok() {
            while let Some(first) = in_flight.front() {
                if let Some(reply) = &first.reply {
                    let Some(answers) = answered.borrow_mut().pop_front() else { break };
                    // The caller may have lost interest.
                    let _ = reply.send(answers);
                } else if probe.less_equal(&first.epoch) {
                    break;
                }
                in_flight.pop_front();
            }
            if !worker.has_dataflows() {
                return;
            }
            self.take_orders(&mut inputs, in_flight);
            worker.step_or_park(None);
        }
    }

    fn take_orders(&self, inputs: &mut Option<Inputs>, in_flight: &mut VecDeque<InFlight>) {
        while let Some(Inputs { updates, queries }) = inputs {
            let rows: usize = in_flight.iter().map(|open| open.rows).sum();
            if rows >= ROWS_IN_FLIGHT && in_flight.len() > 1
                || in_flight.len() >= TIMESTAMPS_IN_FLIGHT
            {
                return;
            }
            let Order { work, next } = match self.orders.try_recv() {
                Ok(order) => order,
                Err(TryRecvError::Empty) => return,
                Err(TryRecvError::Disconnected) => return *inputs = None,
            };
            let mut open = InFlight { epoch: *updates.time(), rows: 0, reply: None };
            match work {
                Some(Work::Updates(slice)) => {
                    open.rows = slice.rows.len();
                    updates.send_batch(&mut vec![slice]);
                }
                Some(Work::Queries(slice, reply)) => {
                    (open.rows, open.reply) = (slice.rows.len(), Some(reply));
                    queries.send_batch(&mut vec![slice]);
                }
                None => {}
            }
            in_flight.push_back(open);
            updates.advance_to(next);
            queries.advance_to(next);
        }
    }
}
