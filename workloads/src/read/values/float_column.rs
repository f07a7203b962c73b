//! Reading a column of numbers such as `-73.9857`, with no branch that depends on their lengths.
//!
//! The values are those of `fast_float2`, which is left every other form and every close call.
//! `docs/performance.md` has the figure.

use std::ops::Range;

use fearless_simd::{Simd, f64x8, prelude::*, u8x32, u8x64, u16x32, u32x16, u64x8};
use nearflow_spatial::with_simd;

/// The bytes that are read together. They end where the number does.
const WINDOW: usize = 32;
/// The most digits, counting zeros. Ten to this power is the greatest that a float holds exactly.
const MOST_DIGITS: usize = 22;
/// The numbers that take each step together.
const RUN: usize = 64;
/// From here on, a float's last bit is worth one.
const WHOLE: f64 = (1_u64 << (f64::MANTISSA_DIGITS - 1)) as f64;
/// Far above the relative error in the correction of a quotient.
const DOUBT: f64 = 1e-9;

static POWERS_OF_TEN: [f64; MOST_DIGITS + 1] = {
    let (mut powers, mut n) = ([1.0; _], 1);
    while n <= MOST_DIGITS {
        powers[n] = powers[n - 1] * 10.0;
        n += 1;
    }
    powers
};

/// A number's last 24 digits, which are yet to be checked, and the signed power of ten to divide them by.
#[inline(always)]
fn digits<S: Simd>(simd: S, text: &[u8], span: Range<usize>) -> Option<([u64; 3], f64)> {
    let window: &[u8; WINDOW + 1] = text.get(..span.end)?.last_chunk()?;
    let is_negative = *text.get(span.start)? == b'-';
    let length = (span.end - span.start).wrapping_sub(is_negative.into());
    let (own, earlier) =
        (u8x32::from_slice(simd, &window[1..]), u8x32::from_slice(simd, &window[..WINDOW]));
    let after_point = (own.simd_eq(b'.').to_bitmask() as u32).leading_zeros() as usize;
    let has_point = after_point < length;
    let count = length - usize::from(has_point);
    (1..=MOST_DIGITS).contains(&count).then_some(())?;
    let power = POWERS_OF_TEN.get(std::hint::select_unpredictable(has_point, after_point, 0))?;
    // The digits before the point move up to close its gap.
    let from_end = u8x32::from_fn(simd, |lane| (WINDOW - 1 - lane) as u8);
    let joined = from_end.simd_lt(after_point as u8).select(own, earlier);
    let ones = from_end.simd_lt(count as u8).select(joined - b'0', u8x32::splat(simd, 0));
    let [_, high, middle, low] = bytemuck::cast(<[u8; WINDOW]>::from(ones));
    Some(([high, middle, low], f64::from_bits(power.to_bits() | u64::from(is_negative) << 63)))
}

/// The values of groups of eight digits, each with its first digit lowest. NaN where a byte is no digit.
#[inline(always)]
fn values<S: Simd>(simd: S, ones: u64x8<S>) -> f64x8<S> {
    let twos: u32x16<S> = ((ones.bitcast::<u16x32<S>>() * (10 << 8 | 1)) >> 8).bitcast();
    let fours: u64x8<S> = ((twos * (100 << 16 | 1)) >> 16).bitcast();
    let high = ((fours & u64::from(u32::MAX)) | WHOLE.to_bits()).bitcast::<f64x8<S>>() - WHOLE;
    let low = ((fours >> 32) | WHOLE.to_bits()).bitcast::<f64x8<S>>() - WHOLE;
    let are_digits = ones
        .bitcast::<u8x64<S>>()
        .saturating_sub(u8x64::splat(simd, 9))
        .bitcast::<u64x8<S>>()
        .simd_eq(0);
    are_digits.select(high.mul_add(1e4, low), f64x8::splat(simd, f64::NAN))
}

