//! Spelling distances with the fewest digits that read back as them.
//!
//! The text is that of `zmij`, which is left all but the usual magnitudes. Those are worked out eight
//! at a time, with vector instructions. `docs/performance.md` has the figure.

use bytemuck::{cast, cast_slice};
use fearless_simd::{Simd, f64x8, prelude::*, u8x64, u16x32, u32x16, u64x8};
use nearflow_spatial::with_simd;

/// The bytes that [`DecimalRun::spell`] may write. The text is shorter.
pub const DECIMAL_ROOM: usize = 64;
/// The most values in a run.
pub const DECIMALS_A_RUN: usize = 128;

const FRACTION_BITS: u32 = f64::MANTISSA_DIGITS - 1;
/// From here on, a float's last bit is worth one.
const WHOLE: f64 = (1_u64 << FRACTION_BITS) as f64;
/// Below this, the text has an exponent.
const LEAST_PLAIN: f64 = 1e-5;
/// The last bit of a usual value is worth from 2^0 down to 2^-69, as that of [`LEAST_PLAIN`] is.
const SCALES: usize = 70;
/// Far above the error in a last digit. A closer call is left to `zmij`.
const DOUBT: f64 = 1e-6;

/// For a last bit of 2^-n: the power of ten that makes it worth from 1 to 10, and the exponent of that.
/// Each is exact as a float. Past the usual magnitudes they are zero.
static POWERS: ([f64; SCALES + 1], [u8; SCALES + 1]) = {
    let (mut powers, mut places, mut n, mut exponent) = ([0.0; _], [0; _], 0, 0);
    while n < SCALES {
        if 10_u128.pow(exponent) >> n == 0 {
            exponent += 1;
        }
        (powers[n], places[n]) = (10_u128.pow(exponent) as f64, exponent as u8);
        n += 1;
    }
    (powers, places)
};

/// The quotient and the remainder of whole numbers below 2^32.
#[inline(always)]
fn divide<S: Simd>(numbers: f64x8<S>, divisor: f64) -> [f64x8<S>; 2] {
    // The half keeps a multiple of the divisor from being rounded down.
    let quotients = numbers.mul_add(1.0 / divisor, 0.5 / divisor).floor();
    [quotients, quotients.mul_add(-divisor, numbers)]
}

/// The shortest decimals, times their powers, as 17 digits: the first nine and the last eight. This is
/// the choice of Giulietti's Schubfach. The third result has a bit for each value that it holds for.
#[inline(always)]
fn shortest<S: Simd>(values: f64x8<S>, powers: f64x8<S>) -> (f64x8<S>, f64x8<S>, u8) {
    // The product is exactly `rounded + error`, and only its last eight digits are needed that well.
    let rounded = values * powers;
    let error = values.mul_sub_precise(powers, rounded);
    let nine = (rounded * 1e-8).floor();
    let eight = nine.mul_add_precise(-1e8, rounded) + error;
    // All that is within half a step reads back as the value. That has at most one multiple of ten.
    let binade: f64x8<S> = (values.bitcast::<u64x8<S>>() & u64::MAX << FRACTION_BITS).bitcast();
    let half_step = binade * powers * (0.5 / WHOLE);
    let (nearest, tens) = (eight.round_ties_even(), (eight * 0.1).round_ties_even() * 10.0);
    let excess = (eight - tens).abs() - half_step;
    let [carry, last] = divide(excess.simd_lt(0.0).select(tens, nearest), 1e8);
    // Below a power of two, the steps are shorter.
    let is_usual = values.simd_ge(LEAST_PLAIN) & values.simd_lt(WHOLE) & values.simd_gt(binade);
    let is_clear = excess.abs().simd_gt(DOUBT) & (eight - nearest).abs().simd_lt(0.5 - DOUBT);
    (nine + carry, last, (is_usual & is_clear).to_bitmask() as u8)
}

