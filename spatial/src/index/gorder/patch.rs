//! Changing an inner set in place.
//!
//! The changes are sorted into G-order and joined with the blocks, as an outer set is. Each sub-block
//! that one falls in is then laid out afresh, and is divided if it has grown too large.

use super::inner::{InnerBlock, InnerSet, SubBlock};
use super::order::{GOrdered, GorderBlock, bounds};
use super::rotation::RotatedBounds;
use super::settings::GorderSettings;
use crate::geometry::Rect;
use crate::kernels::RadixSorter;
use crate::search::Object;
use crate::strings::StringArena;

/// A change that concerns a sub-block. Those that leave are numbered before those that arrive.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Edit {
    block: usize,
    sub_block: usize,
    change: usize,
}

/// The one of `numbers` whose bounds are nearest to `to`.
fn nearest(
    numbers: impl Iterator<Item = usize>,
    bounds: impl Fn(usize) -> RotatedBounds,
    to: &RotatedBounds,
) -> Option<usize> {
    // The bits of a float that is not negative rise with its value.
    numbers.min_by_key(|&number| bounds(number).min_dist(to).to_bits())
}

impl InnerSet {
    /// Whether patches have left it so loose that it should be sorted again.
    pub fn is_worn(&self) -> bool {
        self.runs.len() > 3 * self.sorted_runs
    }

    /// Takes objects out and puts others in. The set must not be empty.
    pub fn patch(
        &mut self,
        leaving: &[Object],
        arriving: &[Object],
        arena: &StringArena,
        sorter: &mut RadixSorter,
    ) {
        let edits = self.locate(leaving, arriving, sorter);
        let (mut leavers, mut members) = (Vec::new(), Vec::new());
        // From the last, so that the numbers of those before stay as they are.
        for of_block in edits.chunk_by(|a, b| a.block == b.block).rev() {
            let block = of_block[0].block;
            let mut sub_blocks = std::mem::take(&mut self.blocks[block].sub_blocks);
            for own in of_block.chunk_by(|a, b| a.sub_block == b.sub_block).rev() {
                let (out, into) =
                    own.split_at(own.partition_point(|edit| edit.change < leaving.len()));
                leavers.clear();
                leavers.extend(out.iter().map(|edit| leaving[edit.change].id));
                leavers.sort_unstable_by(|a, b| arena.order(a, b));
                let stays = |object: &Object| {
                    leavers.binary_search_by(|id| arena.order(id, &object.id)).is_err()
                };
                let i = own[0].sub_block;
                members.clear();
                members.extend(self.members(&sub_blocks[i]).filter(stays));
                members.extend(into.iter().map(|edit| arriving[edit.change - leaving.len()]));
                let parts = self.lay_out_again(&sub_blocks[i], &mut members, arena, sorter);
                sub_blocks.splice(i..=i, parts);
            }
            let size = self.settings.sub_blocks_per_block();
            if (1..=2 * size).contains(&sub_blocks.len()) {
                self.blocks[block] = InnerBlock::of(sub_blocks);
            } else {
                let parts = sub_blocks.chunks(size).map(|part| InnerBlock::of(part.to_vec()));
                self.blocks.splice(block..=block, parts);
            }
        }
    }

    /// In order: each sub-block that may hold one that leaves, and the nearest to each that arrives.
    fn locate(
        &self,
        leaving: &[Object],
        arriving: &[Object],
        sorter: &mut RadixSorter,
    ) -> Vec<Edit> {
        let rotated = leaving.iter().chain(arriving).map(|object| self.rotation.rotate(object.at));
        let outer = GOrdered::new(rotated.zip(0..).collect(), self.settings, sorter);
        let (all, block_bounds) = (0..self.blocks.len(), |block: usize| self.blocks[block].bounds);
        let mut edits = Vec::with_capacity(outer.items.len());
        for outer_block in &outer.blocks {
            let touching = all.clone().filter(|&i| block_bounds(i).touches(&outer_block.bounds));
            let touching = Vec::from_iter(touching);
            for GorderBlock { bounds, members } in &outer.sub_blocks[outer_block.members.clone()] {
                let mut near = touching.clone();
                near.retain(|&i| block_bounds(i).touches(bounds));
                if near.is_empty() {
                    near.extend(nearest(all.clone(), block_bounds, bounds));
                }
                for &(point, change) in &outer.items[members.clone()] {
                    let point = RotatedBounds::at(point);
                    if let Some(leaver) = leaving.get(change) {
                        for &block in near.iter().filter(|&&i| block_bounds(i).touches(&point)) {
                            let own = self.blocks[block].sub_blocks.iter().zip(0..);
                            let holding =
                                own.filter(|own| own.0.rect.touches(&Rect::at(leaver.at)));
                            edits.extend(holding.map(|(_, sub_block)| Edit {
                                block,
                                sub_block,
                                change,
                            }));
                        }
                    } else if let Some(block) = nearest(near.iter().copied(), block_bounds, &point)
                    {
                        let own = &self.blocks[block].sub_blocks;
                        let sub_block = nearest(0..own.len(), |i| own[i].bounds, &point);
                        edits.extend(sub_block.map(|sub_block| Edit { block, sub_block, change }));
                    }
                }
            }
        }
        edits.sort_unstable();
        edits
    }

    /// The sub-blocks that take the place of one which now has these `members`.
    fn lay_out_again(
        &mut self,
        old: &SubBlock,
        members: &mut [Object],
        arena: &StringArena,
        sorter: &mut RadixSorter,
    ) -> Vec<SubBlock> {
        let items: Vec<_> =
            members.iter().map(|object| self.rotation.rotate(object.at)).zip(0..).collect();
        let (size, mut free) = (self.settings.sub_block_points(), old.runs.clone());
        if (1..=size).contains(&members.len()) {
            return vec![self.lay_out(members, bounds(&items), free, arena)];
        }
        let sub_block = Some(members.len().div_ceil(2).clamp(1, size));
        let settings = GorderSettings { sub_block, ..GorderSettings::default() };
        let GOrdered { items, sub_blocks, .. } = GOrdered::new(items, settings, sorter);
        let lay_out = |part: GorderBlock| {
            let mut own: Vec<_> = items[part.members].iter().map(|item| members[item.1]).collect();
            self.lay_out(&mut own, part.bounds, std::mem::take(&mut free), arena)
        };
        sub_blocks.into_iter().map(lay_out).collect()
    }
}
