//! Where objects live, and which workers a query visits.

use std::fmt::Debug;
use std::rc::Rc;

use nearflow_model::QueryRow;
use nearflow_spatial::{FarCorner, Grid, Object, QueryMetric, RangeLoad, Rect, Slabs, StringArena};

use super::query_state::QueryState;
use super::visit::Visit;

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
    fn grid(&self) -> Option<Grid> {
        None
    }

    /// The vertical slabs, if each object's only home is the worker whose slab it is in.
    fn slabs(&self) -> Option<&Slabs> {
        None
    }

    /// The next worker on a request's way. By default, requests go straight to their targets.
    fn hop(&self, _from: usize, to: usize) -> usize {
        to
    }

    /// Appends a query's first visits, and returns the worker that should gather their replies.
    fn first(&self, query: &QueryRow, here: usize, visits: &mut Vec<Visit>) -> usize;

    /// Whether a circle's [`first`](Self::first) visit is only to the home of its centre, which gathers the replies
    /// itself, and answers by `ReplyTo::OUTPUT_IF_ENCLOSED`. Many can then be routed together.
    fn starts_at_home(&self) -> bool {
        false
    }

    /// For `ReplyTo::OUTPUT_IF_ENCLOSED`: whether only `here` holds objects within `distance`.
    fn encloses(&self, _here: usize, _metric: QueryMetric, _distance: f64) -> bool {
        false
    }

    /// A quick test that [`encloses`](Self::encloses) holds for a circle around every point of `centres`. It may
    /// say no when it does.
    fn encloses_all(&self, _here: usize, _centres: Rect, _distance: f64) -> bool {
        false
    }

    /// Appends the next visits, once all replies of a round have reached Radius. They must all
    /// reply to Radius, or all to Merge.
    fn next(&self, _state: &mut QueryState, _here: usize, _visits: &mut Vec<Visit>) {}

    /// A better directory for these loads, if there is one. Must be the same on every worker.
    fn revise(&self, _load: &ClusterLoad) -> Option<NewDirectory> {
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

/// Where the objects of every index are, by family and then by worker.
pub struct ClusterLoad(pub(crate) Vec<Vec<Vec<RangeLoad>>>);

impl ClusterLoad {
    /// Each worker's ranges in one family.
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
    /// The object with this number in its run lives in `family` of `worker`.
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
