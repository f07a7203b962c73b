//! Standing and Changes: keep the answers of standing queries current.
//!
//! ```text
//! commands ─► Standing ─► (Entrance ─► Index ─► ... ─► Output) ─► Changes ─► who entered and left
//!              ▲    ▲         │                                      │
//!              │    └─ moves ─┘                                      │
//!              └─────────────────── the tick is done ────────────────┘
//! ```
//!
//! At a tick, Standing finds the queries whose influence regions a move has touched. Most have a
//! neighbour list that the move can be applied to. The others are asked again, as ordinary queries of
//! the same snapshot, and Changes compares their answers with the ones before.

mod admit;
mod answer_cache;
mod answer_set;
mod change_batches;
mod diff;
mod fenced;
mod follow_moves;
mod held_changes;
mod influence;
mod neighbor_lists;
mod pacing;
mod queries;
mod query;
mod rerank;
mod slot_finder;
mod take_answers;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use nearflow_model::{AnswerTable, BatchSlice, Crossings, QueryRows, WatchCommands};
use timely::dataflow::StreamVec;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::dataflow::operators::{Capability, ConnectLoop, Feedback};
use timely::progress::operate::FrontierInterest;

use crate::context::Context;
use crate::exchange::{
    BatchInput, BatchOutput, BatchStream, gather, has_passed, local_input, moment,
};
use crate::messages::{MoveNotice, NeighborChanges};
use crate::moment::{Moment, MomentSummary};
pub use admit::admit_watch_commands;
pub use answer_set::AnswerSet;
use queries::StandingQueries;

/// Builds both operators. `answer` takes the queries that Standing asks, and returns their answers.
///
/// - **In:** commands and ticks from Admit, and every Entrance's notices of moves, and in a service every Fence's
///   crossings.
/// - **Out:** the changes, on the worker that started the query. If whole answers are wanted instead,
///   each worker's share of them, on worker 0.
/// - **Sharded** by the hash of the standing query's id. Every worker hears every move.
pub fn standing_queries<'s>(
    context: &Rc<Context>,
    watch_commands: BatchStream<'s, WatchCommands>,
    (notices, crossings): (BatchStream<'s, MoveNotice>, Option<BatchStream<'s, Crossings>>),
    answer: impl FnOnce(
        StreamVec<'s, Moment, BatchSlice<QueryRows>>,
    ) -> StreamVec<'s, Moment, AnswerTable>,
) -> (StreamVec<'s, Moment, NeighborChanges>, StreamVec<'s, Moment, AnswerSet>) {
    let state = Rc::new(RefCell::new(StandingQueries::new(context)));
    // Nothing travels on this loop. It keeps the next tick waiting until the answers of this one
    // are in.
    let (done_loop, done) = watch_commands.scope().feedback(MomentSummary::epochs(1));
    let (changes, answer_sets, tick_done) =
        take_answers(&state, answer(ask(&state, watch_commands, (notices, crossings), done)));
    tick_done.connect_loop(done_loop);
    (gather(changes), gather(answer_sets))
}

/// What has reached Standing at one moment.
#[derive(Default)]
struct StandingInput {
    /// That of the commands, if there are any.
    capability: Option<Capability<Moment>>,
    watch_commands: Vec<WatchCommands>,
    notices: Vec<MoveNotice>,
    crossings: Vec<Crossings>,
}

/// Standing: sends the stale queries at each tick.
fn ask<'s>(
    state: &Rc<RefCell<StandingQueries>>,
    watch_commands: BatchStream<'s, WatchCommands>,
    (notices, crossings): (BatchStream<'s, MoveNotice>, Option<BatchStream<'s, Crossings>>),
    done: StreamVec<'s, Moment, ()>,
) -> StreamVec<'s, Moment, BatchSlice<QueryRows>> {
    let mut builder = OperatorBuilder::new("Standing".to_owned(), watch_commands.scope());
    let mut watch_commands = BatchInput::new(&mut builder, watch_commands);
    let (output_port, (mut output, queries)) = (builder.shape().outputs(), builder.new_output());
    // Only a tick makes it ask, so epochs without one cost the operators after it nothing.
    let mut notices = BatchInput::without_effect(&mut builder, notices);
    let mut crossings = crossings.map(|own| BatchInput::without_effect(&mut builder, own));
    let done_port = builder.shape().inputs();
    drop(builder.new_input_connection(done, Pipeline, []));
    builder.set_notify_for(done_port, FrontierInterest::IfCapability);
    let (state, mut waiting) = (Rc::clone(state), BTreeMap::<Moment, StandingInput>::new());
    builder.build(move |_| {
        move |frontiers| {
            watch_commands.drain(|at, batch| {
                let input = waiting.entry(moment(at)).or_default();
                input.capability.get_or_insert_with(|| at.delayed(&moment(at), output_port));
                input.watch_commands.push(batch);
            });
            notices.drain(|at, batch| waiting.entry(moment(at)).or_default().notices.push(batch));
            if let Some(crossings) = &mut crossings {
                crossings.drain(|at, batch| {
                    waiting.entry(moment(at)).or_default().crossings.push(batch)
                });
            }
            while let Some(first) = waiting.first_entry()
                && has_passed(frontiers, *first.key())
            {
                let StandingInput { capability, watch_commands, notices, crossings } =
                    first.remove();
                let mut state = state.borrow_mut();
                state.crossings.extend((!crossings.is_empty()).then_some(crossings));
                notices.iter().for_each(|notice| state.note(notice));
                watch_commands.iter().for_each(|batch| state.apply_commands(batch));
                if let Some(capability) = capability
                    && watch_commands.iter().any(|batch| batch.is_tick)
                {
                    output.activate().give(&capability, &mut vec![BatchSlice::from(state.due())]);
                }
            }
        }
    });
    queries
}

/// Changes: takes their answers. The last stream is empty, and passes a tick once that is done.
fn take_answers<'s>(
    state: &Rc<RefCell<StandingQueries>>,
    answers: StreamVec<'s, Moment, AnswerTable>,
) -> (BatchStream<'s, NeighborChanges>, BatchStream<'s, AnswerSet>, StreamVec<'s, Moment, ()>) {
    let mut builder = OperatorBuilder::new("Changes".to_owned(), answers.scope());
    let mut input = local_input(&mut builder, answers);
    let (mut changes_out, changes) = BatchOutput::new(&mut builder);
    let (mut answer_sets_out, answer_sets) = BatchOutput::new(&mut builder);
    let (_, tick_done) = builder.new_output();
    let (state, counters) = (Rc::clone(state), Arc::clone(&state.borrow().context.counters));
    builder.build(move |_| {
        move |_| {
            input.for_each(|capability, batches| {
                for answers in batches.drain(..) {
                    let mut state = state.borrow_mut();
                    state.take_answers(answers, &mut |worker, changes| {
                        counters.changes.add(changes.rows.len() as u64);
                        changes_out.send(&capability, worker, changes)
                    });
                    if let Some(answer_set) = state.answer_set() {
                        answer_sets_out.send(&capability, 0, answer_set);
                    }
                }
            });
        }
    });
    (changes, answer_sets, tick_done)
}
