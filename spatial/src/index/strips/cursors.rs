//! Finding a search's blocks from those of the search before it.

use fearless_simd::Simd;

use crate::kernels::Separators;

/// Strips this far apart share a cursor. That of another strip costs only time.
const CURSORS: usize = 32;

/// The block at which the last search started, in each of the latest strips.
pub(super) struct Cursors {
    blocks: [u32; CURSORS],
    /// Where searches are far apart, trying a cursor would only miss the cache once more.
    are_tried: bool,
}

impl Cursors {
    pub fn new(are_tried: bool) -> Self {
        Self { blocks: [0; CURSORS], are_tried }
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
        let cursor = &mut self.blocks[strip % CURSORS];
        let blocks = if self.are_tried
            && let Some(blocks) = separators.covering_near(simd, [from, to], *cursor as usize)
        {
            blocks
        } else {
            separators.covering(simd, from, to)
        };
        *cursor = blocks.0 as u32;
        blocks
    }
}
