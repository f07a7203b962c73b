//! Sixteen slots for objects, laid out for vector instructions.

use bytemuck::{Pod, Zeroable};
use fearless_simd::{Simd, f64x8, prelude::*};
use prefetch_index::prefetch_index;

use super::scan::{BLOCK, PointColumns};
use crate::geometry::{Axis, Point};
use crate::strings::{InlineStr, StringArena};

/// A slot with a NaN for either coordinate is a gap, which no comparison accepts.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct Block {
    /// By axis.
    pub coordinates: [[f64; BLOCK]; 2],
    pub ids: [InlineStr; BLOCK],
}

impl Block {
    pub const EMPTY: Self =
        Self { coordinates: [[f64::NAN; BLOCK]; 2], ids: [InlineStr::NONE; BLOCK] };

    #[inline(always)]
    pub fn at(&self, lane: usize) -> Point {
        Point::new(self.coordinates[0][lane], self.coordinates[1][lane])
    }

    #[inline(always)]
    pub fn set(&mut self, lane: usize, id: InlineStr, at: Point) {
        (self.coordinates[0][lane], self.coordinates[1][lane]) = (at.x, at.y);
        self.ids[lane] = id;
    }

    #[inline(always)]
    pub fn along<S: Simd>(&self, simd: S, axis: Axis) -> [f64x8<S>; 2] {
        let (low, high) = self.coordinates[axis as usize].split_at(8);
        [f64x8::from_slice(simd, low), f64x8::from_slice(simd, high)]
    }

    /// The slots with this coordinate.
    #[inline(always)]
    pub fn matching<S: Simd>(&self, simd: S, axis: Axis, value: f64) -> u16 {
        let [low, high] = self.along(simd, axis);
        (low.simd_eq(value).to_bitmask() | high.simd_eq(value).to_bitmask() << 8) as u16
    }

    /// The slots whose coordinate is NaN.
    #[inline(always)]
    pub fn gaps<S: Simd>(&self, simd: S, axis: Axis) -> u16 {
        let [low, high] = self.along(simd, axis);
        !(low.simd_eq(low).to_bitmask() | high.simd_eq(high).to_bitmask() << 8) as u16
    }

    #[inline(always)]
    pub fn run<'a>(&'a self, arena: &'a StringArena) -> PointColumns<'a> {
        PointColumns { xs: &self.coordinates[0], ys: &self.coordinates[1], ids: &self.ids, arena }
    }

    #[inline(always)]
    pub fn prefetch_along(&self, axis: Axis) {
        prefetch_index(&self.coordinates[axis as usize][..], 0);
        prefetch_index(&self.coordinates[axis as usize][..], 8);
    }

    #[inline(always)]
    pub fn prefetch_slot(&self, lane: usize) {
        self.coordinates.iter().for_each(|column| prefetch_index(column, lane % BLOCK));
        prefetch_index(&self.ids[..], lane % BLOCK);
    }

    #[inline(always)]
    pub fn prefetch(&self) {
        self.prefetch_along(Axis::X);
        self.prefetch_along(Axis::Y);
    }
}
