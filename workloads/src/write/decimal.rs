//! Spelling a distance with the fewest digits that read back as it.
//!
//! The text is that of `zmij`, which is left all but the usual magnitudes. For those, one multiplication
//! is exact, and no copy has a length that varies. `docs/performance.md` has the figure.

use std::hint::select_unpredictable;

/// The bytes that [`ShortestDecimal::spell`] may write. The text is shorter.
pub const DECIMAL_ROOM: usize = 40;

const FRACTION_BITS: u32 = f64::MANTISSA_DIGITS - 1;
/// Below this, the text has an exponent.
const LEAST_PLAIN: f64 = 1e-5;
/// The last bit of a usual value is worth from 2^0 down to 2^-69, as that of [`LEAST_PLAIN`] is.
const SCALES: usize = 70;
/// One, in the fixed point that a value's last digit is worked out in.
const ONE: u64 = 1 << 60;
const EIGHT_DIGITS: u32 = 100_000_000;
const ZEROS: u128 = u128::from_le_bytes([b'0'; 16]);

/// For a last bit of 2^-n: what it is worth once a power of ten has made that from 1 to 10, and the power.
const STEPS: [(u64, u32); SCALES] = {
    let (mut steps, mut n, mut power) = ([(0, 0); SCALES], 0, 0);
    while n < SCALES {
        if 10_u128.pow(power) >> n == 0 {
            power += 1;
        }
        steps[n] = ((5_u128.pow(power) << (60 + power - n as u32)) as u64, power);
        n += 1;
    }
    steps
};

/// The shortest decimal as 16 or 17 digits, and how many follow the point. This is the choice of
/// Giulietti's Schubfach. None outside the usual magnitudes, and for a call that needs a rule for ties.
#[inline(always)]
fn shortest(value: f64) -> Option<(u64, u32)> {
    let (fraction, exponent) =
        (value.to_bits() & ((1 << FRACTION_BITS) - 1), value.to_bits() >> FRACTION_BITS);
    let &(step, places) =
        STEPS.get((1023 + u64::from(FRACTION_BITS)).wrapping_sub(exponent) as usize)?;
    let scaled = u128::from((fraction | 1 << FRACTION_BITS) << 4) * u128::from(step);
    let (whole, rest) = ((scaled >> 64) as u64, scaled as u64 >> 4);
    // All that is within half a step reads back as the value. That has at most one multiple of ten.
    let (last, half) = (whole % 10, step / 2);
    let (down, up) = (last * ONE + rest, (10 - last) * ONE - rest);
    // Below a power of two, the steps are shorter.
    if (fraction == 0) | (value < LEAST_PLAIN) | (down == half) | (up == half) | (rest == ONE / 2) {
        return None;
    }
    let (nearest, tens) =
        (whole + u64::from(rest > ONE / 2), whole - last + 10 * u64::from(up < half));
    Some((select_unpredictable(down.min(up) < half, tens, nearest), places))
}

/// The four digits of each number below 10,000: a byte for each, the first of them lowest.
static FOURS: [u32; 10_000] = {
    let (mut fours, mut n) = ([0; _], 0);
    while n < 10_000 {
        fours[n as usize] = (n / 1000) | (n / 100 % 10) << 8 | (n / 10 % 10) << 16 | (n % 10) << 24;
        n += 1;
    }
    fours
};

#[inline(always)]
fn eight_digits(number: u32) -> u64 {
    u64::from(FOURS[(number / 10_000) as usize])
        | u64::from(FOURS[(number % 10_000) as usize]) << 32
}

/// A finite value whose digits have been chosen. Choosing those of several before any is spelled lets the
/// processor overlap them.
#[derive(Clone, Copy, Default)]
pub struct ShortestDecimal {
    /// The first nine of 17 and the last eight. Zero for a value that is left to `zmij`.
    digits: [u32; 2],
    /// How many come before the point. Below zero, that many zeros come between the point and them.
    whole_digits: i32,
    value: f64,
}

