//! Laying an ordered strip out afresh, with even gaps.

use super::list::Strip;
use super::ordered::{FILL, OrderedStrip};
use crate::geometry::{Axis, AxisKey, Point, Rect};
use crate::kernels::{BLOCK, KeyScale, Scratch, SlotId, entry, number};
use crate::search::Object;
use crate::strings::{InlineStr, StringArena};

/// A strip turns once it is this many times longer across its axis than along it.
const TURN_RATIO: f64 = 2.0;

impl<I: SlotId> OrderedStrip<I> {
    /// The blocks for this many objects, and for a few insertions to wait in.
    pub(super) fn blocks_for(objects: usize) -> usize {
        objects.div_ceil(FILL) + objects / (32 * BLOCK)
    }

    pub(super) fn rebuild(
        &mut self,
        arena: &StringArena,
        Scratch { objects, values, sorter, .. }: &mut Scratch,
    ) {
        objects.clear();
        values.clear();
        self.copy_held(objects);
        self.copy_values(values);
        if self.is_askew(objects) {
            self.axis = if self.axis == Axis::X { Axis::Y } else { Axis::X };
        }
        self.bounds = bounds(objects);
        let major = |at: Point| at.key(self.axis).major;
        // Enough bits that few objects share a key, and no more, as each pass counts 2^(bits/2).
        let bits = (objects.len().max(1).ilog2() + 6).min(22);
        let scale = KeyScale::new(major(self.bounds.min), major(self.bounds.max), bits);
        let keys = objects.iter().map(|object| scale.key(major(object.at)));
        let entries = sorter.sort(keys.enumerate().map(|(i, key)| entry(key, i)), bits);
        self.sort_at_edges(entries, objects, arena);
        self.lay_out(entries, objects);
        let width = self.values.width();
        for (rank, &entry) in entries.iter().enumerate().take_while(|_| width > 0) {
            self.values.set((rank / FILL, rank % FILL), &values[number(entry) * width..][..width]);
        }
    }

    /// Compares the middle halves of a sample, which a few outliers do not sway.
    fn is_askew(&self, objects: &[Object]) -> bool {
        let spread = |side: fn(AxisKey) -> f64| {
            let value = |n: usize| side(objects[n * objects.len() / 16].at.key(self.axis));
            let mut sample: [f64; 16] = std::array::from_fn(value);
            sample.sort_unstable_by(f64::total_cmp);
            sample[11] - sample[4]
        };
        objects.len() > BLOCK && spread(|key| key.minor) > TURN_RATIO * spread(|key| key.major)
    }

    /// Sorts in full only the runs of equal keys that a block starts in.
    fn sort_at_edges(&self, entries: &mut [u64], objects: &[Object], arena: &StringArena) {
        let mut end = 0;
        for edge in (0..entries.len()).step_by(FILL) {
            if edge >= end {
                let key = entries[edge] >> 32;
                let is_tied = |entry: &&u64| **entry >> 32 == key;
                let start = edge - entries[..edge].iter().rev().take_while(is_tied).count();
                end = edge + entries[edge..].iter().take_while(is_tied).count();
                entries[start..end].sort_unstable_by(|&a, &b| {
                    self.order(&objects[number(a)], &objects[number(b)], arena)
                });
            }
        }
    }

    fn lay_out(&mut self, entries: &[u64], objects: &[Object]) {
        let (blocks, roomy) = (objects.len().div_ceil(FILL), Self::blocks_for(objects.len()));
        if !(blocks..=roomy + roomy / 4 + 1).contains(&self.storage.len()) {
            self.resize_storage(roomy);
        }
        self.firsts.clear();
        self.firsts.reserve_exact(blocks);
        self.firsts.shrink_to(roomy + roomy / 4);
        for (entries, block) in entries.chunks(FILL).zip(&mut self.storage) {
            for (lane, &entry) in entries.iter().enumerate() {
                block.set(lane, objects[number(entry)].id, objects[number(entry)].at);
            }
            (entries.len()..BLOCK)
                .for_each(|lane| block.set(lane, InlineStr::NONE, Point::NOWHERE));
            self.firsts.push(objects[number(entries[0])]);
        }
        self.separators.fill(self.firsts.iter().map(|first| first.at.key(self.axis).major));
        (self.waiting, self.insertions) = (0, 0);
    }
}

/// Four rectangles grow side by side, or each step would wait for the last.
fn bounds(objects: &[Object]) -> Rect {
    let (fours, rest) = objects.as_chunks::<4>();
    let grow = |all: [Rect; 4], four: &[Object; 4]| {
        std::array::from_fn(|n| all[n].union(Rect::at(four[n].at)))
    };
    let parts = fours.iter().fold([Rect::EMPTY; 4], grow);
    parts.into_iter().fold(Rect::around(rest.iter().map(|object| object.at)), Rect::union)
}
