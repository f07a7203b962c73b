//! The dataflow that every topology runs.
//!
//! ```text
//! updates ─► Entrance ─► Index ─► Radius ─► Index ─► Merge ─► Output
//! queries ─►  by id     by region  by query  by region  by query
//!                ▲         │
//!                └─────────┘ strip sizes in, a new directory out
//! ```
//!
//! Standing queries, where wanted, hang between Entrance and Output as a second asker.

use std::sync::Arc;

use differential_dataflow::operators::arrange::arrangement::arrange_core;
use differential_dataflow::trace::implementations::{KeyBatcher, KeySpine};
use differential_dataflow::{AsCollection, Hashable, VecCollection};
use nearflow_model::{AnswerTable, BatchSlice, Id, QueryRows, UpdateRows, WatchCommands};
use nearflow_operators::{
    AnswerSet, Context, Counters, Moment, MomentSummary, NeighborDiff, OperatorSettings, Plan,
    admit_queries, admit_updates, admit_watch_commands, entrance, index, merge, output, radius,
    standing,
};
use timely::dataflow::StreamVec;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::vec::Map;
use timely::dataflow::operators::{Concat, ConnectLoop, Enter, Feedback, Leave, Operator};
use timely::order::TotalOrder;
use timely::progress::Timestamp;

use crate::config::Config;

/// A census takes effect this many epochs after it was taken, so that Entrance can run ahead of
/// Index. A directory that lists every part cannot afford to lag.
const LOAD_REPORT_LAG: u64 = 4;

pub(crate) struct Sources<'s, T: Timestamp> {
    pub updates: StreamVec<'s, T, BatchSlice<UpdateRows>>,
    pub queries: StreamVec<'s, T, BatchSlice<QueryRows>>,
    /// Used only if the settings ask for standing queries.
    pub watch_commands: StreamVec<'s, T, WatchCommands>,
}

pub(crate) struct Results<'s, T: Timestamp> {
    pub answers: StreamVec<'s, T, AnswerTable>,
    pub standing: Option<StandingStreams<'s, T>>,
}

pub(crate) struct StandingStreams<'s, T: Timestamp> {
    pub changes: StreamVec<'s, T, NeighborDiff>,
    pub answer_sets: StreamVec<'s, T, AnswerSet>,
}

/// The answers of the standing queries, as in [`NeighborDiff`].
pub(crate) type Pairs<'s, T> = VecCollection<'s, T, (u16, Id, Id), (isize, i64)>;

/// Answers the queries of each epoch from the updates up to and including it. The second stream
/// is empty, and passes an epoch once all its updates and searches are done.
pub(crate) fn wire<'s>(
    config: &Config,
    plan: Box<dyn Plan>,
    counters: Arc<Counters>,
    sources: Sources<'s, Moment>,
) -> (Results<'s, Moment>, StreamVec<'s, Moment, ()>) {
    let scope = sources.updates.scope();
    let lag = MomentSummary::epochs(if plan.lists_strips() { 1 } else { LOAD_REPORT_LAG });
    let settings = OperatorSettings {
        space: config.space,
        ttl: config.ttl,
        standing_settings: config.standing_settings,
    };
    let context = Context::new(plan, settings, (scope.index(), scope.peers()), counters);
    let (load_loop, load_reports) = scope.feedback(lag);
    let (round_loop, later_requests) = scope.feedback(MomentSummary::ROUND);

    let shards = admit_updates(sources.updates);
    let (mut asked, notes) = admit_queries(sources.queries, 0);
    let (mut expected, mut standing_input) = (vec![notes], None);
    if config.standing_settings.is_some() {
        // A tick is a batch of no queries, which brings the indexes up to date.
        let now = |watch_commands: WatchCommands| {
            watch_commands.is_tick.then(|| {
                BatchSlice::new(QueryRows { now: watch_commands.now, ..QueryRows::default() }, 0)
            })
        };
        let (standing_loop, queries) = scope.feedback(MomentSummary::ROUND);
        let (more_admitted, notes) =
            admit_queries(queries.concat(sources.watch_commands.clone().flat_map(now)), 1);
        asked = asked.concat(more_admitted);
        expected.push(notes);
        standing_input = Some((admit_watch_commands(sources.watch_commands), standing_loop));
    }

    let (changes, probes, moved) = entrance(&context, shards, asked, load_reports);
    let replies = index(&context, changes, probes, later_requests);
    let (next_requests, so_far) = radius(&context, replies.to_radius, replies.histograms);
    let merged = merge(replies.to_merge.concat(so_far));
    let (mut answers, completed) = output(replies.to_output.concat(merged), expected);
    replies.to_entrance.connect_loop(load_loop);
    next_requests.concat(replies.to_index).connect_loop(round_loop);

    let standing = standing_input.map(|(watch_commands, standing_loop)| {
        let (changes, answer_sets) = standing(&context, watch_commands, moved, |queries| {
            queries.connect_loop(standing_loop);
            answers.remove(1)
        });
        StandingStreams { changes, answer_sets }
    });
    (Results { answers: answers.remove(0), standing }, completed)
}

/// [`wire`], as a scope of a dataflow whose timestamps are the epochs.
pub(crate) fn wire_nested<'s>(
    config: &Config,
    plan: Box<dyn Plan>,
    Sources { updates, queries, watch_commands }: Sources<'s, u64>,
) -> Results<'s, u64> {
    let outer = updates.scope();
    outer.scoped::<Moment, _, _>("Search", |scope| {
        let (updates, queries, watch_commands) =
            (updates.enter(scope), queries.enter(scope), watch_commands.enter(scope));
        let (Results { answers, standing }, _) =
            wire(config, plan, Arc::default(), Sources { updates, queries, watch_commands });
        let standing = standing.map(|StandingStreams { changes, answer_sets }| StandingStreams {
            changes: changes.leave(outer),
            answer_sets: answer_sets.leave(outer),
        });
        Results { answers: answers.leave(outer), standing }
    })
}

pub(crate) fn collection<T: Timestamp + TotalOrder + Copy>(
    changes: StreamVec<'_, T, NeighborDiff>,
) -> Pairs<'_, T> {
    let timed = changes.unary(Pipeline, "Collection", |_, _| {
        |input, output| {
            input.for_each(|capability, changes: &mut Vec<_>| {
                let time = *capability.least().expect("every message is sent under one capability");
                let mut timed: Vec<_> =
                    changes.drain(..).map(|(pair, change)| (pair, time, change)).collect();
                output.session(&capability).give_container(&mut timed);
            });
        }
    });
    timed.as_collection()
}

/// Differential's `consolidate`, without its exchange: all changes of a pair arise on one worker.
pub(crate) fn consolidated(pairs: Pairs<'_, Moment>) -> Pairs<'_, Moment> {
    // With a hash first, sorting seldom compares text.
    let keyed = pairs.map(|pair| ((pair.hashed(), pair), ()));
    arrange_core::<_, _, _, KeySpine<_, _, _>>(
        keyed.inner,
        Pipeline,
        "Consolidate",
        KeyBatcher::new,
    )
    .as_collection(|(_, pair): &(u64, (u16, Id, Id)), &()| pair.clone())
}
