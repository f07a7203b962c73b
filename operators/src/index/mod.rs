//! Index: holds the objects of one region, and searches them.

mod delta_records;
mod deltas;
mod field_index;
mod filtered;
mod group_search;
mod index_set;
mod kind_indexes;
mod pieces;
mod reply_buffers;
mod request_groups;
mod self_join;
mod state;
mod within;

use std::rc::Rc;

use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;

use crate::context::Context;
use crate::exchange::{BatchInput, BatchOutput, BatchStream, Stash};
use crate::messages::{BucketHistogram, IndexChanges, LoadReport, SearchReplies, SearchRequests};
use reply_buffers::Destination;
use state::{Index, IndexInput};

/// What an Index sends, by the operator that it goes to.
pub struct IndexOutputs<'s> {
    /// Whole answers.
    pub to_output: BatchStream<'s, SearchReplies>,
    /// Hits that the next round depends on.
    pub to_radius: BatchStream<'s, SearchReplies>,
    /// Shares of answers.
    pub to_merge: BatchStream<'s, SearchReplies>,
    /// Where its objects are, for the directory.
    pub to_entrance: BatchStream<'s, LoadReport>,
    /// Its buckets, if the topology needs them.
    pub histograms: BatchStream<'s, BucketHistogram>,
    /// Requests that are on their way to other workers.
    pub to_index: BatchStream<'s, SearchRequests>,
}

/// Builds the operator.
///
/// - **In:** `changes` and `first` requests from Entrance, and `later` requests from Radius or from
///   another Index.
/// - **Out:** see `IndexOutputs`. Each request gets exactly one reply.
/// - **Sharded** by region, as the topology's directory says.
///
/// An epoch's changes are applied after every round of earlier epochs, and before any of its own
/// requests. The objects that change between those requests are kept apart, in deltas, where each
/// round finds them as they were in its query's version.
pub fn index<'s>(
    context: &Rc<Context>,
    changes: BatchStream<'s, IndexChanges>,
    first: BatchStream<'s, SearchRequests>,
    later: BatchStream<'s, SearchRequests>,
) -> IndexOutputs<'s> {
    let mut builder = OperatorBuilder::new("Index".to_owned(), changes.scope());
    let mut changes = BatchInput::new(&mut builder, changes);
    let mut first = BatchInput::new(&mut builder, first);
    let mut later = BatchInput::new(&mut builder, later);
    let (mut output_out, to_output) = BatchOutput::new(&mut builder);
    let (mut radius_out, to_radius) = BatchOutput::new(&mut builder);
    let (mut merge_out, to_merge) = BatchOutput::new(&mut builder);
    let (mut entrance_out, to_entrance) = BatchOutput::new(&mut builder);
    let (mut histograms_out, histograms) = BatchOutput::new(&mut builder);
    let (mut index_out, to_index) = BatchOutput::new(&mut builder);
    let (mut state, mut stash) = (Index::new(context), Stash::<IndexInput, 6>::new());
    let (context, mut failed) = (Rc::clone(context), Vec::new());
    builder.build(move |_| {
        move |frontiers| {
            changes.drain(|at, batch| stash.at(at).changes.push(batch));
            first.drain(|at, batch| stash.at(at).requests.push(batch));
            later.drain(|at, batch| stash.at(at).requests.push(batch));
            let is_ready = |moment, input: &IndexInput| {
                !changes.frontier(frontiers).less_equal(&moment)
                    && !first.frontier(frontiers).less_equal(&moment)
                    && (input.changes.is_empty() || !later.frontier(frontiers).less_than(&moment))
            };
            while let Some((held, input)) = stash.pop_if(is_ready) {
                let has_changed = input.is_refilling || !input.changes.is_empty();
                for report in state.apply(held.epoch(), input.changes, input.is_refilling) {
                    for worker in 0..context.workers {
                        entrance_out.send_stashed(&held, worker, report.clone());
                    }
                }
                if has_changed && context.plan.needs_buckets() {
                    let histogram = state.histogram();
                    for worker in 0..context.workers {
                        histograms_out.send_stashed(&held, worker, histogram.clone());
                    }
                }
                let reply = |destination, worker, replies| match destination {
                    Destination::Output => output_out.send_stashed(&held, worker, replies),
                    Destination::Radius => radius_out.send_stashed(&held, worker, replies),
                    Destination::Merge => merge_out.send_stashed(&held, worker, replies),
                };
                match state.search(held.epoch(), input.requests, reply) {
                    Ok(onward) => index_out.send_each(&held, onward),
                    Err(error) => {
                        // Keeping these stops every process from answering without our share.
                        failed.push(held);
                        context.first_failure.raise(error);
                    }
                }
            }
            if let Some((moment, input)) = stash.first_mut()
                && !frontiers.iter().any(|frontier| frontier.less_than(&moment))
            {
                state.refill(moment.epoch, input);
            }
            let open = frontiers.iter().filter_map(|frontier| frontier.frontier().first().copied());
            if let Some(oldest) = open.chain(stash.earliest()).min() {
                context.retire_before(oldest.epoch);
            }
        }
    });
    IndexOutputs { to_output, to_radius, to_merge, to_entrance, histograms, to_index }
}
