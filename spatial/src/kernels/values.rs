//! Testing one value of each of a block's objects.

use fearless_simd::{f64x8, prelude::*, u64x8};

use super::scan::BLOCK;
use crate::with_simd;

/// One value for each slot of a block. What its bits mean is the caller's business.
#[derive(Clone, Copy, Default)]
#[repr(C, align(64))]
pub struct BlockValues(pub [u64; BLOCK]);

impl BlockValues {
    /// The slots whose bits, inverted, are a float from `least` to `most`. Zero is thus a NaN.
    #[inline]
    pub fn within(&self, least: f64, most: f64) -> u16 {
        with_simd!(|simd| {
            let (low, high) =
                (u64x8::from_slice(simd, &self.0[..8]), u64x8::from_slice(simd, &self.0[8..]));
            let (low, high): (f64x8<_>, f64x8<_>) = ((!low).bitcast(), (!high).bitcast());
            let low = (low.simd_ge(least) & low.simd_le(most)).to_bitmask();
            (low | (high.simd_ge(least) & high.simd_le(most)).to_bitmask() << 8) as u16
        })
    }

    /// The slots that have these `bits` under `mask`.
    #[inline]
    pub fn matching(&self, mask: u64, bits: u64) -> u16 {
        with_simd!(|simd| {
            let (low, high) =
                (u64x8::from_slice(simd, &self.0[..8]), u64x8::from_slice(simd, &self.0[8..]));
            ((low & mask).simd_eq(bits).to_bitmask()
                | (high & mask).simd_eq(bits).to_bitmask() << 8) as u16
        })
    }
}
