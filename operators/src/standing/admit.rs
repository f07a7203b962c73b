//! Admit, for the commands that start, replace and end standing queries.

use nearflow_model::WatchCommands;
use timely::dataflow::StreamVec;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;

use crate::exchange::{BatchOutput, BatchStream, ExchangeBatch, local_input};
use crate::moment::Moment;

impl ExchangeBatch for WatchCommands {
    fn records(&self) -> usize {
        self.ids.len()
    }
}

/// Builds the operator.
///
/// - **In:** the commands that enter this worker.
/// - **Out:** each command for the Standing of its id, and each tick for all.
/// - **Sharded** by where a batch enters.
pub fn admit_watch_commands<'s>(
    watch_commands: StreamVec<'s, Moment, WatchCommands>,
) -> BatchStream<'s, WatchCommands> {
    let scope = watch_commands.scope();
    let (home, workers) = (scope.index(), scope.peers());
    let mut builder = OperatorBuilder::new("Admit".to_owned(), scope);
    let mut input = local_input(&mut builder, watch_commands);
    let (mut output, shards) = BatchOutput::new(&mut builder);
    builder.build(move |_| {
        move |_| {
            input.for_each(|capability, batches| {
                let has_effect = |batch: &WatchCommands| {
                    batch.is_tick || !batch.ids.is_empty() || !batch.selector_of_all.is_empty()
                };
                for batch in batches.drain(..).filter(has_effect) {
                    let mut shards = vec![
                        WatchCommands {
                            selector_of_all: batch.selector_of_all.clone(),
                            is_tick: batch.is_tick,
                            now: batch.now,
                            home,
                            ..WatchCommands::default()
                        };
                        workers
                    ];
                    for (id, query) in batch.ids.iter().zip(&batch.queries) {
                        shards[batch.arena.shard(id, workers)].push(*id, query, &batch.arena);
                    }
                    shards
                        .into_iter()
                        .enumerate()
                        .for_each(|(worker, shard)| output.send(&capability, worker, shard));
                }
            });
        }
    });
    shards
}
