//! The values that a strip keeps beside each slot, for filters to test.

use prefetch_index::prefetch_index;

use crate::kernels::{BLOCK, BlockValues};

/// A block's number and a lane.
pub(super) type SlotAddress = (usize, usize);

/// It has `width` columns. Most indexes have none, and then every method does nothing.
#[derive(Clone, Default)]
pub(super) struct SlotValues {
    width: usize,
    /// By block, then column.
    columns: Vec<BlockValues>,
}

impl SlotValues {
    #[inline(always)]
    pub fn width(&self) -> usize {
        self.width
    }

    #[inline(always)]
    pub fn of_block(&self, block: usize) -> &[BlockValues] {
        &self.columns[block * self.width..][..self.width]
    }

    #[inline(always)]
    fn of_block_mut(&mut self, block: usize) -> &mut [BlockValues] {
        &mut self.columns[block * self.width..][..self.width]
    }

    #[inline(always)]
    pub fn get(&self, (block, lane): SlotAddress) -> impl Iterator<Item = u64> {
        self.of_block(block).iter().map(move |column| column.0[lane % BLOCK])
    }

    #[inline(always)]
    pub fn set(&mut self, (block, lane): SlotAddress, values: &[u64]) {
        for (column, &value) in self.of_block_mut(block).iter_mut().zip(values) {
            column.0[lane % BLOCK] = value;
        }
    }

    /// Gives a slot the values of one in `other`.
    #[inline(always)]
    pub fn copy(&mut self, (block, lane): SlotAddress, other: &Self, from: SlotAddress) {
        for (column, value) in self.of_block_mut(block).iter_mut().zip(other.get(from)) {
            column.0[lane % BLOCK] = value;
        }
    }

    #[inline(always)]
    pub fn swap(&mut self, a: SlotAddress, b: SlotAddress) {
        for column in 0..self.width {
            let [one, other] = [a, b].map(|slot| slot.0 * self.width + column);
            let (first, second) =
                (self.columns[one].0[a.1 % BLOCK], self.columns[other].0[b.1 % BLOCK]);
            (self.columns[one].0[a.1 % BLOCK], self.columns[other].0[b.1 % BLOCK]) =
                (second, first);
        }
    }

    #[inline(always)]
    pub fn prefetch_block(&self, block: usize) {
        (0..self.width).for_each(|column| self.prefetch_column(block, column));
    }

    /// Starts to load one column of a block, if there is such a block.
    #[inline(always)]
    pub fn prefetch_column(&self, block: usize, column: usize) {
        let (words, start) =
            (bytemuck::cast_slice::<_, u64>(&self.columns), (block * self.width + column) * BLOCK);
        prefetch_index(words, start);
        prefetch_index(words, start + BLOCK / 2);
    }

    /// Makes room for exactly this many blocks.
    pub fn resize(&mut self, blocks: usize) {
        self.columns.reserve_exact((blocks * self.width).saturating_sub(self.columns.len()));
        self.columns.resize(blocks * self.width, BlockValues::default());
        self.columns.shrink_to_fit();
    }

    /// Adds columns of zeros to this many blocks, until there are `width`.
    pub fn widen(&mut self, blocks: usize, width: usize) {
        let old = std::mem::replace(self, Self { width, columns: Vec::new() });
        self.resize(blocks);
        for block in 0..blocks {
            self.of_block_mut(block)[..old.width].copy_from_slice(old.of_block(block));
        }
    }

    /// Those of gaps too.
    pub fn all_mut(&mut self) -> impl Iterator<Item = &mut u64> {
        self.columns.iter_mut().flat_map(|column| &mut column.0)
    }
}
