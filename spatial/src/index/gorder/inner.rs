//! The inner set of the tuned join: its objects in G-order, in blocks and sub-blocks.

use std::ops::Range;

use prefetch_index::prefetch_index;

use super::order::{GOrdered, GorderBlock};
use super::rotation::{RotatedBounds, Rotation};
use super::settings::GorderSettings;
use crate::geometry::{Rect, Space};
use crate::kernels::{BLOCK, Block, RadixSorter};
use crate::search::Object;
use crate::strings::StringArena;

#[derive(Clone)]
pub(super) struct SubBlock {
    pub bounds: RotatedBounds,
    /// Around the original coordinates, for boxes. If it is one point, the objects are in id order.
    pub rect: Rect,
    /// Its runs of [`BLOCK`] slots. Only the last has gaps, at its end.
    pub runs: Range<usize>,
}

pub(super) struct InnerBlock {
    pub bounds: RotatedBounds,
    pub sub_blocks: Vec<SubBlock>,
}

impl InnerBlock {
    pub fn of(sub_blocks: Vec<SubBlock>) -> Self {
        let bounds = sub_blocks.iter().fold(RotatedBounds::EMPTY, |all, one| all.union(one.bounds));
        Self { bounds, sub_blocks }
    }
}

pub(super) struct InnerSet {
    pub space: Space,
    pub settings: GorderSettings,
    pub rotation: Rotation,
    /// Patches leave some that no sub-block uses.
    pub runs: Vec<Block>,
    pub blocks: Vec<InnerBlock>,
    /// How many runs there were when it was sorted.
    pub sorted_runs: usize,
}

impl InnerSet {
    pub fn new(
        space: Space,
        settings: GorderSettings,
        objects: &[Object],
        arena: &StringArena,
        sorter: &mut RadixSorter,
    ) -> Self {
        let rotation = Rotation::new(space, objects.iter().map(|object| object.at));
        let items = objects.iter().map(|object| rotation.rotate(object.at)).zip(0..).collect();
        let GOrdered { items, sub_blocks, blocks } = GOrdered::new(items, settings, sorter);
        let sorted_runs = sub_blocks.iter().map(|block| block.members.len().div_ceil(BLOCK)).sum();
        let runs = Vec::with_capacity(sorted_runs);
        let mut inner = Self { space, settings, rotation, runs, blocks: Vec::new(), sorted_runs };
        let mut own: Vec<Object> = Vec::new();
        for block in blocks {
            let lay_out = |GorderBlock { bounds, members }: &GorderBlock| {
                let ahead = items[members.end..].iter().take(BLOCK);
                ahead.for_each(|item| prefetch_index(objects, item.1));
                own.clear();
                own.extend(items[members.clone()].iter().map(|item| objects[item.1]));
                inner.lay_out(&mut own, *bounds, 0..0, arena)
            };
            let sub_blocks = sub_blocks[block.members].iter().map(lay_out).collect();
            inner.blocks.push(InnerBlock { bounds: block.bounds, sub_blocks });
        }
        inner
    }

    /// Makes a sub-block of `objects`, in the `free` runs if those are enough.
    pub fn lay_out(
        &mut self,
        objects: &mut [Object],
        bounds: RotatedBounds,
        free: Range<usize>,
        arena: &StringArena,
    ) -> SubBlock {
        let rect = Rect::around(objects.iter().map(|object| object.at));
        if rect.min == rect.max {
            objects.sort_unstable_by(|a, b| arena.order(&a.id, &b.id));
        }
        let count = objects.len().div_ceil(BLOCK);
        let first = if count <= free.len() { free.start } else { self.runs.len() };
        for (i, run) in (first..).zip(objects.chunks(BLOCK)) {
            let mut slots = Block::EMPTY;
            run.iter().enumerate().for_each(|(lane, object)| slots.set(lane, object.id, object.at));
            match self.runs.get_mut(i) {
                Some(old) => *old = slots,
                None => self.runs.push(slots),
            }
        }
        SubBlock { bounds, rect, runs: first..first + count }
    }

    pub fn members(&self, sub_block: &SubBlock) -> impl Iterator<Item = Object> + use<'_> {
        let slots = self.runs[sub_block.runs.clone()]
            .iter()
            .flat_map(|run| (0..BLOCK).map(move |lane| run.object(lane)));
        slots.take_while(|object| object.at.exists())
    }

    pub fn objects(&self) -> impl Iterator<Item = Object> {
        let sub_blocks = self.blocks.iter().flat_map(|block| &block.sub_blocks);
        sub_blocks.flat_map(|sub_block| self.members(sub_block))
    }
}
