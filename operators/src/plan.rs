//! The two choices that make a topology: how space is divided, and how a query visits the parts.

use std::fmt::Debug;
use std::rc::Rc;

use bytemuck::{Pod, Zeroable};
use nearflow_model::{QueryRow, StoredIndex};
use nearflow_spatial::{
    FarCorner, GridFrame, HistogramBucket, Hit, Hits, LocalIndex, Object, QueryMetric, RangeLoad,
    Rect, SearchScope, Shape, Space, StringArena,
};

/// A topology, as the operators see it.
pub trait Plan {
    /// How many indexes each worker keeps side by side, such as two families of strips.
    fn families(&self) -> usize {
        1
    }

    /// An empty index for a shelf.
    fn index(&self, family: usize) -> Box<dyn LocalIndex>;

    /// The directory before there are any objects.
    fn directory(&self) -> Rc<dyn Directory>;

    /// Whether the directory lists every part, and so must hear of every split and merge.
    /// Otherwise it hears only of changes in load.
    fn lists_strips(&self) -> bool {
        false
    }

    /// Whether Radius must have every index's buckets, as they are in the query's own epoch.
    fn needs_buckets(&self) -> bool {
        false
    }

    /// Whether an epoch can hold many versions. Then the plan has one shelf, of points, and every
    /// visit is to all of a worker's objects.
    fn takes_versions(&self) -> bool {
        false
    }

    /// The store that holds the objects, in place of Entrance and the indexes.
    fn store(&self) -> Option<&dyn StoredIndex> {
        None
    }
}

/// Where objects live, and where a query goes. Every worker has an equal copy.
///
/// `here` is the worker that asks, and must not affect where an object lives.
pub trait Directory {
    /// Appends the homes of the objects.
    fn homes(&self, objects: &[Object], arena: &StringArena, homes: &mut Vec<Home>);

    /// [`homes`](Self::homes), for objects that may be rectangles.
    fn homes_extended(
        &self,
        objects: &[Object],
        _corners: &[FarCorner],
        arena: &StringArena,
        homes: &mut Vec<Home>,
    ) {
        self.homes(objects, arena, homes);
    }

    /// The grid that the indexes must use, if they are of cells. A change of it moves objects.
    fn frame(&self) -> Option<GridFrame> {
        None
    }

    /// All that a worker can hold, if its parts are vertical strips.
    fn slab(&self, _worker: usize) -> Option<Rect> {
        None
    }

    /// The next worker on a probe's way. By default, probes go straight to their targets.
    fn hop(&self, _from: usize, to: usize) -> usize {
        to
    }

    /// Appends a query's first visits, and returns the worker that should gather their replies.
    fn first(&self, query: &QueryRow, here: usize, visits: &mut Vec<Visit>) -> usize;

    /// For [`ReplyTo::OUTPUT_IF_ENCLOSED`]: whether only `here` holds objects within `distance`.
    fn encloses(&self, _here: usize, _gauge: QueryMetric, _distance: f64) -> bool {
        false
    }

    /// Appends the next visits, once all replies of a round have reached Radius. They must all
    /// reply to Radius, or all to Merge.
    fn next(&self, _inquiry: &mut QueryState, _here: usize, _visits: &mut Vec<Visit>) {}

    /// A better directory for this census, if there is one. Must be the same on every worker.
    fn revise(&self, _census: &ClusterLoad) -> Option<NewDirectory> {
        None
    }
}

/// A new directory.
pub struct NewDirectory {
    /// The directory.
    pub directory: Rc<dyn Directory>,
    /// Whether any object has another home under it.
    pub moves_objects: bool,
}

/// The parts of every index, by shelf and then by worker.
pub struct ClusterLoad(pub(crate) Vec<Vec<Vec<RangeLoad>>>);

impl ClusterLoad {
    /// Each worker's parts on a shelf.
    pub fn family(&self, family: usize) -> Vec<&[RangeLoad]> {
        self.0[family].iter().map(Vec::as_slice).collect()
    }
}

