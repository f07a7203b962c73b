//! The operators as verbs, for use inside another timely dataflow.

use differential_dataflow::VecCollection;
use differential_dataflow::operators::CountTotal;
use nearflow_engine::{Config, EngineSettings};
use nearflow_model::{
    BatchSlice, Error, EventTime, Fences, Queries, QueryRows, UpdateRows, Updates, WatchCommands,
    Watches, check_space,
};
use nearflow_operators::{FenceSettings, StandingSettings};
use nearflow_spatial::Space;
use nearflow_topologies::{DataflowSettings, Sources, wire_nested};
use timely::dataflow::StreamVec;
use timely::dataflow::operators::generic::operator::empty;
use timely::dataflow::operators::vec::Map;
use timely::dataflow::operators::{Concat, OkErr};

use crate::answers::Answers;
use crate::collection::collection;

/// What [`Nearest::watch`] gives.
///
/// ```
/// # use nearflow::{Config, Nearest, Query, Space, Update, Updates, Watches, timely};
/// use timely::dataflow::operators::capture::Extract;
/// use timely::dataflow::operators::{Capture, ToStream};
///
/// let (mut updates, mut watches) = (Updates::new(Space::Plane), Watches::new(Space::Plane));
/// updates.push(Update::place("van", 3.0, 4.0))?;
/// watches.start("depot", Query::near(0.0, 0.0).k(1))?;
///
/// let captured = timely::example(|scope| {
///     let (updates, watches) = ([updates].to_stream(scope), [watches].to_stream(scope));
///     let watched = updates.watch(watches, &Config::new(Space::Plane)).unwrap();
///     watched.neighbors.inner.capture()
/// });
/// let pair = ("depot".to_owned(), "van".to_owned());
/// assert_eq!(captured.extract(), [(0, vec![(pair, 0, 1)])]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[non_exhaustive]
pub struct Watched<'scope> {
    /// The id of each standing query with the id of each of its neighbours.
    pub neighbors: VecCollection<'scope, u64, (String, String)>,
    /// An error for each batch that was ignored, such as one for another space.
    pub errors: StreamVec<'scope, u64, Error>,
}

/// What [`Nearest::fence`] gives.
///
/// ```
/// # use nearflow::{Config, Fences, Nearest, Query, Space, Update, Updates, timely};
/// use timely::dataflow::operators::capture::Extract;
/// use timely::dataflow::operators::{Capture, ToStream};
///
/// let (mut updates, mut fences) = (Updates::new(Space::Plane), Fences::new(Space::Plane));
/// updates.push(Update::place("van", 3.0, 4.0))?;
/// updates.push(Update::place("bike", 1.0, 1.0))?;
/// fences.define("depot", Query::near(0.0, 0.0).radius(5.0))?;
///
/// let captured = timely::example(|scope| {
///     let (updates, fences) = ([updates].to_stream(scope), [fences].to_stream(scope));
///     let fenced = updates.fence(fences, &Config::new(Space::Plane)).unwrap();
///     fenced.counts.inner.capture()
/// });
/// assert_eq!(captured.extract(), [(0, vec![(("depot".to_owned(), 2), 0, 1)])]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[non_exhaustive]
pub struct Fenced<'scope> {
    /// The id of each fence with the id of each of its members. It is not consolidated: there is a diff for
    /// every crossing, also for a visit that begins and ends within one timestamp.
    pub members: VecCollection<'scope, u64, (String, String)>,
    /// The id of each fence that has members, with their number.
    pub counts: VecCollection<'scope, u64, (String, isize)>,
    /// An error for each batch that was ignored, such as one for another space.
    pub errors: StreamVec<'scope, u64, Error>,
}

/// Nearest-neighbour search over a stream of updates.
///
/// Batches may enter at any worker. Every worker must pass the same `config`, whose worker count
/// is not used.
///
/// ```
/// # use nearflow::{Config, Nearest, Queries, Query, Space, Update, Updates, timely};
/// use timely::dataflow::operators::capture::Extract;
/// use timely::dataflow::operators::vec::Map;
/// use timely::dataflow::operators::{Capture, ToStream};
///
/// let (mut updates, mut queries) = (Updates::new(Space::Plane), Queries::new(Space::Plane));
/// updates.push(Update::place("van", 3.0, 4.0))?;
/// queries.push(Query::near(0.0, 0.0).k(1))?;
///
/// let captured = timely::example(|scope| {
///     let (updates, queries) = ([updates].to_stream(scope), [queries].to_stream(scope));
///     let answers = updates.nearest(queries, &Config::new(Space::Plane)).unwrap();
///     answers.map(|answers| answers.unwrap().get(0).unwrap().len()).capture()
/// });
/// assert_eq!(captured.extract(), [(0, vec![1])]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub trait Nearest<'scope>: sealed::Sealed {
    /// Answers the queries of each timestamp from the updates up to and including it.
    ///
    /// A worker gets one [`Answers`] for each timestamp at which it put in queries, covering them
    /// in order. A batch for another space gives an error instead, and is otherwise ignored.
    fn nearest(
        self,
        queries: StreamVec<'scope, u64, Queries>,
        config: &Config,
    ) -> Result<StreamVec<'scope, u64, Result<Answers, Error>>, Error>;

    /// Keeps the answers of standing queries as a differential collection.
    ///
    /// It is brought up to date at every timestamp that has a batch of either sort, with expiry as
    /// of the latest update. Only the queries that a change can affect are searched again.
    fn watch(
        self,
        watches: StreamVec<'scope, u64, Watches>,
        config: &Config,
    ) -> Result<Watched<'scope>, Error>;

    /// Keeps the members of fences as a differential collection, with expiry as of the latest update.
    ///
    /// It needs no index, so the topology is not used, and the objects must be points. An update costs about the
    /// same however many fences and members there are. A batch of fences reads every object once.
    fn fence(
        self,
        fences: StreamVec<'scope, u64, Fences>,
        config: &Config,
    ) -> Result<Fenced<'scope>, Error>;
}

