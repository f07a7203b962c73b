//! Sixteen slots for objects, laid out for vector instructions.

use fearless_simd::{Simd, f64x8, prelude::*};
use prefetch_index::prefetch_index;

use super::scan::{BLOCK, PointColumns};
use super::slot_id::SlotId;
use crate::geometry::{Axis, Point};
use crate::search::Object;
use crate::strings::{InlineStr, StringArena};

/// A slot with a NaN for either coordinate is a gap, which no comparison accepts.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub(crate) struct Block<I = InlineStr> {
    /// By axis.
    pub coordinates: [[f64; BLOCK]; 2],
    pub ids: [I; BLOCK],
}

impl<I: SlotId> Block<I> {
    pub const EMPTY: Self = Self { coordinates: [[f64::NAN; BLOCK]; 2], ids: [*I::NONE; BLOCK] };

    #[inline(always)]
    pub fn at(&self, lane: usize) -> Point {
        Point::new(self.coordinates[0][lane], self.coordinates[1][lane])
    }

    #[inline(always)]
    pub fn object(&self, lane: usize) -> Object {
        Object { id: self.ids[lane].unpack(), at: self.at(lane) }
    }

    #[inline(always)]
    pub fn set(&mut self, lane: usize, id: InlineStr, at: Point) {
        self.set_position(lane, at);
        self.ids[lane] = I::pack(id);
    }

    #[inline(always)]
    pub fn set_position(&mut self, lane: usize, at: Point) {
        (self.coordinates[0][lane], self.coordinates[1][lane]) = (at.x, at.y);
    }

    pub fn widened(&self) -> Block {
        Block { coordinates: self.coordinates, ids: self.ids.map(I::unpack) }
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
    pub fn run<'a>(&'a self, arena: &'a StringArena) -> PointColumns<'a, I> {
        PointColumns { xs: &self.coordinates[0], ys: &self.coordinates[1], ids: &self.ids, arena }
    }

    #[inline(always)]
    fn prefetch_along(&self, axis: Axis) {
        prefetch_index(&self.coordinates[axis as usize][..], 0);
        prefetch_index(&self.coordinates[axis as usize][..], 8);
    }

    #[inline(always)]
    pub fn prefetch_ids(&self) {
        (0..BLOCK)
            .step_by(64 / size_of::<I>())
            .for_each(|lane| prefetch_index(&self.ids[..], lane));
    }

    /// Starts to load one part in [`BLOCK`] of the block that follows this one in memory.
    #[inline(always)]
    pub fn prefetch_part_of_next(&self, part: usize) {
        let words = size_of::<Self>() / size_of::<f64>();
        prefetch_index(self.coordinates.as_flattened(), words + part * words / BLOCK);
    }

    #[inline(always)]
    pub fn prefetch(&self) {
        self.prefetch_along(Axis::X);
        self.prefetch_along(Axis::Y);
    }
}
