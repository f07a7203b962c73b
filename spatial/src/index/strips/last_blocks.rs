//! Finding a search's blocks from those of the search before it.

use fearless_simd::Simd;

use crate::kernels::Separators;

/// Strips this far apart share an entry. A block of another strip costs only time.
const STRIPS: usize = 32;

/// The block at which the last search started, in each of the latest strips.
pub(super) struct LastBlocks {
    blocks: [u32; STRIPS],
    /// Where searches are far apart, trying the last block would only miss the cache once more.
    are_tried: bool,
}

impl LastBlocks {
    pub fn new(are_tried: bool) -> Self {
        Self { blocks: [0; STRIPS], are_tried }
    }

    /// [`Separators::covering`], for those of this strip.
    #[inline(always)]
    pub fn covering<S: Simd>(
        &mut self,
        simd: S,
        strip: usize,
        separators: &Separators,
        [from, to]: [f64; 2],
    ) -> (usize, usize) {
        let last = &mut self.blocks[strip % STRIPS];
        let blocks = if self.are_tried
            && let Some(blocks) = separators.covering_near(simd, [from, to], *last as usize)
        {
            blocks
        } else {
            separators.covering(simd, from, to)
        };
        *last = blocks.0 as u32;
        blocks
    }
}