mod sealed {
    pub trait Sealed {}
    impl Sealed for super::StreamVec<'_, u64, super::Updates> {}
}

fn dataflow_settings(config: &Config) -> Result<DataflowSettings, Error> {
    let settings = EngineSettings::of(config.clone());
    settings.check().map(|()| settings.dataflow)
}

/// Opens the batches that are for `space`, and makes errors of the others.
fn open_batches<'s, B: 'static, T: 'static>(
    batches: StreamVec<'s, u64, B>,
    space: Space,
    space_of: fn(&B) -> Space,
    open: fn(B) -> T,
) -> (StreamVec<'s, u64, T>, StreamVec<'s, u64, Error>) {
    batches.ok_err(move |batch| check_space(space, space_of(&batch)).map(|()| open(batch)))
}

fn open_updates<'s>(
    batches: StreamVec<'s, u64, Updates>,
    settings: DataflowSettings,
) -> (StreamVec<'s, u64, BatchSlice<UpdateRows>>, StreamVec<'s, u64, Error>) {
    batches.ok_err(move |batch| {
        check_space(settings.space, batch.space())?;
        let slice = BatchSlice::from(batch);
        settings.check_shapes(&slice.batch).map(|()| slice)
    })
}

impl<'scope> Nearest<'scope> for StreamVec<'scope, u64, Updates> {
    fn nearest(
        self,
        queries: StreamVec<'scope, u64, Queries>,
        config: &Config,
    ) -> Result<StreamVec<'scope, u64, Result<Answers, Error>>, Error> {
        let settings = dataflow_settings(config)?;
        let scope = self.scope();
        let (updates, bad_updates) = open_updates(self, settings.clone());
        let (queries, bad_queries) =
            open_batches(queries, settings.space, Queries::space, |queries| {
                QueryRows::of(queries).into()
            });
        let results =
            wire_nested(&settings, Sources { updates, queries, watch_commands: empty(scope) });
        Ok(results
            .answers
            .map(|table| Ok(Answers(table)))
            .concat(bad_updates.concat(bad_queries).map(Err)))
    }

    fn watch(
        self,
        watches: StreamVec<'scope, u64, Watches>,
        config: &Config,
    ) -> Result<Watched<'scope>, Error> {
        let settings = dataflow_settings(config)?;
        let (scope, standing) = (self.scope(), Some(StandingSettings::default()));
        let settings = DataflowSettings { standing, ..settings };
        let (updates, bad_updates) = open_updates(self, settings.clone());
        let (commands, bad_commands) =
            open_batches(watches, settings.space, Watches::space, |watches| {
                WatchCommands::of(watches).at(EventTime::END)
            });
        let commands =
            commands.concat(updates.clone().map(|_| WatchCommands::tick(EventTime::END)));
        let results = wire_nested(
            &settings,
            Sources { updates, queries: empty(scope), watch_commands: commands },
        );
        let changes = results.standing.expect("the settings ask for standing queries").changes;
        let neighbors = collection(changes, |row, arena| {
            (arena.str(&row.query).to_owned(), arena.str(&row.id).to_owned())
        });
        Ok(Watched { neighbors, errors: bad_updates.concat(bad_commands) })
    }

    fn fence(
        self,
        fences: StreamVec<'scope, u64, Fences>,
        config: &Config,
    ) -> Result<Fenced<'scope>, Error> {
        let settings =
            DataflowSettings { fences: Some(FenceSettings::Library), ..dataflow_settings(config)? };
        let queries = empty(self.scope());
        let (updates, bad_updates) = open_updates(self, settings.clone());
        let (commands, bad_commands) =
            open_batches(fences, settings.space, Fences::space, |fences| {
                UpdateRows::of_fences(fences).into()
            });
        let updates = updates.concat(commands);
        let latest = |slice: BatchSlice<UpdateRows>| {
            let alike = slice.alike.iter().map(|alike| alike.time);
            slice.batch.rows.iter().map(|row| row.time).chain(alike).max().unwrap_or_default()
        };
        let watch_commands =
            updates.clone().map(move |slice| WatchCommands::for_events(latest(slice)));
        let results = wire_nested(&settings, Sources { updates, queries, watch_commands });
        let members = results.fences.expect("the settings ask for fences").members;
        let counts = members
            .clone()
            .map(|(fence, _)| fence)
            .count_total()
            .map(|(fence, count)| (fence.into(), count));
        let members = members.map(|(fence, id)| (fence.into(), id.into()));
        Ok(Fenced { members, counts, errors: bad_updates.concat(bad_commands) })
    }
}
