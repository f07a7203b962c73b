//! The sizes of Gorder's grid and blocks.

use std::fmt::Debug;

/// The grid, and the two tiers of block size.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct GorderSettings {
    /// Grid segments along the longest axis. By default a cell holds about one sub-block.
    pub segments: Option<usize>,
    /// Points in a block; 512 by default.
    pub block: Option<usize>,
    /// Points in a sub-block; 16 by default.
    pub sub_block: Option<usize>,
}

impl GorderSettings {
    pub(super) fn block_points(self) -> usize {
        self.block.unwrap_or(512)
    }

    pub(super) fn sub_block_points(self) -> usize {
        self.sub_block.unwrap_or(16)
    }

    pub(super) fn sub_blocks_per_block(self) -> usize {
        (self.block_points() / self.sub_block_points()).max(1)
    }
}
