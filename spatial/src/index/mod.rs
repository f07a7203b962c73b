//! XXX

mod cells;
mod extended;
mod gorder;
mod linear_scan;
mod local_index;
mod packed_rtree;
mod strips;

pub use cells::CellIndex;
pub use gorder::{GorderIndex, GorderSettings};
pub use linear_scan::LinearScan;
pub use local_index::{LocalIndex, SplitsAndMerges};
pub use packed_rtree::PackedRTree;
pub use strips::{ClassicStrips, Delta, Occupancy, OrderedStrips, Validity};
