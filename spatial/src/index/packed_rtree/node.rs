//! The R-tree's nodes, laid out for vector instructions.

use fearless_simd::{Simd, f32x16, mask32x16, prelude::*, u32x16};
use prefetch_index::prefetch_index;

use crate::kernels::BLOCK;

/// A rectangle's least x and y and then its greatest, in 32 bits. Rounding keeps the order of
/// coordinates, so a rectangle still holds every point that it held.
pub(super) type Sides = [f32; 4];

pub(super) const NO_SIDES: Sides =
    [f32::INFINITY, f32::INFINITY, f32::NEG_INFINITY, f32::NEG_INFINITY];

#[inline]
pub(super) fn union(a: Sides, b: Sides) -> Sides {
    let pick = |side: usize| if (a[side] < b[side]) == (side < 2) { a[side] } else { b[side] };
    std::array::from_fn(pick)
}

/// The rectangles of [`BLOCK`] children, a side to an array.
#[derive(Clone)]
#[repr(align(64))]
pub(super) struct Node([[f32; BLOCK]; 4]);

impl Node {
    pub fn empty() -> Self {
        Self(NO_SIDES.map(|side| [side; BLOCK]))
    }

    pub fn get(&self, lane: usize) -> Sides {
        self.0.each_ref().map(|side| side[lane])
    }

    pub fn set(&mut self, lane: usize, sides: Sides) {
        self.0.iter_mut().zip(sides).for_each(|(side, value)| side[lane] = value);
    }

    /// Around all its children.
    pub fn bounds(&self) -> Sides {
        (0..BLOCK).map(|lane| self.get(lane)).fold(NO_SIDES, union)
    }

    #[inline(always)]
    pub fn holding<S: Simd>(&self, simd: S, [x, y]: [f32; 2]) -> mask32x16<S> {
        let side = |side: usize| f32x16::from_slice(simd, &self.0[side]);
        side(0).simd_le(x) & side(1).simd_le(y) & side(2).simd_ge(x) & side(3).simd_ge(y)
    }

    #[inline(always)]
    pub fn prefetch(&self) {
        (0..4).for_each(|side| prefetch_index(&self.0[..], side));
    }
}

/// The nodes of one level that a search must read, each with the offset of its point.
#[derive(Default)]
pub(super) struct NodeVisits {
    /// Both are longer than `len`.
    pub points: Vec<u32>,
    pub nodes: Vec<u32>,
    pub len: usize,
}

impl NodeVisits {
    /// Adds the children of `node` that hold a point. No branch depends on which those are.
    #[inline(always)]
    pub fn push<S: Simd>(&mut self, simd: S, point: u32, node: u32, holding: mask32x16<S>) {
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
    pub fn grow(&mut self, len: usize) {
        self.points.resize(2 * len, 0);
        self.nodes.resize(2 * len, 0);
    }
}
