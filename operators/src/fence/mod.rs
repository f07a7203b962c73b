//! Fence and Events: every crossing of every fence, in the order of the reports.
//!
//! ```text
//! updates, commands ─► Entrance ─► Fence ─► Events ─► members ─► counts
//!                       by id      by id │  in order            by fence
//!                                        └─► Standing, for the watches on a fixed area
//! ```
//!
//! A report says where its object was and where it is. So Fence needs no members: it looks up both ends.

mod counts;
mod crossing_finder;
mod dwell;
mod events;
mod fence_set;
mod last_lookups;
mod lookup_block;
mod part;

use std::rc::Rc;

use nearflow_model::Crossings;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;

use crate::context::Context;
use crate::exchange::{BatchInput, BatchOutput, BatchStream};
use crate::messages::Reports;
pub use counts::{FenceCount, counts};
use crossing_finder::CrossingFinder;
pub use events::{FenceEvents, Membership, events};

/// Builds Fence.
///
/// - **In:** every report, and every command in its place among them.
/// - **Out:** the crossings for Events, and those for each standing query's Standing.
/// - **Sharded** by the hash of the object's id, as Entrance is. Every worker has every fence.
///
/// A report costs a lookup for each size of fence in use, and a test for each fence whose bounds it is in.
pub fn fence<'s>(
    context: &Rc<Context>,
    reports: BatchStream<'s, Reports>,
) -> [BatchStream<'s, Crossings>; 2] {
    let mut builder = OperatorBuilder::new("Fence".to_owned(), reports.scope());
    let mut reports = BatchInput::new(&mut builder, reports);
    let (mut to_events, for_events) = BatchOutput::new(&mut builder);
    let (mut to_standing, for_standing) = BatchOutput::new(&mut builder);
    let mut finder = CrossingFinder::new(context);
    builder.build(move |_| {
        move |_| {
            reports.drain(|at, batch| {
                let (crossings, by_worker) = finder.take(&batch);
                crossings.into_iter().for_each(|crossings| to_events.send(at, 0, crossings));
                by_worker.for_each(|(worker, crossings)| to_standing.send(at, worker, crossings));
            });
        }
    });
    [for_events, for_standing]
}
