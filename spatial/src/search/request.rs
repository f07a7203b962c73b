//! What a local index is asked.

use std::fmt::Debug;

use prefetch_index::prefetch_index;

use crate::geometry::Shape;
use crate::partition::Reach;

/// The k of a search that wants everything in its shape.
pub const UNLIMITED: u32 = u32::MAX;

/// The objects of an index that a search looks at.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SearchScope {
    /// All of them.
    All,
    /// Those of the strip with this number in the [`loads`](crate::LocalIndex::loads).
    Strip(u32),
    /// Those of the cells within the second reach and not the first.
    Cells(Reach, Reach),
    /// Those of one bucket. The result also has the first object beyond the radius.
    Bucket {
        /// The number of the bucket's quad.
        quad: u32,
        /// Objects nearer than this are left out.
        least: f64,
    },
}

/// One search of a local index.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct Search {
    /// Where to look.
    pub shape: Shape,
    /// The most hits wanted; at least 1.
    pub k: u32,
    /// Which of the caller's [`Hits`](crate::Hits) receives the result.
    pub buffer: u32,
    /// The version of its epoch that it is about. Only a [`Delta`](crate::Delta) has several.
    pub version: u16,
    /// Whether the hits' positions are wanted.
    pub wants_positions: bool,
    /// In a search with a [`SlotFilter`](crate::SlotFilter), the number of its condition.
    pub filter: u32,
    /// Which of the objects to look at.
    pub scope: SearchScope,
}

impl Search {
    /// Starts to load all but the scope.
    #[inline(always)]
    pub(crate) fn prefetch(&self) {
        prefetch_index(std::slice::from_ref(&self.shape), 0);
        prefetch_index(std::slice::from_ref(&self.wants_positions), 0);
    }
}
