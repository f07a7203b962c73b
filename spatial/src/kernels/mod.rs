//! The inner loops that the indexes share, most of them in vector instructions.
//!
//! There are two ways to search [`Block`]s of objects. [`scan()`] measures every object and keeps
//! the best, and needs to know nothing beforehand. [`BatchSearch`] is several times faster, and
//! needs a [`Guess`] of the radius.

mod batch_search;
mod block;
mod candidates;
mod guess;
mod leaders;
mod prefetch;
mod radix_sort;
mod scan;
mod scratch;
mod separators;
mod simd;
mod slot_id;
mod sorting_network;
mod values;

pub(crate) use batch_search::{BatchSearch, GROUP};
pub(crate) use block::Block;
pub(crate) use guess::{Guess, wanted};
pub use prefetch::{prefetch_ends, prefetch_first};
pub(crate) use radix_sort::{KeyScale, MOST_KEY_BITS};
pub use radix_sort::{RadixSorter, entry, number};
pub use scan::{BLOCK, at_most, lanes};
pub(crate) use scan::{PointColumns, scan, scan_lanes};
pub use scratch::Scratch;
pub(crate) use separators::{RUN, Separators};
pub(crate) use slot_id::{NarrowId, SlotId};
pub use values::{BlockValues, ValueTest};