/// The floats nearest to `upper` × 10^8 + `low`, over `powers`. NaN for a close call.
#[inline(always)]
fn quotients<S: Simd>(simd: S, upper: f64x8<S>, low: f64x8<S>, powers: f64x8<S>) -> f64x8<S> {
    // The dividend is exactly `rounded + error`.
    let rounded = upper.mul_add_precise(1e8, low);
    let error = upper.mul_sub_precise(1e8, rounded) + low;
    let inverse = f64x8::splat(simd, 1.0) / powers;
    let rough = rounded * inverse;
    let correction = ((-rough).mul_add_precise(powers, rounded) + error) * inverse;
    // If both bounds round alike, the true quotient does too.
    let (less, more) = (rough + correction * (1.0 - DOUBT), rough + correction * (1.0 + DOUBT));
    less.simd_eq(more).select(less, f64x8::splat(simd, f64::NAN))
}

/// The numbers of the usual form, and NaN for all else.
#[inline(always)]
fn usual_numbers(text: &[u8], mut spans: impl ExactSizeIterator<Item = Range<usize>>) -> Vec<f64> {
    let (count, mut column) = (spans.len(), Vec::with_capacity(spans.len() + RUN));
    let (mut groups, mut powers) = ([[0; RUN]; 3], [0.0; RUN]);
    with_simd!(|simd| for _ in 0..count.div_ceil(RUN) {
        for (nth, span) in (0..RUN).zip(&mut spans) {
            ([groups[0][nth], groups[1][nth], groups[2][nth]], powers[nth]) =
                digits(simd, text, span).unwrap_or(([0; 3], f64::NAN));
        }
        for start in (0..RUN).step_by(8) {
            let high = values(simd, u64x8::from_slice(simd, &groups[0][start..][..8]));
            let middle = values(simd, u64x8::from_slice(simd, &groups[1][start..][..8]));
            let low = values(simd, u64x8::from_slice(simd, &groups[2][start..][..8]));
            let powers = f64x8::from_slice(simd, &powers[start..][..8]);
            column.extend_from_slice(&*quotients(simd, high.mul_add(1e8, middle), low, powers));
        }
    });
    column.truncate(count);
    column
}

/// The number in each of `count` cells, and NaN where there is none. `span` gives a cell's place in `text`.
#[inline]
pub fn float_column(text: &[u8], count: usize, span: impl Fn(usize) -> Range<usize>) -> Vec<f64> {
    let mut column = usual_numbers(text, (0..count).map(&span));
    for (cell, number) in column.iter_mut().enumerate().filter(|(_, number)| number.is_nan()) {
        *number = fast_float2::parse(&text[span(cell)]).unwrap_or(f64::NAN);
    }
    column
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::generate::Random;

    #[test]
    fn every_cell_has_the_value_that_the_standard_library_gives_it() {
        let mut random = Random::seed_from_u64(1);
        let odd = [
            "", "-", ".", "-.", "5.", "-.5", "-0.0", "1.2.3", "--1", "1-", "+1", "1e3", " 1", "1/",
            "1:",
        ];
        let mut cells = Vec::from(odd.map(str::to_owned));
        for _ in 0..30_000 {
            let value = random.random_range(-1.0..1.0) * 10_f64.powi(random.random_range(-8..21));
            cells.extend([value.to_string(), format!("{value:.*}", random.random_range(0..26))]);
            // One of these lies halfway between two floats, and the others beside it.
            let tie = (random.random_range(1_u64 << 53..1 << 54) | 1) as u128 * 125;
            let ties =
                [tie - 1, tie, tie + 1].map(|own| format!("{}.{:03}", own / 1000, own % 1000));
            cells.extend(ties);
            let length = random.random_range(0..36);
            cells.push(
                (0..length)
                    .map(|_| char::from(b"0000001999.-"[random.random_range(0..12)]))
                    .collect(),
            );
        }
        // The first cells have too few bytes before them.
        cells.extend(odd.map(str::to_owned));
        let (text, mut start) = (cells.join(","), 0);
        let spans = Vec::from_iter(cells.iter().map(|cell| {
            start += cell.len() + 1;
            start - 1 - cell.len()..start - 1
        }));
        for (cell, number) in
            cells.iter().zip(float_column(text.as_bytes(), spans.len(), |cell| spans[cell].clone()))
        {
            assert_eq!(number.to_bits(), cell.parse().unwrap_or(f64::NAN).to_bits(), "{cell}");
        }
        let usual = usual_numbers(text.as_bytes(), spans.into_iter());
        assert!(usual.iter().filter(|number| !number.is_nan()).count() > 100_000);
    }
}
