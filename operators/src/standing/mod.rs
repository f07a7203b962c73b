//! Standing: keeps the answers of standing queries current.
//!
//! ```text
//! orders ─► Standing ─► (Entrance ─► Index ─► ... ─► Output) ─► Changes ─► who entered and left
//!              ▲            │                                      │
//!              └── moves ───┘                                      │
//!              └────────────────── the tick is done ───────────────┘
//! ```
//!
//! At a tick, Standing asks again only the queries whose circles a move has touched, as ordinary
//! queries of the same snapshot. Changes compares their answers with the ones before.

mod book;
mod circles;
mod ledger;
mod roll;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use compact_str::CompactString;
use nearflow_spatial::{InlineStr, StringArena};
use nearflow_workloads::{QueryRow, QueryRows, Time, Watches, flat_fields};
use timely::dataflow::StreamVec;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::dataflow::operators::{Capability, ConnectLoop, Feedback};
use timely::progress::operate::FrontierInterest;

use crate::admit::BatchSlice;
use crate::answers::Answers;
use crate::atlas::Context;
use crate::moment::{Moment, MomentSummary};
use crate::post::{BatchInput, BatchOutput, BatchStream, ExchangeBatch, has_passed, moment};
use crate::records::MoveNotice;
use book::StandingQueries;
pub use roll::AnswerSet;

/// An id or a kind that owns its text.
pub type Id = CompactString;

/// An object entering (1) or leaving (-1) an answer: the worker that gave the order, the query,
/// the object, the change, and the bits of its distance, which are those of NaN in a box.
pub type NeighborDiff = ((u16, Id, Id), (isize, i64));

/// Starts, replaces and ends standing queries, and perhaps calls a tick.
#[derive(Clone, Debug, Default)]
pub struct WatchCommands {
    /// Each order's id.
    pub ids: Vec<InlineStr>,
    /// Each order's query. One with a k of zero ends the query of that id.
    pub questions: Vec<QueryRow>,
    /// The long names of both.
    pub text: StringArena,
    /// Whether to bring the answers up to date.
    pub is_tick: bool,
    /// The tick's time, as [`QueryRows::now`].
    pub now: Time,
    /// The worker that the orders entered at, and that their results go to.
    pub home: usize,
}

flat_fields!(WatchCommands { ids, questions, text, is_tick, now, home });

impl ExchangeBatch for WatchCommands {
    fn records(&self) -> usize {
        self.ids.len()
    }
}

impl From<Watches> for WatchCommands {
    fn from(watches: Watches) -> Self {
        let (ids, questions, text) = watches.into_columns();
        Self { ids, questions, text, ..Self::default() }
    }
}

impl WatchCommands {
    /// A tick without orders.
    pub fn tick(now: Time) -> Self {
        Self::default().at(now)
    }

    /// These orders, followed by a tick.
    pub fn at(self, now: Time) -> Self {
        Self { is_tick: true, now, ..self }
    }

    /// Adds an order whose names belong to `from`.
    pub fn push(&mut self, id: InlineStr, question: &QueryRow, from: &StringArena) {
        self.ids.push(self.text.adopt(id, from));
        self.questions.push(question.moved(from, &mut self.text));
    }
}

/// Sends each order to the worker of its id, and a tick to all.
pub fn admit_orders<'s>(
    orders: StreamVec<'s, Moment, WatchCommands>,
) -> BatchStream<'s, WatchCommands> {
    let scope = orders.scope();
    let (home, workers) = (scope.index(), scope.peers());
    let mut builder = OperatorBuilder::new("Admit".to_owned(), scope);
    let mut input = builder.new_input(orders, Pipeline);
    builder.set_notify_for(0, FrontierInterest::Never);
    let (mut output, shards) = BatchOutput::new(&mut builder);
    builder.build(move |_| {
        move |_| {
            input.for_each(|capability, batches| {
                for batch in batches.drain(..) {
                    let mut shards = vec![
                        WatchCommands {
                            is_tick: batch.is_tick,
                            now: batch.now,
                            home,
                            ..WatchCommands::default()
                        };
                        workers
                    ];
                    for (id, question) in batch.ids.iter().zip(&batch.questions) {
                        shards[batch.text.shard(id, workers)].push(*id, question, &batch.text);
                    }
                    shards
                        .into_iter()
                        .enumerate()
                        .for_each(|(worker, shard)| output.send(&capability, worker, shard));
                }
            });
        }
    });
    shards
}