/// One of the indexes that hold an object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Home {
    pub(crate) family: u16,
    pub(crate) object: u32,
    pub(crate) worker: u16,
}

impl Home {
    /// The object with this place in its run lives on `family` of `worker`.
    #[inline]
    pub fn new(object: usize, worker: usize, family: usize) -> Self {
        Self { object: object as u32, worker: worker as u16, family: family as u16 }
    }

    /// One home for each of `objects`.
    #[inline]
    pub fn each(
        objects: &[Object],
        family: usize,
        worker: impl Fn(&Object) -> usize,
    ) -> impl Iterator<Item = Self> {
        objects.iter().enumerate().map(move |(i, object)| Self::new(i, worker(object), family))
    }
}

/// Where a visit's hits go.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub struct ReplyTo(u8);

impl ReplyTo {
    /// They are the whole answer.
    pub const OUTPUT: Self = Self(0);
    /// They are the whole answer if the directory [`encloses`](Directory::encloses) them.
    /// Otherwise they go to Radius.
    pub const OUTPUT_IF_ENCLOSED: Self = Self(1);
    /// They help to choose the next visits.
    pub const RADIUS: Self = Self(2);
    /// They are a share of the answer.
    pub const MERGE: Self = Self(3);
}

/// A search of one index on a query's behalf.
#[derive(Clone, Copy, Debug)]
pub struct Visit {
    /// The worker.
    pub worker: usize,
    /// The shelf on it.
    pub family: u8,
    /// Which of its objects to look at.
    pub scope: SearchScope,
    /// How many hits to return.
    pub wanted: u32,
    /// A radius in place of a circular query's own.
    pub radius: Option<f64>,
    /// Where the hits go.
    pub reply: ReplyTo,
}

impl Visit {
    /// The whole of `query`, put to the first shelf of `worker`.
    #[inline]
    pub fn new(worker: usize, query: &QueryRow, reply: ReplyTo) -> Self {
        Self { worker, family: 0, scope: SearchScope::All, wanted: query.k, radius: None, reply }
    }

    /// Appends a last round that asks each of `workers`.
    pub fn all(workers: impl Iterator<Item = usize>, query: &QueryRow, visits: &mut Vec<Self>) {
        visits.extend(workers.map(|worker| Self::new(worker, query, ReplyTo::MERGE)));
        if let [only] = visits.as_mut_slice() {
            only.reply = ReplyTo::OUTPUT;
        }
    }
}

/// What Radius knows of a query.
pub struct QueryState {
    /// The query.
    pub query: QueryRow,
    /// The best distinct objects so far, at most k.
    pub best: Hits,
    /// The rounds so far.
    pub rounds: u64,
    /// What the last round looked at.
    pub scope: SearchScope,
    /// Every worker's buckets, if the plan needs them.
    pub buckets: Rc<Vec<HistogramBucket>>,
    /// The buckets that were asked, by their places, each with the distance of its next object.
    pub opened: Vec<(usize, f64)>,
    /// The distance of the object that the last bucket asked has beyond those that it returned.
    pub map_object: Option<f64>,
}

impl QueryState {
    /// `best` lends its memory.
    pub(crate) fn new(query: QueryRow, buckets: &Rc<Vec<HistogramBucket>>, mut best: Hits) -> Self {
        best.clear();
        let buckets = Rc::clone(buckets);
        Self {
            query,
            best,
            rounds: 1,
            scope: SearchScope::All,
            buckets,
            opened: Vec::new(),
            map_object: None,
        }
    }

    /// The query's gauge, and a distance within which the whole answer lies.
    pub fn circle(&self, space: Space) -> (QueryMetric, f64) {
        circle(space, self.query.shape(), self.query.k, &self.best.rows)
    }
}

/// The gauge of a query that has found `hits`, and a distance within which its answer lies.
#[inline]
pub(crate) fn circle(space: Space, shape: Shape, k: u32, hits: &[Hit]) -> (QueryMetric, f64) {
    let (metric, radius) = QueryMetric::of(space, shape);
    (metric, hits.get(k as usize - 1).map_or(radius, |last| last.distance))
}
