//! Dividing a point set into leaves that are stored as rows: the [`CutTree`] of cuts, the [`Splitter`]
//! that grows it, the [`HilbertGrid`] that finds leaves without it, and the bytes of a [`LeafRow`].

mod grid;
mod row;
mod split;
mod tree;

pub use grid::HilbertGrid;
pub use row::LeafRow;
pub use split::{PointSummary, Splitter, WeightedPoint};
pub use tree::{CutTree, Fork, Leaf, Link};
