//! XXX

mod batch_search;
mod block;
mod candidates;
mod radix_sort;
mod scan;
mod separators;
mod sorting_network;

pub(crate) use batch_search::{BatchSearch, GROUP, Guess, wanted};
pub(crate) use block::Block;
pub(crate) use candidates::Candidates;
pub(crate) use radix_sort::{KeyScale, RadixSorter, entry, number};
pub use scan::{BLOCK, at_most, lanes};
pub(crate) use scan::{PointColumns, scan, scan_lanes};
pub(crate) use separators::Separators;
