//! Fetching items that may lie across cache lines.

use bytemuck::Pod;
use prefetch_index::prefetch_index;

const LINE_BYTES: usize = 64;

/// Starts to load both ends of the item at `index`, which need not exist.
#[inline(always)]
pub fn prefetch_ends<T>(items: &[T], index: usize) {
    prefetch_index(items, index);
    // The next item starts just after it.
    prefetch_index(items, index + 1);
}

/// Starts to load every line of the first `most` items.
#[inline(always)]
pub fn prefetch_first<T: Pod>(items: &[T], most: usize) {
    let bytes: &[u8] = bytemuck::cast_slice(&items[..most.min(items.len())]);
    (0..bytes.len()).step_by(LINE_BYTES).for_each(|offset| prefetch_index(bytes, offset));
    // Unless they start at the start of a line, the steps may stop one short.
    prefetch_index(bytes, bytes.len().saturating_sub(1));
}
