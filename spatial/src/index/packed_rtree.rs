//! A packed R-tree, which finds the standing queries whose regions hold a point.

use fearless_simd::{Simd, f64x8, prelude::*};
use prefetch_index::prefetch_index;

use crate::geometry::{Point, Rect};
use crate::kernels::{BLOCK, lanes};
use crate::with_simd;

const LOOK_AHEAD: usize = 4;

/// The rectangles of [`BLOCK`] children, a side to an array.
#[derive(Clone)]
#[repr(align(64))]
struct Node([[f64; BLOCK]; 4]);

impl Node {
    const EMPTY: Self = Self([
        [f64::INFINITY; BLOCK],
        [f64::INFINITY; BLOCK],
        [f64::NEG_INFINITY; BLOCK],
        [f64::NEG_INFINITY; BLOCK],
    ]);

    fn get(&self, lane: usize) -> Rect {
        Rect {
            min: Point::new(self.0[0][lane], self.0[1][lane]),
            max: Point::new(self.0[2][lane], self.0[3][lane]),
        }
    }

    fn set(&mut self, lane: usize, rect: Rect) {
        [self.0[0][lane], self.0[1][lane], self.0[2][lane], self.0[3][lane]] =
            [rect.min.x, rect.min.y, rect.max.x, rect.max.y];
    }

    #[inline(always)]
    fn holding<S: Simd>(&self, simd: S, at: Point) -> u16 {
        let mut mask = 0;
        for start in [0, 8] {
            let side = |side: usize| f64x8::from_slice(simd, &self.0[side][start..start + 8]);
            let holds = side(0).simd_le(at.x)
                & side(1).simd_le(at.y)
                & side(2).simd_ge(at.x)
                & side(3).simd_ge(at.y);
            mask |= holds.to_bitmask() << start;
        }
        mask as u16
    }

    #[inline(always)]
    fn prefetch(&self) {
        (0..4 * BLOCK).step_by(8).for_each(|slot| prefetch_index(self.0.as_flattened(), slot));
    }
}

/// Numbered rectangles, packed 16 to a node by sort-tile-recursive order.
///
/// A rectangle that changes keeps its slot, and the boxes above it grow. Everything is packed again
/// once searches have wasted about as much time as that takes.
#[derive(Default)]
pub struct PackedRTree {
    /// From the leaves up to the root.
    levels: Vec<Vec<Node>>,
    /// The number in each slot of the leaves, and the slot of each number.
    numbers: Vec<u32>,
    slots: Vec<u32>,
    /// Nodes read beyond the usual since the last sort, if anything has changed since.
    waste: Option<usize>,
}

impl PackedRTree {
    /// Holds `rects`, numbered from zero.
    pub fn new(rects: &[Rect]) -> Self {
        // An unbounded rectangle would spoil any leaf but the last.
        let centre = |number: u32, side: fn(Point) -> f64| {
            let centre = side(rects[number as usize].min) + side(rects[number as usize].max);
            if centre.is_finite() { centre } else { f64::INFINITY }
        };
        let mut keyed: Vec<(f64, u32)> =
            (0..rects.len() as u32).map(|number| (centre(number, |at| at.x), number)).collect();
        keyed.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        for column in
            keyed.chunks_mut((rects.len() * BLOCK).isqrt().next_multiple_of(BLOCK * BLOCK).max(1))
        {
            column.iter_mut().for_each(|item| item.0 = centre(item.1, |at| at.y));
            column.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        }
        let mut tree = Self { slots: vec![0; rects.len()], ..Self::default() };
        for (slot, (_, number)) in keyed.into_iter().enumerate() {
            tree.numbers.push(number);
            tree.slots[number as usize] = slot as u32;
            tree.put(slot, rects[number as usize]);
        }
        tree
    }

    /// Sets a rectangle. One that is empty is never found.
    pub fn set(&mut self, number: usize, rect: Rect) {
        for new in self.slots.len()..=number {
            self.slots.push(new as u32);
            self.numbers.push(new as u32);
            self.put(new, Rect::EMPTY);
        }
        self.put(self.slots[number] as usize, rect);
        self.waste.get_or_insert(0);
    }

    fn put(&mut self, mut slot: usize, rect: Rect) {
        for level in 0.. {
            if level == self.levels.len() {
                let mut root = Node::EMPTY;
                if let Some(old) = self.levels.last() {
                    root.set(
                        0,
                        (0..BLOCK).fold(Rect::EMPTY, |all, lane| all.union(old[0].get(lane))),
                    );
                }
                self.levels.push(vec![root]);
            }
            let nodes = &mut self.levels[level];
            if slot / BLOCK == nodes.len() {
                nodes.push(Node::EMPTY);
            }
            let node = &mut nodes[slot / BLOCK];
            let old = node.get(slot % BLOCK);
            let new = if level == 0 { rect } else { rect.union(old) };
            node.set(slot % BLOCK, new);
            // An empty rectangle grows nothing, but may be the first below a new node.
            if nodes.len() == 1 || level > 0 && new == old && !rect.is_empty() {
                return;
            }
            slot /= BLOCK;
        }
    }

    /// Calls `found` with the offset of each point, and the number of each rectangle that holds it.
    pub fn find_holding(&mut self, points: &[Point], mut found: impl FnMut(usize, usize)) {
        let (mut pairs, mut next) = (Vec::<(usize, usize)>::new(), Vec::new());
        // A level at a time for many points, so that their cache misses overlap.
        for start in (0..points.len()).step_by(64) {
            let run = start..points.len().min(start + 64);
            if self.waste.is_some_and(|waste| waste > 4 * self.numbers.len()) {
                let rect =
                    |&slot: &u32| self.levels[0][slot as usize / BLOCK].get(slot as usize % BLOCK);
                *self = Self::new(&self.slots.iter().map(rect).collect::<Vec<_>>());
            }
            let mut read = 0;
            pairs.extend(run.clone().map(|at| (at, 0)).filter(|_| !self.levels.is_empty()));
            for nodes in self.levels.iter().rev() {
                read += pairs.len();
                with_simd!(|simd| for (slot, &(at, node)) in pairs.iter().enumerate() {
                    pairs.get(slot + LOOK_AHEAD).inspect(|ahead| nodes[ahead.1].prefetch());
                    for lane in lanes(nodes[node].holding(simd, points[at])) {
                        next.push((at, node * BLOCK + lane));
                    }
                });
                pairs.clear();
                std::mem::swap(&mut pairs, &mut next);
            }
            let usual = 2 * self.levels.len() * run.len() + pairs.len();
            self.waste = self.waste.map(|waste| waste + read.saturating_sub(usual));
            pairs.drain(..).for_each(|(at, slot)| found(at, self.numbers[slot] as usize));
        }
    }
}
