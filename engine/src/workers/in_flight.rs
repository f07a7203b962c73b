//! A worker's results, from the end of its dataflow back to whoever waits for them.

use std::cell::RefCell;
use std::collections::{BTreeMap, VecDeque};
use std::rc::Rc;
use std::sync::mpsc::SyncSender;
use std::time::Instant;

use nearflow_model::AnswerTable;
use nearflow_operators::Moment;
use timely::container::CapacityContainerBuilder;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::Operator;
use timely::dataflow::{ProbeHandle, StreamVec};

use crate::monitor::Monitor;
use crate::pending::{AnswerShare, TickBatches};

/// What has come out of the dataflow, and has yet to be handed back.
#[derive(Default)]
pub(crate) struct DataflowOutputs {
    pub answers: VecDeque<AnswerTable>,
    pub ticks: BTreeMap<u64, TickBatches>,
}

pub(crate) enum Awaited {
    Nothing,
    Answers(usize, AnswerShare),
    Tick(SyncSender<TickBatches>),
    Receipt(AnswerShare),
}

/// The timestamps before `next` are not yet known to be complete.
pub(crate) struct InFlight {
    pub next: u64,
    pub sent: Instant,
    pub rows: usize,
    pub awaited: Awaited,
}

/// Ends a stream in `outputs`. The empty stream that it returns passes a timestamp only once its
/// items are there.
pub(crate) fn deliver<'s, T: 'static>(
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

pub(crate) fn hand_back(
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
                drop(reply.send(ticks.reduce(TickBatches::then).unwrap_or_default()));
            }
            Awaited::Receipt(share) => share.fill(AnswerTable::default()),
            Awaited::Nothing => {}
        }
    }
}
