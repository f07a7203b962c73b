//! One worker thread: takes commands, steps the dataflow, and hands back results.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, Sender, TryRecvError};

use nearflow_model::{
    BatchSlice, Error, FirstFailure, QueryRows, UpdateRows, WatchCommands, panic_message,
};
use nearflow_operators::{Counters, Moment, Plan, counts};
use nearflow_topologies::{DataflowSettings, FenceStreams, Sources, StandingStreams, wire};
use timely::dataflow::operators::Probe;
use timely::dataflow::{InputHandleVec, ProbeHandle};
use timely::scheduling::SyncActivator;
use timely::worker::Worker;

use super::command::WorkerCommand;
use super::idling::Idling;
use super::in_flight::{Awaited, InFlight, deliver, hand_back};
use crate::monitor::{Monitor, SharedMetrics};
use crate::settings::EngineSettings;

/// A worker takes no more commands while this many rows, or timestamps, are in the dataflow.
const ROWS_IN_FLIGHT: usize = 40_000;
const TIMESTAMPS_IN_FLIGHT: usize = 64;

/// Makes the plan for a number of workers. Tests put a faulty one in its place.
pub(crate) type PlanMaker = fn(&DataflowSettings, usize) -> Box<dyn Plan>;

/// What a worker shares with its controller.
pub(crate) struct WorkerChannels {
    pub commands: Receiver<WorkerCommand>,
    pub counters: Arc<Counters>,
    pub first_failure: Arc<FirstFailure>,
    pub shared_metrics: Arc<SharedMetrics>,
    pub may_poll: Arc<AtomicBool>,
    /// Takes the worker's number, and the means to wake it.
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

impl WorkerChannels {
    pub fn serve(self, worker: &mut Worker, settings: &EngineSettings, plan: PlanMaker) {
        let _ = self.ready.send((worker.index(), worker.sync_activator_for(vec![0])));
        // Outlives the panic, so that a caller who finds its reply dropped also finds the cause.
        let mut in_flight = VecDeque::new();
        let run =
            || self.run(worker, settings, plan(&settings.dataflow, worker.peers()), &mut in_flight);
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
        settings: &EngineSettings,
        plan: Box<dyn Plan>,
        in_flight: &mut VecDeque<InFlight>,
    ) {
        let start_monitor = || {
            Monitor::start(
                worker,
                settings.workers,
                Arc::clone(&self.counters),
                Arc::clone(&self.shared_metrics),
            )
        };
        let mut monitor = settings.is_monitored.then(start_monitor);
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
                &settings.dataflow,
                plan,
                Arc::clone(&self.counters),
                Arc::clone(&self.first_failure),
                sources,
            );
            if let Some(completed) = completed {
                completed.probe_with(&probe);
            }
            deliver(results.answers, &outputs, |outputs, _, answers| {
                outputs.answers.push_back(answers)
            });
            if let Some(StandingStreams { changes, answer_sets }) = results.standing {
                let changes = deliver(changes, &outputs, |outputs, epoch, changes| {
                    outputs.ticks.entry(epoch).or_default().changes.push(changes)
                });
                let answer_sets = deliver(answer_sets, &outputs, |outputs, epoch, answer_set| {
                    outputs.ticks.entry(epoch).or_default().answer_sets.push(answer_set)
                });
                changes.probe_with(&probe);
                answer_sets.probe_with(&probe);
            }
            if let Some(FenceStreams { events, members }) = results.fences {
                deliver(events, &outputs, |outputs, epoch, events| {
                    outputs.ticks.entry(epoch).or_default().events = Some(events)
                })
                .probe_with(&probe);
                // One batch of counts can span several ticks.
                deliver(counts(members), &outputs, |outputs, _, count| {
                    outputs.ticks.entry(count.1.epoch).or_default().counts.push(count)
                })
                .probe_with(&probe);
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
                let has_effect = batch.is_tick || batch.gives_events || open.rows > 0;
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
