//! One worker thread: takes orders, steps the dataflow, and hands back results.

use std::cell::RefCell;
use std::collections::{BTreeMap, VecDeque};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, Sender, SyncSender, TryRecvError};
use std::time::Instant;

use nearflow_model::{
    AnswerTable, BatchSlice, Error, FirstFailure, QueryRows, UpdateRows, WatchCommands,
    panic_message,
};
use nearflow_operators::{Counters, Moment, Plan};
use timely::container::CapacityContainerBuilder;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::{Exchange, Operator, Probe};
use timely::dataflow::{InputHandleVec, ProbeHandle, StreamVec};
use timely::scheduling::SyncActivator;
use timely::worker::Worker;

use super::idling::Idling;
use super::pending::AnswerShare;
use super::ticked::TickOutput;
use crate::config::Config;
use crate::monitor::{Monitor, SharedMetrics};
use crate::wiring::{Sources, StandingStreams, collection, consolidated, wire};

/// A worker takes no more orders while this many rows, or timestamps, are in the dataflow.
const ROWS_IN_FLIGHT: usize = 40_000;
const TIMESTAMPS_IN_FLIGHT: usize = 64;

/// One worker's share of an epoch. It has at most one of queries, orders and a receipt.
#[derive(Default)]
pub(super) struct Work {
    pub updates: Vec<BatchSlice<UpdateRows>>,
    pub queries: Option<(BatchSlice<QueryRows>, AnswerShare)>,
    /// The reply comes once every timestamp before the next is complete, with all that standing
    /// queries have produced since the last such reply.
    pub watch_commands: Option<(WatchCommands, SyncSender<TickOutput>)>,
    /// Gets no answers, once every timestamp before the next is complete.
    pub receipt: Option<AnswerShare>,
}

/// Put `work` into the dataflow, and move on to timestamp `next`.
pub(super) struct WorkerCommand {
    pub work: Work,
    pub next: u64,
    /// The timestamp of the next orders for standing queries.
    pub next_watch_commands: u64,
    pub sent: Instant,
}

/// A worker's ties to its engine.
pub(super) struct WorkerChannels {
    pub commands: Receiver<WorkerCommand>,
    pub counters: Arc<Counters>,
    pub first_failure: Arc<FirstFailure>,
    pub shared_metrics: Arc<SharedMetrics>,
    pub may_poll: Arc<AtomicBool>,
    pub ready: Sender<(usize, SyncActivator)>,
    /// Held until the worker is done.
    pub running: Sender<()>,
}

#[derive(Default)]
struct DataflowInputs {
    updates: InputHandleVec<Moment, BatchSlice<UpdateRows>>,
    queries: InputHandleVec<Moment, BatchSlice<QueryRows>>,
    watch_commands: InputHandleVec<Moment, WatchCommands>,
}

/// What has come out of the dataflow, and has yet to be handed back.
#[derive(Default)]
struct DataflowOutputs {
    answers: VecDeque<AnswerTable>,
    ticks: BTreeMap<u64, TickOutput>,
}

enum Awaited {
    Nothing,
    Answers(usize, AnswerShare),
    Tick(SyncSender<TickOutput>),
    Receipt(AnswerShare),
}

/// The timestamps before `next` are not yet known to be complete.
struct InFlight {
    next: u64,
    sent: Instant,
    rows: usize,
    awaited: Awaited,
}

