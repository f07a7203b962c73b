//! The standing queries' answers as a differential collection.

use differential_dataflow::operators::arrange::arrangement::arrange_core;
use differential_dataflow::trace::implementations::{KeyBatcher, KeySpine};
use differential_dataflow::{AsCollection, Hashable, VecCollection};
use nearflow_model::Id;
use nearflow_operators::{Moment, NeighborDiff};
use timely::dataflow::StreamVec;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::Operator;
use timely::order::TotalOrder;
use timely::progress::Timestamp;

/// The answers of the standing queries, as in [`NeighborDiff`].
pub(crate) type Pairs<'s, T> = VecCollection<'s, T, (u16, Id, Id), (isize, i64)>;

/// The changes as a collection, each at the timestamp of its tick.
pub fn collection<T: Timestamp + TotalOrder + Copy>(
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
pub fn consolidated(pairs: Pairs<'_, Moment>) -> Pairs<'_, Moment> {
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
