//! Testing one value of each of a block's objects.

use bytemuck::{Pod, Zeroable};
use fearless_simd::{Simd, f64x8, prelude::*, u64x8};

use super::scan::BLOCK;
use crate::with_simd;

/// One value for each slot of a block. What its bits mean is the caller's business.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct BlockValues(pub [u64; BLOCK]);

/// A test of one column. Each starts with that column's number.
#[derive(Clone, Copy, Debug)]
pub enum ValueTest {
    /// The bits, inverted, are a float from the least to the most. Zero is thus a NaN.
    Within(usize, f64, f64),
    /// The bits under a mask, which comes first, are these.
    Matches(usize, u64, u64),
    /// The bits are not these.
    Differs(usize, u64),
}

impl ValueTest {
    /// The slots of a block that pass.
    #[inline]
    pub fn lanes(self, values: &[BlockValues]) -> u16 {
        with_simd!(|simd| self.lanes_with(simd, values))
    }

    #[inline(always)]
    pub(crate) fn column(self) -> usize {
        let (Self::Within(column, ..) | Self::Matches(column, ..) | Self::Differs(column, _)) =
            self;
        column
    }

    #[inline(always)]
    pub(crate) fn lanes_with<S: Simd>(self, simd: S, values: &[BlockValues]) -> u16 {
        let (low, high) = values[self.column()].0.split_at(8);
        self.eight(u64x8::from_slice(simd, low)) | self.eight(u64x8::from_slice(simd, high)) << 8
    }

    #[inline(always)]
    fn eight<S: Simd>(self, values: u64x8<S>) -> u16 {
        match self {
            Self::Within(_, least, most) => {
                let numbers: f64x8<S> = (!values).bitcast();
                (numbers.simd_ge(least) & numbers.simd_le(most)).to_bitmask() as u16
            }
            Self::Matches(_, mask, bits) => (values & mask).simd_eq(bits).to_bitmask() as u16,
            Self::Differs(_, bits) => values.simd_eq(bits).to_bitmask() as u16 ^ 0xFF,
        }
    }
}