/// Builds both operators. `answer` takes the queries that Standing asks, and returns their answers.
/// The results are the changes, or else each worker's share of all answers, sent to worker 0.
pub fn standing<'s>(
    context: &Rc<Context>,
    orders: BatchStream<'s, WatchCommands>,
    moved: BatchStream<'s, MoveNotice>,
    answer: impl FnOnce(StreamVec<'s, Moment, BatchSlice<QueryRows>>) -> StreamVec<'s, Moment, Answers>,
) -> (StreamVec<'s, Moment, NeighborDiff>, StreamVec<'s, Moment, AnswerSet>) {
    let book = Rc::new(RefCell::new(StandingQueries::new(context)));
    // Nothing travels on this loop. It keeps the next tick waiting until this one is absorbed.
    let (done_loop, done) = orders.scope().feedback(MomentSummary::epochs(1));
    let (changes, rolls, absorbed) = absorb(&book, answer(ask(&book, orders, moved, done)));
    absorbed.connect_loop(done_loop);
    (changes, roll::gather(rolls))
}

/// What has reached Standing at one moment.
#[derive(Default)]
struct StandingInput {
    /// That of the orders, if there are any.
    capability: Option<Capability<Moment>>,
    orders: Vec<WatchCommands>,
    moved: Vec<MoveNotice>,
}

fn ask<'s>(
    book: &Rc<RefCell<StandingQueries>>,
    orders: BatchStream<'s, WatchCommands>,
    moved: BatchStream<'s, MoveNotice>,
    done: StreamVec<'s, Moment, ()>,
) -> StreamVec<'s, Moment, BatchSlice<QueryRows>> {
    let mut builder = OperatorBuilder::new("Standing".to_owned(), orders.scope());
    let mut orders = BatchInput::new(&mut builder, orders);
    let (mut output, questions) = builder.new_output();
    // Only a tick makes it ask, so epochs without one cost the operators after it nothing.
    let mut moved = BatchInput::without_effect(&mut builder, moved);
    drop(builder.new_input_connection(done, Pipeline, []));
    builder.set_notify_for(2, FrontierInterest::IfCapability);
    let (book, mut waiting) = (Rc::clone(book), BTreeMap::<Moment, StandingInput>::new());
    builder.build(move |_| {
        move |frontiers| {
            orders.drain(|at, batch| {
                let arrivals = waiting.entry(moment(at)).or_default();
                arrivals.capability.get_or_insert_with(|| at.delayed(&moment(at), 0));
                arrivals.orders.push(batch);
            });
            moved.drain(|at, batch| waiting.entry(moment(at)).or_default().moved.push(batch));
            while let Some(first) = waiting.first_entry()
                && has_passed(frontiers, *first.key())
            {
                let StandingInput { capability, orders, moved } = first.remove();
                let mut book = book.borrow_mut();
                moved.iter().for_each(|moved| book.note(moved));
                orders.iter().for_each(|orders| book.obey(orders));
                if let Some(capability) = capability
                    && orders.iter().any(|orders| orders.is_tick)
                {
                    let questions = book.due();
                    let length = questions.rows.len();
                    output
                        .activate()
                        .give(&capability, &mut vec![BatchSlice::new(questions, length)]);
                }
            }
        }
    });
    questions
}

fn absorb<'s>(
    book: &Rc<RefCell<StandingQueries>>,
    answers: StreamVec<'s, Moment, Answers>,
) -> (StreamVec<'s, Moment, NeighborDiff>, BatchStream<'s, AnswerSet>, StreamVec<'s, Moment, ()>) {
    let mut builder = OperatorBuilder::new("Changes".to_owned(), answers.scope());
    let mut input = builder.new_input(answers, Pipeline);
    builder.set_notify_for(0, FrontierInterest::Never);
    let (mut changes_out, changes) = builder.new_output();
    let (mut rolls_out, rolls) = BatchOutput::new(&mut builder);
    let (_, absorbed) = builder.new_output();
    let book = Rc::clone(book);
    builder.build(move |_| {
        move |_| {
            input.for_each(|capability, batches| {
                for answers in batches.drain(..) {
                    let mut book = book.borrow_mut();
                    book.absorb(answers, &mut |mut changes| {
                        changes_out.activate().give(&capability, &mut changes)
                    });
                    if let Some(roll) = book.roll() {
                        rolls_out.send(&capability, 0, roll);
                    }
                }
            });
        }
    });
    (changes, rolls, absorbed)
}
