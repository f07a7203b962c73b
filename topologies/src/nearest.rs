//! The operators as verbs, for use inside another timely dataflow.

use differential_dataflow::{AsCollection, VecCollection};
use nearflow_model::{
    AnswerTable, BatchSlice, Error, EventTime, Queries, QueryRows, UpdateRows, Updates,
    WatchCommands, Watches, check_space,
};
use nearflow_operators::StandingSettings;
use nearflow_spatial::Space;
use timely::dataflow::StreamVec;
use timely::dataflow::operators::generic::operator::empty;
use timely::dataflow::operators::vec::Map;
use timely::dataflow::operators::{Concat, OkErr};

use crate::config::{Config, Topology};
use crate::wiring::{Sources, collection, wire_nested};

/// What [`Nearest::watch`] gives.
#[non_exhaustive]
pub struct Watched<'scope> {
    /// The id of each standing query with the id of each of its neighbours.
    pub neighbors: VecCollection<'scope, u64, (String, String)>,
    /// An error for each batch that was ignored, such as one for another space.
    pub errors: StreamVec<'scope, u64, Error>,
}

/// Nearest-neighbour search over a stream of updates.
///
/// Batches may enter at any worker. Every worker must pass the same `config`, whose worker count
/// is not used.
pub trait Nearest<'scope>: sealed::Sealed {
    /// Answers the queries of each timestamp from the updates up to and including it.
    ///
    /// A worker gets one [`AnswerTable`] for each timestamp at which it put in queries, covering them
    /// in order. A batch for another space gives an error instead, and is otherwise ignored.
    fn nearest(
        self,
        queries: StreamVec<'scope, u64, Queries>,
        config: &Config,
    ) -> Result<StreamVec<'scope, u64, Result<AnswerTable, Error>>, Error>;

    /// Keeps the answers of standing queries as a differential collection.
    ///
    /// It is brought up to date at every timestamp that has a batch of either sort, with expiry as
    /// of the latest update. Only the queries that a change can affect are searched again.
    fn watch(
        self,
        watches: StreamVec<'scope, u64, Watches>,
        config: &Config,
    ) -> Result<Watched<'scope>, Error>;
}

mod sealed {
    pub trait Sealed {}
    impl Sealed for super::StreamVec<'_, u64, super::Updates> {}
}

/// Opens the batches that are for `space`, and makes errors of the others.
fn sift<'s, B: 'static, T: 'static>(
    batches: StreamVec<'s, u64, B>,
    space: Space,
    space_of: fn(&B) -> Space,
    open: fn(B) -> T,
) -> (StreamVec<'s, u64, T>, StreamVec<'s, u64, Error>) {
    batches.ok_err(move |batch| check_space(space, space_of(&batch)).map(|()| open(batch)))
}

fn sift_updates<'s>(
    batches: StreamVec<'s, u64, Updates>,
    space: Space,
    topology: Topology,
) -> (StreamVec<'s, u64, BatchSlice<UpdateRows>>, StreamVec<'s, u64, Error>) {
    batches.ok_err(move |batch| {
        check_space(space, batch.space())?;
        let slice = BatchSlice::from(UpdateRows::of(batch));
        topology.check_extents(&slice.batch).map(|()| slice)
    })
}

impl<'scope> Nearest<'scope> for StreamVec<'scope, u64, Updates> {
    fn nearest(
        self,
        queries: StreamVec<'scope, u64, Queries>,
        config: &Config,
    ) -> Result<StreamVec<'scope, u64, Result<AnswerTable, Error>>, Error> {
        config.check()?;
        let scope = self.scope();
        let (updates, bad_updates) = sift_updates(self, config.space, config.topology);
        let (queries, bad_queries) =
            sift(queries, config.space, Queries::space, |queries| QueryRows::of(queries).into());
        let results = wire_nested(
            config,
            config.plan(scope.peers()),
            Sources { updates, queries, watch_commands: empty(scope) },
        );
        Ok(results.answers.map(Ok).concat(bad_updates.concat(bad_queries).map(Err)))
    }

    fn watch(
        self,
        watches: StreamVec<'scope, u64, Watches>,
        config: &Config,
    ) -> Result<Watched<'scope>, Error> {
        config.check()?;
        let (scope, config) =
            (self.scope(), config.clone().standing_settings(StandingSettings::default()));
        let (updates, bad_updates) = sift_updates(self, config.space, config.topology);
        let (watch_commands, bad_orders) = sift(watches, config.space, Watches::space, |watches| {
            WatchCommands::of(watches).at(EventTime::END)
        });
        let watch_commands =
            watch_commands.concat(updates.clone().map(|_| WatchCommands::tick(EventTime::END)));
        let results = wire_nested(
            &config,
            config.plan(scope.peers()),
            Sources { updates, queries: empty(scope), watch_commands },
        );
        let changes = results.standing.expect("the settings ask for standing queries").changes;
        let neighbors = collection(changes)
            .inner
            .map(|((_, query, id), time, (change, _))| ((query.into(), id.into()), time, change));
        Ok(Watched { neighbors: neighbors.as_collection(), errors: bad_updates.concat(bad_orders) })
    }
}
