//! Memory that searches reuse.

use super::candidates::BoxedCandidates;
use super::radix_sort::RadixSorter;
use crate::search::{Object, TopK};

/// Buffers that the indexes of one worker share, so that neither a search nor a small index
/// allocates.
#[derive(Default)]
pub struct Scratch {
    /// The pairs of an outer point and an inner sub-block that Gorder joins have read.
    pub blocks_joined: u64,
    /// The pairs that they have pruned.
    pub blocks_pruned: u64,
    /// The cells that searches have read.
    pub cells_read: u64,
    /// For sorting searches or objects by place.
    pub sorter: RadixSorter,
    pub(crate) best: TopK,
    pub(crate) candidates: BoxedCandidates,
    pub(crate) objects: Vec<Object>,
}
