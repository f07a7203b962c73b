//! Entrance: knows each object's last update, and routes changes and queries to the indexes.

mod change_router;
mod clock;
mod move_notices;
mod query_router;
mod rebalancer;
mod registry;
mod reporter;
mod state;
mod versions;

use std::rc::Rc;
use std::sync::Arc;

use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;

use crate::context::Context;
use crate::exchange::{BatchInput, BatchOutput, BatchStream, Stash, has_passed};
use crate::messages::{
    AdmittedQueries, AdmittedUpdates, IndexChanges, LoadReport, MoveNotice, Reports, SearchRequests,
};
pub use registry::IdTable;
use state::{Entrance, EntranceInput};

/// What Entrance sends.
pub struct EntranceStreams<'s> {
    /// For the indexes.
    pub changes: BatchStream<'s, IndexChanges>,
    /// Each query's first.
    pub requests: BatchStream<'s, SearchRequests>,
    /// For Standing.
    pub notices: BatchStream<'s, MoveNotice>,
    /// For Fence.
    pub reports: BatchStream<'s, Reports>,
}

/// Builds the operator.
///
/// - **In:** updates and queries from Admit, and every Index's load reports.
/// - **Out:** changes for the indexes, each query's first search requests, notices of moves for
///   Standing, and while there are fences every report.
/// - **Sharded** by the hash of the object's id, where the DKNN paper has one master.
///
/// Updates only change its registry. The indexes hear of each object's net move when a query needs
/// them to, so an object that moves many times between two queries costs one move. An object that
/// changes between two queries of one epoch leaves the main index for that epoch, and all its
/// positions go to the deltas.
pub fn entrance<'s>(
    context: &Rc<Context>,
    updates: BatchStream<'s, AdmittedUpdates>,
    queries: BatchStream<'s, AdmittedQueries>,
    load_reports: BatchStream<'s, LoadReport>,
) -> EntranceStreams<'s> {
    let scope = updates.scope();
    let mut builder = OperatorBuilder::new("Entrance".to_owned(), scope);
    let again = scope.activator_for(builder.operator_info().address);
    let mut updates = BatchInput::new(&mut builder, updates);
    let mut queries = BatchInput::new(&mut builder, queries);
    let mut load_reports = BatchInput::new(&mut builder, load_reports);
    let (mut changes_out, changes) = BatchOutput::new(&mut builder);
    let (mut requests_out, requests) = BatchOutput::new(&mut builder);
    let (mut notices_out, notices) = BatchOutput::new(&mut builder);
    let ((mut reports_out, reports), here) = (BatchOutput::new(&mut builder), context.worker);
    let (mut state, mut stash) = (Entrance::new(context), Stash::<EntranceInput, 4>::new());
    let (mut current, mut failed, first_failure) =
        (None, Vec::new(), Arc::clone(&context.first_failure));
    builder.build(move |_| {
        move |frontiers| {
            updates.drain(|at, batch| stash.at(at).updates.push(batch));
            queries.drain(|at, batch| stash.at(at).queries.push(batch));
            load_reports.drain(|at, report| stash.at(at).load_reports.push(report));
            let mut due = || stash.pop_if(|moment, _| has_passed(frontiers, moment));
            while let Some((held, mut input)) = current.take().or_else(&mut due) {
                let mut send = |worker, batch| changes_out.send_stashed(&held, worker, batch);
                if !state.is_resending() {
                    for (worker, notice) in state.update(held.epoch(), &mut input, &mut send) {
                        notices_out.send_stashed(&held, worker, notice);
                    }
                    state
                        .take_reports()
                        .into_iter()
                        .for_each(|batch| reports_out.send_stashed(&held, here, batch));
                }
                if state.resend(held.epoch(), &mut send) {
                    // Index takes this piece before the next is made, so that few are in memory.
                    current = Some((held, input));
                    return again.activate();
                }
                match state.route(held.epoch(), &input.queries) {
                    Ok(requests) => requests_out.send_each(&held, requests),
                    Err(error) => {
                        // Keeping these stops every process from answering without these queries.
                        failed.push(held);
                        first_failure.raise(error);
                    }
                }
            }
        }
    });
    EntranceStreams { changes, requests, notices, reports }
}
