//! The dataflow that every topology runs.
//!
//! ```text
//! updates ─► Entrance ─► Index ─► Radius ─► Index ─► Merge ─► Output
//! queries ─►  by id     by region  by query  by region  by query
//!                ▲         │
//!                └─────────┘ strip sizes in, a new directory out
//! ```

use std::sync::Arc;

use nearflow_operators::{
    Answers, Context, Counters, Moment, Plan, Slice, Step, admit_queries, admit_updates, entrance,
    index, merge, output, radius,
};
use nearflow_workloads::{Questions, Reports};
use timely::dataflow::StreamVec;
use timely::dataflow::operators::{Concat, ConnectLoop, Enter, Feedback, Leave};

use crate::config::Config;

/// A census takes effect this many snapshots after it was taken, so that Entrance can run ahead of
/// Index. A directory that lists every part cannot afford to lag.
const CENSUS_LAG: u64 = 4;

/// Answers the queries of each timestamp from the updates up to and including it.
pub(crate) fn wire<'s>(
    config: &Config,
    plan: Box<dyn Plan>,
    counters: Arc<Counters>,
    updates: StreamVec<'s, u64, Slice<Reports>>,
    queries: StreamVec<'s, u64, Slice<Questions>>,
) -> StreamVec<'s, u64, Answers> {
    let outer = updates.scope();
    let lag = Step::snapshots(if plan.lists_parts() { 1 } else { CENSUS_LAG });
    let place = (outer.index(), outer.peers());
    let context = Context::new(plan, config.space, config.ttl, place, counters);
    outer.scoped::<Moment, _, _>("Search", |scope| {
        let (census_loop, tallies) = scope.feedback(lag);
        let (round_loop, later_probes) = scope.feedback(Step::ROUND);

        let shards = admit_updates(updates.enter(scope));
        let (asked, expected) = admit_queries(queries.enter(scope), 0);
        let (changes, probes) = entrance(&context, shards, asked, tallies);
        let replies = index(&context, changes, probes, later_probes);
        let (next_probes, so_far) = radius(&context, replies.to_radius);
        let merged = merge(replies.to_merge.concat(so_far));
        let [answers, _] = output(replies.to_output.concat(merged).concat(expected));

        replies.to_entrance.connect_loop(census_loop);
        next_probes.connect_loop(round_loop);
        answers.leave(outer)
    })
}
