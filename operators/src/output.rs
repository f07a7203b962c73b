//! Output: hands an epoch's answers, in the order asked, to the worker that asked.

use std::collections::BTreeMap;

use nearflow_model::{AnswerRows, AnswerTable};
use timely::dataflow::StreamVec;
use timely::dataflow::channels::pushers::Output;
use timely::dataflow::operators::Capability;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::progress::frontier::MutableAntichain;

use crate::exchange::{BatchInput, BatchStream, has_passed, last_round, moment};
use crate::messages::SearchReplies;
use crate::moment::Moment;

/// What Output sends.
pub struct OutputStreams<'s> {
    /// One table for the snapshot queries that this worker admitted in an epoch.
    pub snapshot: StreamVec<'s, Moment, AnswerTable>,
    /// The same for the standing queries, if the dataflow has them.
    pub standing: Option<StreamVec<'s, Moment, AnswerTable>>,
    /// Has no records. It passes an epoch once all its updates and searches are done.
    pub completed: StreamVec<'s, Moment, ()>,
}

/// Builds the operator.
///
/// - **In:** whole `answers` from Index and Merge, and for each query stream Admit's count of the
///   queries to expect.
/// - **Out:** see `OutputStreams`. A stream of answers moves only with its counts, so an epoch in
///   which it asks nothing costs the operators after it nothing.
/// - **Sharded** by the worker that each query entered at.
pub fn output<'s>(
    answers: BatchStream<'s, SearchReplies>,
    snapshot_counts: BatchStream<'s, SearchReplies>,
    standing_counts: Option<BatchStream<'s, SearchReplies>>,
) -> OutputStreams<'s> {
    let mut builder = OperatorBuilder::new("Output".to_owned(), answers.scope());
    let mut answers = BatchInput::new(&mut builder, answers);
    let (snapshot_port, snapshot) = StreamPort::new(&mut builder, snapshot_counts);
    let (standing_port, standing) =
        standing_counts.map(|counts| StreamPort::new(&mut builder, counts)).unzip();
    let (_, completed) = builder.new_output_connection(answers.path());
    // In the order of `QueryStream`.
    let mut ports: Vec<StreamPort> = [snapshot_port].into_iter().chain(standing_port).collect();
    builder.build(move |_| {
        move |frontiers| {
            answers.drain(|at, batch| {
                let epochs = &mut ports[batch.query_stream].epochs;
                epochs.entry(moment(at).epoch).or_default().batches.push(batch);
            });
            ports.iter_mut().for_each(|port| port.send_complete(frontiers));
        }
    });
    OutputStreams { snapshot, standing, completed }
}

/// The input, the output and the open epochs of one query stream.
struct StreamPort {
    counts: BatchInput<SearchReplies>,
    output: Output<Moment, Vec<AnswerTable>>,
    output_port: usize,
    epochs: BTreeMap<u64, AwaitedAnswers>,
}

#[derive(Default)]
struct AwaitedAnswers {
    capability: Option<Capability<Moment>>,
    queries: usize,
    batches: Vec<SearchReplies>,
}

impl StreamPort {
    fn new<'s>(
        builder: &mut OperatorBuilder<'s, Moment>,
        counts: BatchStream<'s, SearchReplies>,
    ) -> (Self, StreamVec<'s, Moment, AnswerTable>) {
        let counts = BatchInput::without_effect(builder, counts);
        let output_port = builder.shape().outputs();
        let (output, stream) = builder.new_output_connection(counts.path());
        (Self { counts, output, output_port, epochs: BTreeMap::new() }, stream)
    }

    /// Sends the table of each epoch that no round can add to.
    fn send_complete(&mut self, frontiers: &[MutableAntichain<Moment>]) {
        self.counts.drain(|at, count| {
            let awaited = self.epochs.entry(moment(at).epoch).or_default();
            let retain = || at.delayed(&last_round(moment(at)), self.output_port);
            awaited.capability.get_or_insert_with(retain);
            awaited.queries += count.expected;
        });
        while let Some(first) = self.epochs.first_entry()
            && has_passed(frontiers, last_round(Moment::start_of(*first.key())))
        {
            let AwaitedAnswers { capability, queries, batches } = first.remove();
            let capability = capability.expect("Admit counts every batch of queries");
            let queries = batches.iter().map(|batch| batch.expected).fold(queries, usize::max);
            let rows = |SearchReplies { headers, hits, .. }| AnswerRows { headers, hits };
            let table = AnswerTable::assemble(batches.into_iter().map(rows).collect(), queries);
            self.output.activate().give(&capability, &mut vec![table]);
        }
    }
}
