//! Hiding some of an index's objects from a search, inside the vector kernel.

use fearless_simd::Simd;

use crate::search::Search;

/// Says which slots of a block a search may see. The hidden ones are dropped before ranking, so
/// the search still returns k objects.
pub(super) trait Mask {
    /// False lets the compiler remove all masking.
    const HIDES_ANY: bool = true;

    /// A bit for each slot of a strip's block that `search` sees.
    fn lanes<S: Simd>(&self, simd: S, strip: usize, block: usize, search: &Search) -> u16;

    /// Sets the same for each of a few blocks, from `first` on.
    #[inline(always)]
    fn lanes_of_run<'a, S: Simd>(
        &self,
        simd: S,
        (strip, first): (usize, usize),
        search: &Search,
        visible: impl Iterator<Item = &'a mut u16>,
    ) {
        for (block, visible) in (first..).zip(visible) {
            *visible = self.lanes(simd, strip, block, search);
        }
    }

    /// About how many objects the index holds for each one that `search` sees.
    fn held_per_visible(&self, search: &Search) -> f64;
}

/// Every search sees every object.
pub(super) struct Unmasked;

impl Mask for Unmasked {
    const HIDES_ANY: bool = false;

    #[inline(always)]
    fn lanes<S: Simd>(&self, _: S, _: usize, _: usize, _: &Search) -> u16 {
        u16::MAX
    }

    #[inline(always)]
    fn held_per_visible(&self, _: &Search) -> f64 {
        1.0
    }
}
