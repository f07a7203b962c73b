//! The dataflow that every topology runs.
//!
//! ```text
//! updates ─► Entrance ─► Index ─► Radius ─► Index ─► Merge ─► Output
//! queries ─►  by id     by region  by query  by region  by query
//!                ▲         │
//!                └─────────┘ strip sizes in, a new directory out
//! ```
//!
//! Standing queries, where wanted, hang between Entrance and Output as a second query stream. Fences
//! hang off Entrance, and may be all that follows it.

use std::rc::Rc;
use std::sync::Arc;

use differential_dataflow::VecCollection;
use nearflow_model::{
    AnswerTable, BatchSlice, Crossings, FirstFailure, Id, QueryRows, UpdateRows, WatchCommands,
};
use nearflow_operators::{
    AnswerSet, BatchStream, Context, Counters, EntranceStreams, FenceEvents, Moment, MomentSummary,
    NeighborChanges, OperatorSettings, Plan, QueryStream, Reports, admit_queries, admit_updates,
    admit_watch_commands, entrance, events, fence, index, merge, output, radius, standing_queries,
};
use timely::dataflow::StreamVec;
use timely::dataflow::operators::generic::operator::empty;
use timely::dataflow::operators::vec::Map;
use timely::dataflow::operators::{Concat, ConnectLoop, Enter, Feedback, Leave};
use timely::progress::Timestamp;

use crate::settings::DataflowSettings;

/// A load report takes effect this many epochs after it was made, so that Entrance can run ahead of
/// Index. A directory that lists every strip cannot afford to lag.
const LOAD_REPORT_LAG: u64 = 4;
/// Where load reports take effect at the next round instead, a tick waits for this many. Each
/// hand-over lightens the fullest worker, so they end long before.
const BALANCING_ROUNDS: u32 = 1 << 20;

/// The inputs of the dataflow.
pub struct Sources<'s, T: Timestamp> {
    /// Updates, which may enter at any worker.
    pub updates: StreamVec<'s, T, BatchSlice<UpdateRows>>,
    /// Queries, whose answers come back to the worker that they entered at.
    pub queries: StreamVec<'s, T, BatchSlice<QueryRows>>,
    /// Used only if the settings ask for standing queries or for fences.
    pub watch_commands: StreamVec<'s, T, WatchCommands>,
}

/// Its outputs.
pub struct Results<'s, T: Timestamp> {
    /// One table for each epoch in which this worker put in queries.
    pub answers: StreamVec<'s, T, AnswerTable>,
    /// Only if the settings ask for standing queries.
    pub standing: Option<StandingStreams<'s, T>>,
    /// Only if the settings ask for fences.
    pub fences: Option<FenceStreams<'s, T>>,
}

/// What ticks produce: one or the other, as the settings say.
pub struct StandingStreams<'s, T: Timestamp> {
    /// Who has entered and left each answer.
    pub changes: StreamVec<'s, T, NeighborChanges>,
    /// Each worker's share of all answers, on worker 0.
    pub answer_sets: StreamVec<'s, T, AnswerSet>,
}

/// What a call for the fences' events produces, on worker 0.
pub struct FenceStreams<'s, T: Timestamp> {
    /// The events, in order.
    pub events: StreamVec<'s, T, Crossings>,
    /// Each fence's id with the id of each of its members.
    pub members: VecCollection<'s, T, (Id, Id)>,
}

/// Builds Fence and Events. The second stream has the crossings for Standing.
fn wire_fences<'s>(
    context: &Rc<Context>,
    reports: BatchStream<'s, Reports>,
    commands: StreamVec<'s, Moment, WatchCommands>,
) -> (FenceStreams<'s, Moment>, BatchStream<'s, Crossings>) {
    let [for_events, for_standing] = fence(context, reports);
    let FenceEvents { events, members } = events(context, for_events, commands);
    (FenceStreams { events, members }, for_standing)
}