/// Whole numbers below 2^52, as integers.
#[inline(always)]
fn integers<S: Simd>(numbers: f64x8<S>) -> u64x8<S> {
    (numbers + WHOLE).bitcast::<u64x8<S>>() ^ WHOLE.to_bits()
}

/// The digits of numbers below 10^8: a byte for each, the first of them lowest.
#[inline(always)]
fn eight_digits<S: Simd>(numbers: f64x8<S>) -> u64x8<S> {
    let [high, low] = divide(numbers, 1e4);
    let fours: u32x16<S> = integers(low.mul_add((1_u64 << 32) as f64, high)).bitcast();
    // These products and shifts divide by 100 and by 10, for numbers this small.
    let hundreds = (fours * 5243) >> 19;
    let twos: u16x32<S> = (hundreds | (fours - hundreds * 100) << 16).bitcast();
    let tens = (twos * 103) >> 10;
    (tens | (twos - tens * 10) << 8).bitcast()
}

/// Some finite values. Once all are [set](Self::set), their digits are [chosen](Self::choose_digits), and then each
/// can be [spelled](Self::spell).
pub struct DecimalRun {
    values: [f64; DECIMALS_A_RUN],
    powers: [f64; DECIMALS_A_RUN],
    /// How many of the 17 digits follow the point.
    places: [u8; DECIMALS_A_RUN],
    /// A bit for each value that is not left to `zmij`.
    are_usual: [u8; DECIMALS_A_RUN / 8],
    /// The first digit, which may be zero.
    firsts: [u64; DECIMALS_A_RUN],
    /// The other digits, and room to read past the last.
    others: [[u8; 16]; DECIMALS_A_RUN + 2],
    /// A bit for each of those that is not zero.
    nonzero: [u16; DECIMALS_A_RUN],
}

impl Default for DecimalRun {
    fn default() -> Self {
        Self {
            values: [0.0; _],
            powers: [0.0; _],
            places: [0; _],
            are_usual: [0; _],
            firsts: [0; _],
            others: [[0; 16]; _],
            nonzero: [0; _],
        }
    }
}

impl DecimalRun {
    /// Sets the value with this number.
    #[inline(always)]
    pub fn set(&mut self, number: usize, value: f64) {
        let (number, exponent) = (number % DECIMALS_A_RUN, value.to_bits() >> FRACTION_BITS);
        let scale = (WHOLE.to_bits() >> FRACTION_BITS).wrapping_sub(exponent).min(SCALES as u64);
        self.values[number] = value;
        self.powers[number] = POWERS.0[scale as usize];
        self.places[number] = POWERS.1[scale as usize];
    }

    /// Works out the digits of the first `count` values.
    pub fn choose_digits(&mut self, count: usize) {
        let (vectors, mut lasts) =
            (count.min(DECIMALS_A_RUN).div_ceil(8), [[[0.0; 8]; 2]; DECIMALS_A_RUN / 8]);
        // Two short loops overlap better than one long one.
        with_simd!(|simd| {
            for (i, last) in lasts[..vectors].iter_mut().enumerate() {
                let [values, powers] = [&self.values, &self.powers];
                let (nine, eight, are_usual) = shortest(
                    f64x8::from_slice(simd, &values[8 * i..][..8]),
                    f64x8::from_slice(simd, &powers[8 * i..][..8]),
                );
                (*last, self.are_usual[i]) = ([nine.into(), eight.into()], are_usual);
            }
            for (i, [nine, eight]) in lasts[..vectors].iter().enumerate() {
                let [first, middle] = divide(f64x8::from_slice(simd, nine), 1e8);
                (integers(first) | u64::from(b'0')).store_slice(&mut self.firsts[8 * i..][..8]);
                let (low, high) =
                    eight_digits(middle).interleave(eight_digits(f64x8::from_slice(simd, eight)));
                for (start, four) in [(8 * i, low), (8 * i + 4, high)] {
                    let digits: u8x64<_> = four.bitcast();
                    (digits | b'0').store_slice(self.others[start..][..4].as_flattened_mut());
                    let nonzero: [u16; 4] = cast(!digits.simd_eq(0).to_bitmask());
                    self.nonzero[start..][..4].copy_from_slice(&nonzero);
                }
            }
        });
    }

