//! Dividing points into leaves: the tree of cuts, the splitter that grows it, and the grid that
//! finds leaves without it.

mod hilbert_grid;
mod split;
mod tree;

pub(crate) use hilbert_grid::HilbertGrid;
pub(crate) use split::{PointSummary, Splitter, WeightedPoint};
pub(crate) use tree::{CutTree, Fork, Leaf, Link};
