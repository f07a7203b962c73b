//! The changes of standing queries as a differential collection.

use differential_dataflow::{AsCollection, VecCollection};
use nearflow_operators::{ChangeRow, NeighborChanges};
use nearflow_spatial::StringArena;
use timely::dataflow::StreamVec;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::Operator;

/// The `record` of each change, at the timestamp of its tick. The arena has the row's long ids.
pub(crate) fn collection<D: Clone + 'static>(
    changes: StreamVec<'_, u64, NeighborChanges>,
    record: impl Fn(&ChangeRow, &StringArena) -> D + 'static,
) -> VecCollection<'_, u64, D> {
    let updates = changes.unary(Pipeline, "Collection", |_, _| {
        move |input, output| {
            input.for_each(|capability, batches: &mut Vec<NeighborChanges>| {
                let time = *capability.least().expect("every message is sent under one capability");
                for NeighborChanges { rows, arena, .. } in batches.drain(..) {
                    let update = |row: &ChangeRow| (record(row, &arena), time, row.sign as isize);
                    output
                        .session(&capability)
                        .give_container(&mut Vec::from_iter(rows.iter().map(update)));
                }
            });
        }
    });
    updates.as_collection()
}
