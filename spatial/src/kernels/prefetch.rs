//! Fetching an item that may lie across cache lines.

use prefetch_index::prefetch_index;

/// Starts to load the first and the last byte of an item, if there is one at `index`.
#[inline(always)]
pub fn prefetch_ends<T>(items: &[T], index: usize) {
    prefetch_index(items, index);
    // The next item starts just after it.
    prefetch_index(items, index + 1);
}
