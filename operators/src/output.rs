//! Output: hands an epoch's answers, in the order asked, to the worker that asked.

use std::collections::BTreeMap;

use nearflow_model::{AnswerRows, AnswerTable};
use timely::dataflow::StreamVec;
use timely::dataflow::operators::Capability;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;

use crate::exchange::{BatchInput, BatchStream, has_passed, last_round, moment, same_moment};
use crate::messages::{QUERY_STREAMS, SearchReplies};
use crate::moment::Moment;

/// What one desk awaits in one epoch.
#[derive(Default)]
struct AwaitedAnswers {
    capability: Option<Capability<Moment>>,
    batches: Vec<SearchReplies>,
}

/// Builds the operator. For each desk, it takes Admit's notes of how many queries to expect, and
/// gives one [`AnswerTable`] for all that the desk took in an epoch.
///
/// A desk's stream moves only with its notes, so an epoch in which it asks nothing costs the
/// operators after it nothing. The last stream is empty, and passes an epoch once that is complete.
pub fn output<'s>(
    found: BatchStream<'s, SearchReplies>,
    expected: Vec<BatchStream<'s, SearchReplies>>,
) -> (Vec<StreamVec<'s, Moment, AnswerTable>>, StreamVec<'s, Moment, ()>) {
    let mut builder = OperatorBuilder::new("Output".to_owned(), found.scope());
    let mut found = BatchInput::new(&mut builder, found);
    let (mut query_streams, mut streams) = (Vec::with_capacity(QUERY_STREAMS), Vec::new());
    for notes in expected {
        let (port, notes) =
            (builder.shape().inputs(), BatchInput::without_effect(&mut builder, notes));
        let (output, stream) = builder.new_output_connection([(port, same_moment())]);
        query_streams.push((notes, output, BTreeMap::<u64, AwaitedAnswers>::new()));
        streams.push(stream);
    }
    let (_, completed) = builder.new_output_connection([(0, same_moment())]);
    builder.build(move |_| {
        move |frontiers| {
            found.drain(|at, batch| {
                query_streams[batch.query_stream]
                    .2
                    .entry(moment(at).epoch)
                    .or_default()
                    .batches
                    .push(batch)
            });
            for (query_stream, (notes, output, epochs)) in query_streams.iter_mut().enumerate() {
                notes.drain(|at, note| {
                    let awaited = epochs.entry(moment(at).epoch).or_default();
                    awaited
                        .capability
                        .get_or_insert_with(|| at.delayed(&last_round(moment(at)), query_stream));
                    awaited.batches.push(note);
                });
                while let Some(first) = epochs.first_entry()
                    && has_passed(frontiers, last_round(Moment::start_of(*first.key())))
                {
                    let AwaitedAnswers { capability, batches } = first.remove();
                    let capability = capability.expect("Admit notes every batch of queries");
                    let queries = batches.iter().map(|batch| batch.asked).sum();
                    let rows = batches
                        .into_iter()
                        .map(|SearchReplies { headers, hits, .. }| AnswerRows { headers, hits });
                    output.activate().give(
                        &capability,
                        &mut vec![AnswerTable::assemble(rows.collect(), queries)],
                    );
                }
            }
        }
    });
    (streams, completed)
}
