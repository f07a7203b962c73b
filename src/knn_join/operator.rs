//! The join as a verb on collections.

use differential_dataflow::VecCollection;
use nearflow_model::{
    BatchSlice, Error, EventTime, InputError, MAX_K, QueryRow, UpdateRow, UpdateRows, WatchCommands,
};
use nearflow_operators::StandingSettings;
use nearflow_spatial::{Point, PositionError, Space};
use nearflow_topologies::{DataflowSettings, Sources, Topology, wire_nested};
use timely::dataflow::StreamVec;
use timely::dataflow::operators::Concat;
use timely::dataflow::operators::generic::operator::empty;
use timely::dataflow::operators::vec::Map;

use super::key::JoinKey;
use super::position::{Distance, Position};
use super::records::records;
use crate::collection::collection;

/// What [`KnnJoin::knn_join`] gives, where there is an example.
#[non_exhaustive]
pub struct Joined<'scope, L: JoinKey, R: JoinKey> {
    /// Each left key with each of its nearest right keys, and the distance between them.
    pub neighbors: VecCollection<'scope, u64, (L, R, Distance)>,
    /// The fault of each record that was left out, as its position is not one of the space.
    pub errors: StreamVec<'scope, u64, PositionError>,
}

/// The k-nearest-neighbour join of two collections of positions.
///
/// ```
/// use nearflow::differential_dataflow::input::Input;
/// use nearflow::timely::dataflow::operators::Capture;
/// use nearflow::timely::dataflow::operators::capture::Extract;
/// use nearflow::{Distance, KnnJoin, Position, Space, timely};
///
/// let captured = timely::execute_directly(|worker| {
///     let (mut homes, mut shops, captured) = worker.dataflow(|scope| {
///         let ((homes, left), (shops, right)) = (scope.new_collection(), scope.new_collection());
///         let joined = left.knn_join(right, 1, Space::Plane).unwrap();
///         (homes, shops, joined.neighbors.inner.capture())
///     });
///     homes.insert((1, Position::new(0.0, 0.0)));
///     shops.insert((70, Position::new(3.0, 4.0)));
///     shops.advance_to(1);
///     shops.insert((80, Position::new(0.0, 2.0))); // A nearer shop opens.
///     captured
/// });
/// let (far, near) = ((1, 70, Distance::new(5.0)), (1, 80, Distance::new(2.0)));
/// let due = [(0, vec![(far, 0, 1)]), (1, vec![(far, 1, -1), (near, 1, 1)])];
/// assert_eq!(captured.extract(), due);
/// ```
pub trait KnnJoin<'scope, L: JoinKey>: SealedCollection {
    /// Pairs each record of this collection with the `k` nearest of `right`, at every timestamp.
    /// Among equal distances, the lesser keys are taken. Every worker must pass the same `k` and
    /// `space`.
    ///
    /// A record takes part once while its count is positive. A key may have several records. When a
    /// distance changes, the old triple is retracted and the new one is added.
    ///
    /// Each worker holds one slab of `right` in G-ordered blocks. A change costs in proportion to the
    /// pairs that it alters. But `right` is sorted again when more than a sixteenth of it moves at
    /// once, and when the slabs must be cut anew to keep the workers' loads even.
    fn knn_join<R: JoinKey>(
        self,
        right: VecCollection<'scope, u64, (R, Position)>,
        k: usize,
        space: Space,
    ) -> Result<Joined<'scope, L, R>, Error>;
}

/// It cannot be named outside the crate, and so seals [`KnnJoin`].
pub trait SealedCollection {}

impl<L: JoinKey> SealedCollection for VecCollection<'_, u64, (L, Position)> {}

impl<'scope, L: JoinKey> KnnJoin<'scope, L> for VecCollection<'scope, u64, (L, Position)> {
    fn knn_join<R: JoinKey>(
        self,
        right: VecCollection<'scope, u64, (R, Position)>,
        k: usize,
        space: Space,
    ) -> Result<Joined<'scope, L, R>, Error> {
        if !(1..=MAX_K).contains(&k) {
            return Err(Error::Config(InputError::K.to_string()));
        }
        let queries = empty(self.inner.scope());
        let (commands, bad_left) =
            records(self, space, move |batch: &mut WatchCommands, id, at| {
                let extent = Point::new(f64::INFINITY, 0.0);
                let start = QueryRow { at, extent, k: k as u32, ..QueryRow::END };
                batch.ids.push(batch.arena.add(id));
                batch.queries.push(if at.exists() { start } else { QueryRow::END });
            });
        let (updates, bad_right) = records(right, space, |batch: &mut UpdateRows, id, at| {
            batch.rows.push(UpdateRow { id: batch.arena.add(id), time: EventTime::START, at });
        });
        let updates = updates.map(BatchSlice::from);
        let ticks = updates.clone().map(|_| WatchCommands::default());
        let watch_commands = commands.concat(ticks).map(|commands| commands.at(EventTime::END));
        let settings = DataflowSettings {
            space,
            topology: Topology::Gorder,
            standing: Some(StandingSettings { wants_distances: true, ..Default::default() }),
            balances_before_ticks: true,
            ..DataflowSettings::default()
        };
        let results = wire_nested(&settings, Sources { updates, queries, watch_commands });
        let changes = results.standing.expect("the settings ask for standing queries").changes;
        let neighbors = collection(changes, |row, arena| {
            let (left, right) = (arena.bytes(&row.query), arena.bytes(&row.id));
            (L::decode(left), R::decode(right), Distance::new(row.distance))
        });
        Ok(Joined { neighbors, errors: bad_left.concat(bad_right) })
    }
}