impl ShortestDecimal {
    /// Chooses the digits.
    #[inline(always)]
    pub fn of(value: f64) -> Self {
        let eight = u64::from(EIGHT_DIGITS);
        let Some((digits, places)) = shortest(value) else {
            return Self { value, ..Self::default() };
        };
        let is_short = digits < eight * eight;
        let digits = select_unpredictable(is_short, 10 * digits, digits);
        let whole_digits = 17 - places as i32 - i32::from(is_short);
        Self { digits: [(digits / eight) as u32, (digits % eight) as u32], whole_digits, value }
    }

    /// Writes it at the start of `out`, and returns its length.
    #[inline(always)]
    pub fn spell(&self, out: &mut [u8; DECIMAL_ROOM]) -> usize {
        match self.digits {
            [0, _] => spell_unusual(self.value, out),
            digits => spell_digits(digits, self.whole_digits, out),
        }
    }
}

#[inline(always)]
fn spell_digits([nine, eight]: [u32; 2], whole_digits: i32, out: &mut [u8; DECIMAL_ROOM]) -> usize {
    let first = b'0' + (nine / EIGHT_DIGITS) as u8;
    let others =
        u128::from(eight_digits(nine % EIGHT_DIGITS)) | u128::from(eight_digits(eight)) << 64;
    let (significant, others) = (17 - others.leading_zeros() as usize / 8, others | ZEROS);
    if whole_digits <= 0 {
        let start = (2 - whole_digits) as usize % 8;
        out[..8].copy_from_slice(b"0.000000");
        out[start] = first;
        out[start + 1..][..16].copy_from_slice(&others.to_le_bytes());
        return start + significant;
    }
    let point = (whole_digits - 1) as usize % 16 + 1;
    out[0] = first;
    out[1..][..16].copy_from_slice(&others.to_le_bytes());
    out[point] = b'.';
    out[point + 1..][..16].copy_from_slice(&(others >> (8 * (point - 1))).to_le_bytes());
    significant.max(point + 1) + 1
}

#[inline(never)]
fn spell_unusual(value: f64, out: &mut [u8; DECIMAL_ROOM]) -> usize {
    let mut buffer = zmij::Buffer::new();
    let text = buffer.format_finite(value).as_bytes();
    out[..text.len()].copy_from_slice(text);
    text.len()
}

/// Appends a finite value.
#[inline]
pub(super) fn put_decimal(out: &mut Vec<u8>, value: f64) {
    let start = out.len();
    out.extend_from_slice(&[0; DECIMAL_ROOM]);
    let length =
        ShortestDecimal::of(value).spell(out.last_chunk_mut().expect("it has just been added"));
    out.truncate(start + length);
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::generate::Random;

    #[test]
    fn every_value_is_spelled_as_zmij_spells_it() {
        let (mut random, mut usual) = (Random::seed_from_u64(1), 0);
        let mut check = |value: f64| {
            for value in [value.next_down(), value, value.next_up()] {
                let mut text = Vec::new();
                put_decimal(&mut text, value);
                assert_eq!(str::from_utf8(&text), Ok(zmij::Buffer::new().format(value)));
                usual += usize::from(shortest(value).is_some());
            }
        };
        [0.0, -1.5, 1e-300, 1e300].into_iter().for_each(&mut check);
        for exponent in -20..58 {
            check(2_f64.powi(exponent));
            for _ in 0..1000 {
                // Few bits make ties, and few digits make zeros.
                let bits = random.random::<u64>() >> 12 & u64::MAX << random.random_range(0..52);
                check(f64::from_bits(2_f64.powi(exponent).to_bits() | bits));
                let value = 2_f64.powi(exponent) * random.random_range(1.0..2.0);
                check(value);
                check(format!("{value:.*e}", random.random_range(0..17)).parse().unwrap());
            }
        }
        assert!(usual > 500_000, "{usual}");
    }
}
