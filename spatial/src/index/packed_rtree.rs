//! A packed R-tree, which finds the standing queries whose regions hold a point.

use fearless_simd::{Simd, f32x16, mask32x16, prelude::*, u32x16};
use prefetch_index::prefetch_index;

use crate::geometry::{Point, Rect};
use crate::kernels::BLOCK;
use crate::with_simd;

const LOOK_AHEAD: usize = 12;

/// A rectangle's least x and y and then its greatest, in 32 bits. Rounding keeps the order of
/// coordinates, so a rectangle still holds every point that it held.
type Sides = [f32; 4];

const NO_SIDES: Sides = [f32::INFINITY, f32::INFINITY, f32::NEG_INFINITY, f32::NEG_INFINITY];

fn union(a: Sides, b: Sides) -> Sides {
    [a[0].min(b[0]), a[1].min(b[1]), a[2].max(b[2]), a[3].max(b[3])]
}

/// The rectangles of [`BLOCK`] children, a side to an array.
#[derive(Clone)]
#[repr(align(64))]
struct Node([[f32; BLOCK]; 4]);

impl Node {
    fn empty() -> Self {
        Self(NO_SIDES.map(|side| [side; BLOCK]))
    }

    fn get(&self, lane: usize) -> Sides {
        self.0.each_ref().map(|side| side[lane])
    }

    fn set(&mut self, lane: usize, sides: Sides) {
        self.0.iter_mut().zip(sides).for_each(|(side, value)| side[lane] = value);
    }

    #[inline(always)]
    fn holding<S: Simd>(&self, simd: S, [x, y]: [f32; 2]) -> mask32x16<S> {
        let side = |side: usize| f32x16::from_slice(simd, &self.0[side]);
        side(0).simd_le(x) & side(1).simd_le(y) & side(2).simd_ge(x) & side(3).simd_ge(y)
    }

    #[inline(always)]
    fn prefetch(&self) {
        (0..4).for_each(|side| prefetch_index(&self.0[..], side));
    }
}

/// The nodes of one level that a search must read, each with the offset of its point.
#[derive(Default)]
struct NodeVisits {
    /// Both are longer than `len`.
    points: Vec<u32>,
    nodes: Vec<u32>,
    len: usize,
}

impl NodeVisits {
    /// Adds the children of `node` that hold a point. No branch depends on which those are.
    #[inline(always)]
    fn push<S: Simd>(&mut self, simd: S, point: u32, node: u32, holding: mask32x16<S>) {
        let room = self.len..self.len + BLOCK;
        if room.end > self.nodes.len() {
            self.grow(room.end);
        }
        let children = u32x16::from_fn(simd, |lane| lane as u32) + node * BLOCK as u32;
        children.compress(holding).store_slice(&mut self.nodes[room.clone()]);
        u32x16::splat(simd, point).store_slice(&mut self.points[room]);
        self.len += holding.to_bitmask().count_ones() as usize;
    }

    #[cold]
    fn grow(&mut self, len: usize) {
        self.points.resize(2 * len, 0);
        self.nodes.resize(2 * len, 0);
    }
}

/// Numbered rectangles, packed 16 to a node by sort-tile-recursive order.
///
/// A rectangle that changes keeps its slot, and the boxes above it grow.
#[derive(Default)]
pub struct PackedRTree {
    /// Coordinates are taken from here, so that 32 bits are spent where the rectangles are.
    origin: Point,
    /// From the leaves up to the root.
    levels: Vec<Vec<Node>>,
    /// The number in each slot of the leaves, and the slot of each number.
    numbers: Vec<u32>,
    slots: Vec<u32>,
    /// Nodes read beyond the usual since it was packed, if anything has changed since.
    waste: Option<usize>,
    /// For searches: at one level, and at the next.
    visits: [NodeVisits; 2],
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
        let middle = keyed.get(keyed.len() / 2).map(|item| rects[item.1 as usize].min);
        let origin = middle.filter(|at| (at.x + at.y).is_finite()).unwrap_or_default();
        let mut tree = Self { origin, slots: vec![0; rects.len()], ..Self::default() };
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

    /// Whether searches have wasted about as much time as packing a new tree would take.
    pub fn is_worth_packing(&self) -> bool {
        self.waste.is_some_and(|waste| waste > 8 * self.numbers.len())
    }

    #[inline(always)]
    fn rounded(&self, at: Point) -> [f32; 2] {
        [(at.x - self.origin.x) as f32, (at.y - self.origin.y) as f32]
    }

    fn put(&mut self, mut slot: usize, rect: Rect) {
        let ([west, south], [east, north]) = (self.rounded(rect.min), self.rounded(rect.max));
        let sides = [west, south, east, north];
        for level in 0.. {
            if level == self.levels.len() {
                let mut root = Node::empty();
                if let Some(old) = self.levels.last() {
                    root.set(0, (0..BLOCK).map(|lane| old[0].get(lane)).fold(NO_SIDES, union));
                }
                self.levels.push(vec![root]);
            }
            let nodes = &mut self.levels[level];
            if slot / BLOCK == nodes.len() {
                nodes.push(Node::empty());
            }
            let node = &mut nodes[slot / BLOCK];
            let old = node.get(slot % BLOCK);
            let new = if level == 0 { sides } else { union(sides, old) };
            node.set(slot % BLOCK, new);
            // An empty rectangle grows nothing, but may be the first below a new node.
            if nodes.len() == 1 || level > 0 && new == old && !rect.is_empty() {
                return;
            }
            slot /= BLOCK;
        }
    }

    /// Calls `found` with the offset of each point in turn, and the number of each rectangle that
    /// holds it, or nearly does. About a hundred points at a time suit it best.
    pub fn find_holding(&mut self, points: &[Point], mut found: impl FnMut(usize, usize)) {
        let points: Vec<_> = points.iter().map(|&at| self.rounded(at)).collect();
        let ([visits, next], mut read) = (&mut self.visits, 0);
        visits.len = if self.levels.is_empty() { 0 } else { points.len() };
        if visits.nodes.len() < visits.len {
            visits.grow(visits.len);
        }
        for (at, (point, node)) in
            visits.points.iter_mut().zip(&mut visits.nodes).enumerate().take(visits.len)
        {
            (*point, *node) = (at as u32, 0);
        }
        // A level at a time for all points, so that their cache misses overlap.
        for nodes in self.levels.iter().rev() {
            let (due, is_large) = (&visits.nodes[..visits.len], nodes.len() > BLOCK * BLOCK);
            (read, next.len) = (read + due.len(), 0);
            with_simd!(
                |simd| for (i, (&node, &at)) in due.iter().zip(&visits.points).enumerate() {
                    if is_large && let Some(&ahead) = due.get(i + LOOK_AHEAD) {
                        nodes[ahead as usize].prefetch();
                    }
                    next.push(
                        simd,
                        at,
                        node,
                        nodes[node as usize].holding(simd, points[at as usize]),
                    );
                }
            );
            std::mem::swap(visits, next);
        }
        let usual = 2 * self.levels.len() * points.len() + visits.len;
        self.waste = self.waste.map(|waste| waste + read.saturating_sub(usual));
        for (&at, &slot) in visits.points.iter().zip(&visits.nodes[..visits.len]) {
            found(at as usize, self.numbers[slot as usize] as usize);
        }
    }
}