/// Answers the queries of each epoch from the updates up to and including it. The second stream
/// is empty, and passes an epoch once all its updates and searches are done. Without indexes, the events do that.
pub fn wire<'s>(
    settings: &DataflowSettings,
    plan: Box<dyn Plan>,
    counters: Arc<Counters>,
    first_failure: Arc<FirstFailure>,
    sources: Sources<'s, Moment>,
) -> (Results<'s, Moment>, Option<StreamVec<'s, Moment, ()>>) {
    let scope = sources.updates.scope();
    let lag = match settings.balances_before_ticks {
        true => MomentSummary::ROUND,
        false => MomentSummary::epochs(if plan.lists_strips() { 1 } else { LOAD_REPORT_LAG }),
    };
    let DataflowSettings { space, ttl, standing, service, fences, .. } = *settings;
    let own = OperatorSettings { space, ttl, standing, service, fences };
    let context = Context::new(plan, own, (scope.index(), scope.peers()), counters, first_failure);
    let (mut updates, fence_commands) =
        (sources.updates, fences.map(|_| sources.watch_commands.clone()));
    if let Some(commands) = fence_commands.clone() {
        // A call for events is a batch of no updates, which makes objects expire.
        updates =
            updates.concat(commands.flat_map(|WatchCommands { gives_events, now, .. }| {
                (gives_events && now.is_given())
                    .then(|| BatchSlice { clock: now, ..UpdateRows::default().into() })
            }));
    }
    let updates = admit_updates(updates, fences.is_some());
    if fences.is_some_and(|fences| !fences.has_indexes()) {
        let reports = entrance(&context, updates, empty(scope), empty(scope)).reports;
        let fences = wire_fences(&context, reports, sources.watch_commands).0;
        return (Results { answers: empty(scope), standing: None, fences: Some(fences) }, None);
    }
    let (load_loop, load_reports) = scope.feedback(lag);
    let (round_loop, later_requests) = scope.feedback(MomentSummary::ROUND);

    let (mut queries, snapshot_counts) = admit_queries(sources.queries, QueryStream::Snapshot);
    let (mut standing_counts, mut standing_input) = (None, None);
    if standing.is_some() {
        // A tick is a batch of no queries, which brings the indexes up to date.
        let ticks =
            sources.watch_commands.clone().flat_map(|WatchCommands { is_tick, now, .. }| {
                is_tick.then(|| QueryRows { now, ..QueryRows::default() }.into())
            });
        let (standing_loop, stale) = scope.feedback(MomentSummary::ROUND);
        let (admitted, counts) = admit_queries(stale.concat(ticks), QueryStream::Standing);
        (queries, standing_counts) = (queries.concat(admitted), Some(counts));
        let mut commands = sources.watch_commands;
        if settings.balances_before_ticks {
            let (delay, delayed) = scope.feedback(MomentSummary::rounds(BALANCING_ROUNDS));
            std::mem::replace(&mut commands, delayed).connect_loop(delay);
        }
        standing_input = Some((admit_watch_commands(commands), standing_loop));
    }

    let EntranceStreams { changes, requests, notices, reports } =
        entrance(&context, updates, queries, load_reports);
    let (fences, crossings) =
        fence_commands.map(|commands| wire_fences(&context, reports, commands)).unzip();
    let replies = index(&context, changes, requests, later_requests);
    let (next_requests, so_far) = radius(&context, replies.to_radius, replies.histograms);
    let merged = merge(replies.to_merge.concat(so_far));
    let answers = output(replies.to_output.concat(merged), snapshot_counts, standing_counts);
    replies.to_entrance.connect_loop(load_loop);
    next_requests.concat(replies.to_index).connect_loop(round_loop);

    let streams =
        standing_input.zip(answers.standing).map(|((commands, standing_loop), answers)| {
            let (changes, answer_sets) =
                standing_queries(&context, commands, (notices, crossings), |stale| {
                    stale.connect_loop(standing_loop);
                    answers
                });
            StandingStreams { changes, answer_sets }
        });
    (Results { answers: answers.snapshot, standing: streams, fences }, Some(answers.completed))
}

/// [`wire`], as a scope of a dataflow whose timestamps are the epochs.
pub fn wire_nested<'s>(
    settings: &DataflowSettings,
    Sources { updates, queries, watch_commands }: Sources<'s, u64>,
) -> Results<'s, u64> {
    let outer = updates.scope();
    let plan = settings.plan(outer.peers());
    outer.scoped::<Moment, _, _>("Search", |scope| {
        let (updates, queries, watch_commands) =
            (updates.enter(scope), queries.enter(scope), watch_commands.enter(scope));
        let (Results { answers, standing, fences }, _) = wire(
            settings,
            plan,
            Arc::default(),
            Arc::default(),
            Sources { updates, queries, watch_commands },
        );
        let standing = standing.map(|StandingStreams { changes, answer_sets }| StandingStreams {
            changes: changes.leave(outer),
            answer_sets: answer_sets.leave(outer),
        });
        let fences = fences.map(|FenceStreams { events, members }| FenceStreams {
            events: events.leave(outer),
            members: members.leave(outer),
        });
        Results { answers: answers.leave(outer), standing, fences }
    })
}
