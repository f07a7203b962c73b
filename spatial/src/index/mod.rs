//! The indexes. Each [`LocalIndex`] holds the objects of one worker.
//!
//! | Index | Used by |
//! |---|---|
//! | [`OrderedStrips`], with a [`Delta`] | `dknn` |
//! | [`ClassicStrips`] | `dknn-classic` |
//! | [`GorderIndex`] | `gorder` |
//! | [`CellIndex`] | `vihco-*`, `grid`, `replicated` |
//! | [`LinearScan`] | `scan` |
//! | [`ShortList`] | `dknn` and `gorder`, for a kind that few objects have |
//! | [`SharedPrefix`], around another | The same, for a kind that starts the id of each of its objects |
//!
//! The [`PackedRTree`] is of another sort: it holds the standing queries, and is searched by moves.

mod cells;
mod extended;
mod gorder;
mod linear_scan;
mod local_index;
mod packed_rtree;
mod shared_prefix;
mod short_list;
mod strips;

pub use cells::CellIndex;
pub use gorder::{GorderIndex, GorderSettings};
pub use linear_scan::LinearScan;
pub use local_index::{LocalIndex, PiecewiseSearch, SlotFilter, SplitsAndMerges, ValuedIndex};
pub use packed_rtree::PackedRTree;
pub use shared_prefix::SharedPrefix;
pub use short_list::ShortList;
pub use strips::{ClassicStrips, Delta, Occupancy, OrderedStrips, Validity};