impl WorkerChannels {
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
            let reason = format!("worker {} failed: {}", worker.index(), panic_message(&*panic));
            self.first_failure.raise(Error::Failed(reason));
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
        let start_monitor = || {
            Monitor::start(
                worker,
                config.workers,
                Arc::clone(&self.counters),
                Arc::clone(&self.shared_metrics),
            )
        };
        let mut monitor = config.is_monitored.then(start_monitor);
        let (mut inputs, probe, outputs) =
            (DataflowInputs::default(), ProbeHandle::new(), Rc::default());
        worker.dataflow(|scope| {
            let DataflowInputs { updates, queries, watch_commands } = &mut inputs;
            let sources = Sources {
                updates: updates.to_stream(scope),
                queries: queries.to_stream(scope),
                watch_commands: watch_commands.to_stream(scope),
            };
            let (results, completed) = wire(
                config,
                plan,
                Arc::clone(&self.counters),
                Arc::clone(&self.first_failure),
                sources,
            );
            completed.probe_with(&probe);
            deliver(results.answers, &outputs, |outputs, _, answers| {
                outputs.answers.push_back(answers)
            });
            if let Some(StandingStreams { changes, answer_sets }) = results.standing {
                let changes = consolidated(collection(changes)).inner;
                let changes = changes.exchange(|((home, ..), ..)| u64::from(*home));
                let changes = deliver(changes, &outputs, |outputs, _, (pair, time, change)| {
                    outputs.ticks.entry(time.epoch).or_default().add(pair, change)
                });
                let answer_sets = deliver(answer_sets, &outputs, |outputs, epoch, answer_set| {
                    outputs.ticks.entry(epoch).or_default().answer_sets.push(answer_set)
                });
                changes.probe_with(&probe);
                answer_sets.probe_with(&probe);
            }
        });
        let (mut inputs, mut idling) = (Some(inputs), Idling::new());
        while self.first_failure.check().is_ok() {
            hand_back(in_flight, &probe, &mut outputs.borrow_mut(), monitor.as_ref());
            monitor.take_if(|_| probe.done()).inspect(|monitor| monitor.close(worker));
            if probe.done() && in_flight.is_empty() && !worker.has_dataflows() {
                return;
            }
            self.take_commands(&mut inputs, in_flight);
            monitor
                .iter()
                .for_each(|monitor| monitor.keep_up(in_flight.front().map(|open| open.sent)));
            idling.step(worker, self.may_poll.load(Ordering::Relaxed));
        }
    }

    fn take_commands(
        &self,
        inputs: &mut Option<DataflowInputs>,
        in_flight: &mut VecDeque<InFlight>,
    ) {
        while let Some(DataflowInputs { updates, queries, watch_commands }) = inputs {
            let rows: usize = in_flight.iter().map(|open| open.rows).sum();
            if rows >= ROWS_IN_FLIGHT && in_flight.len() > 1
                || in_flight.len() >= TIMESTAMPS_IN_FLIGHT
            {
                return;
            }
            let WorkerCommand { mut work, next, next_watch_commands, sent } =
                match self.commands.try_recv() {
                    Ok(command) => command,
                    Err(TryRecvError::Empty) => return,
                    Err(TryRecvError::Disconnected) => return *inputs = None,
                };
            let rows = work.updates.iter().map(|slice| slice.rows.len()).sum();
            let mut open = InFlight { next, sent, rows, awaited: Awaited::Nothing };
            updates.send_batch(&mut work.updates);
            if let Some((slice, share)) = work.queries {
                open.rows += slice.rows.len();
                open.awaited = Awaited::Answers(slice.rows.len(), share);
                queries.send_batch(&mut vec![slice]);
            } else if let Some((batch, reply)) = work.watch_commands {
                (open.rows, open.awaited) = (batch.ids.len(), Awaited::Tick(reply));
                let has_effect = batch.is_tick || open.rows > 0;
                watch_commands.send_batch(&mut Vec::from_iter(has_effect.then_some(batch)));
            } else if let Some(share) = work.receipt {
                open.awaited = Awaited::Receipt(share);
            }
            in_flight.push_back(open);
            updates.advance_to(Moment::start_of(next));
            queries.advance_to(Moment::start_of(next));
            watch_commands.advance_to(Moment::start_of(next_watch_commands));
        }
    }
}

/// Ends a stream in `outputs`. The empty stream that it returns passes a timestamp only once its
/// items are there.
fn deliver<'s, T: 'static>(
    stream: StreamVec<'s, Moment, T>,
    outputs: &Rc<RefCell<DataflowOutputs>>,
    keep: fn(&mut DataflowOutputs, u64, T),
) -> StreamVec<'s, Moment, ()> {
    let outputs = Rc::clone(outputs);
    stream.unary::<CapacityContainerBuilder<_>, _, _, _>(Pipeline, "Deliver", |_, _| {
        move |input, _| {
            input.for_each(|capability, items| {
                let (mut outputs, time) =
                    (outputs.borrow_mut(), capability.least().copied().unwrap_or_default());
                items.drain(..).for_each(|item| keep(&mut outputs, time.epoch, item));
            });
        }
    })
}

fn hand_back(
    in_flight: &mut VecDeque<InFlight>,
    probe: &ProbeHandle<Moment>,
    outputs: &mut DataflowOutputs,
    monitor: Option<&Monitor>,
) {
    let is_done = |open: &InFlight, outputs: &DataflowOutputs| match open.awaited {
        Awaited::Answers(..) => !outputs.answers.is_empty(),
        _ => !probe.less_than(&Moment::start_of(open.next)),
    };
    while in_flight.front().is_some_and(|open| is_done(open, outputs))
        && let Some(InFlight { next, sent, awaited, .. }) = in_flight.pop_front()
    {
        match awaited {
            Awaited::Answers(queries, share) => {
                monitor.inspect(|monitor| monitor.answered(queries, sent.elapsed()));
                share.fill(outputs.answers.pop_front().expect("the answers have come"));
            }
            Awaited::Tick(reply) => {
                let later = outputs.ticks.split_off(&next);
                let ticks = std::mem::replace(&mut outputs.ticks, later).into_values();
                // A caller may have lost interest, so a failure to send is no fault.
                drop(reply.send(ticks.reduce(TickOutput::then).unwrap_or_default()));
            }
            Awaited::Receipt(share) => share.fill(AnswerTable::default()),
            Awaited::Nothing => {}
        }
    }
}