    /// Writes the value with this number at the start of `out`, and returns its length.
    #[inline(always)]
    pub fn spell(&self, number: usize, out: &mut [u8; DECIMAL_ROOM]) -> usize {
        let number = number % DECIMALS_A_RUN;
        if self.are_usual[number / 8] >> (number % 8) & 1 == 0 {
            return spell_with_zmij(self.values[number], out);
        }
        let (first, places) = (self.firsts[number] as u8, usize::from(self.places[number] % 32));
        let last_zeros = self.nonzero[number].leading_zeros() as usize;
        if places > 16 {
            out[..8].copy_from_slice(b"0.000000");
            out[places - 15] = first;
            out[places - 14..][..16].copy_from_slice(&self.others[number]);
            return 2 + places - last_zeros;
        }
        let others: &[u8] = cast_slice(&self.others[number..][..2]);
        let start = usize::from((first != b'0') | (places == 16));
        let point = start + 16 - places;
        out[0] = first;
        out[start..][..16].copy_from_slice(&others[..16]);
        out[point] = b'.';
        out[point + 1..][..16].copy_from_slice(&others[16 - places..][..16]);
        point + 1 + places.saturating_sub(last_zeros).max(1)
    }
}

#[inline(never)]
fn spell_with_zmij(value: f64, out: &mut [u8; DECIMAL_ROOM]) -> usize {
    let mut buffer = zmij::Buffer::new();
    let text = buffer.format_finite(value).as_bytes();
    out[..text.len()].copy_from_slice(text);
    text.len()
}

/// Appends a lone finite value.
#[inline]
pub(super) fn put_decimal(out: &mut Vec<u8>, value: f64) {
    out.extend_from_slice(zmij::Buffer::new().format_finite(value).as_bytes());
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::generate::Random;

    #[test]
    fn every_value_is_spelled_as_zmij_spells_it() {
        let (mut random, mut values) = (Random::seed_from_u64(1), vec![0.0, -1.5, 1e-300, 1e300]);
        values.extend((-6..18).map(|exponent| format!("1e{exponent}").parse::<f64>().unwrap()));
        for exponent in -20..58 {
            values.push(2_f64.powi(exponent));
            for _ in 0..1000 {
                // Few bits make ties, and few digits make zeros and carries.
                let bits = random.random::<u64>() >> 12 & u64::MAX << random.random_range(0..52);
                let value = 2_f64.powi(exponent) * random.random_range(1.0..2.0);
                let short = format!("{value:.*e}", random.random_range(0..17)).parse().unwrap();
                values.extend([
                    f64::from_bits(2_f64.powi(exponent).to_bits() | bits),
                    value,
                    short,
                ]);
            }
        }
        let values = Vec::from_iter(values.iter().flat_map(|x| [x.next_down(), *x, x.next_up()]));
        let (mut run, mut usual) = (DecimalRun::default(), 0);
        for values in values.chunks(DECIMALS_A_RUN) {
            values.iter().enumerate().for_each(|(number, &value)| run.set(number, value));
            run.choose_digits(values.len());
            for (number, &value) in values.iter().enumerate() {
                let mut text = [b'?'; DECIMAL_ROOM];
                let length = run.spell(number, &mut text);
                assert_eq!(str::from_utf8(&text[..length]), Ok(zmij::Buffer::new().format(value)));
            }
            usual += run.are_usual.iter().map(|bits| bits.count_ones()).sum::<u32>();
        }
        assert!(usual > 500_000, "{usual}");
    }
}
