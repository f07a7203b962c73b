//! Great-circle arithmetic in degrees.
//!
//! The series here use only additions and multiplications, so they vectorise, and give the same
//! bits on every host. A platform's own `sin` promises neither.

use std::f64::consts::PI;

/// The mean radius of the Earth.
pub const EARTH_RADIUS_M: f64 = 6_371_008.8;

pub(crate) const RADIANS_PER_DEGREE: f64 = PI / 180.0;
pub(crate) const METRES_PER_DEGREE: f64 = EARTH_RADIUS_M * RADIANS_PER_DEGREE;

/// The haversine up to which [`short_arc_m`] is exact: about 800 km.
pub(crate) const SHORT_HAVERSINE: f64 = 1.0 / 256.0;

/// The sine of an angle from -90 to 90 degrees, by its Taylor series to the 21st power.
#[inline(always)]
pub(crate) fn sin(degrees: f64) -> f64 {
    const TERMS: [f64; 10] = {
        let (mut terms, mut term, mut n) = ([0.0; 10], 1.0, 0);
        while n < 10 {
            term /= -((2 * n + 2) as f64 * (2 * n + 3) as f64);
            terms[n] = term;
            n += 1;
        }
        terms
    };
    let x = degrees * RADIANS_PER_DEGREE;
    let x2 = x * x;
    let x4 = x2 * x2;
    let x8 = x4 * x4;
    // Pairs of terms, so that the chain of dependent steps is short.
    let low = (TERMS[0] + TERMS[1] * x2) + (TERMS[2] + TERMS[3] * x2) * x4;
    let high = (TERMS[4] + TERMS[5] * x2) + (TERMS[6] + TERMS[7] * x2) * x4;
    x + x * x2 * (low + (high + (TERMS[8] + TERMS[9] * x2) * x8) * x8)
}

/// The cosine of a latitude: exactly zero at a pole.
#[inline(always)]
pub(crate) fn cos(latitude: f64) -> f64 {
    sin(90.0 - latitude.abs())
}

/// The lesser angle between two longitudes.
#[inline(always)]
pub(crate) fn turn(a: f64, b: f64) -> f64 {
    let turn = (a - b).abs();
    if turn > 180.0 { 360.0 - turn } else { turn }
}

/// The haversine of the angle between two points, from their differences in latitude and
/// longitude and the product of their latitudes' cosines.
#[inline(always)]
pub(crate) fn haversine(rise: f64, turn: f64, cosines: f64) -> f64 {
    let (north, east) = (sin(0.5 * rise), sin(0.5 * turn));
    north * north + cosines * (east * east)
}

/// The arc of a haversine up to [`SHORT_HAVERSINE`], by the series of the arcsine.
#[inline(always)]
pub(crate) fn short_arc_m(h: f64) -> f64 {
    let tail = 35.0 / 1152.0 + h * (63.0 / 2816.0 + h * (231.0 / 13312.0));
    let series = 1.0 + h * (1.0 / 6.0 + h * (3.0 / 40.0 + h * (5.0 / 112.0 + h * tail)));
    2.0 * EARTH_RADIUS_M * h.sqrt() * series
}

/// The arc of a haversine up to one half, or a little over.
pub(crate) fn arc_m(h: f64) -> f64 {
    if h <= SHORT_HAVERSINE { short_arc_m(h) } else { 2.0 * EARTH_RADIUS_M * libm::asin(h.sqrt()) }
}
