//! Fetching an item that may lie across cache lines.

use prefetch_index::prefetch_index;

/// Starts to load both ends of the item at `index`, which need not exist.
#[inline(always)]
pub fn prefetch_ends<T>(items: &[T], index: usize) {
    prefetch_index(items, index);
    // The next item starts just after it.
    prefetch_index(items, index + 1);
}
