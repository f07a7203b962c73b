//! The two choices that make a topology: how space is divided, and how a query visits the parts.

mod directory;
mod query_state;
mod visit;

use std::rc::Rc;

use nearflow_model::StoredIndex;
use nearflow_spatial::LocalIndex;

pub use directory::{ClusterLoad, Directory, Home, NewDirectory};
pub use query_state::QueryState;
pub(crate) use query_state::circle;
pub use visit::{ReplyTo, Visit};

/// A topology, as the operators see it.
pub trait Plan {
    /// How many *families* of indexes each worker keeps side by side. Only `dknn-classic` has two:
    /// vertical strips and horizontal ones.
    fn families(&self) -> usize {
        1
    }

    /// An empty index for a family.
    fn index(&self, family: usize) -> Box<dyn LocalIndex>;

    /// The directory before there are any objects.
    fn directory(&self) -> Rc<dyn Directory>;

    /// Whether the directory lists every strip, and so must hear of every split and merge.
    /// Otherwise it hears only of changes in load.
    fn lists_strips(&self) -> bool {
        false
    }

    /// Whether Radius must have every index's buckets, as they are in the query's own epoch.
    fn needs_buckets(&self) -> bool {
        false
    }

    /// Whether it has one family, of points that each have one home, and every visit is to all of a
    /// worker's objects. Only then can an epoch hold many versions. Its indexes must offer
    /// [`list`](LocalIndex::list).
    fn is_plain(&self) -> bool {
        false
    }

    /// The store that holds the objects, in place of Entrance and the indexes.
    fn store(&self) -> Option<&dyn StoredIndex> {
        None
    }
}
