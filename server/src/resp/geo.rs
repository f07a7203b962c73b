//! Redis's Earth, units and geohashes.

use nearflow_spatial::{EARTH_RADIUS_M, Point, Space, distance_between};

/// A metre of ours in Redis's, whose Earth is a little larger.
pub const SCALE: f64 = 6_372_797.560_856 / EARTH_RADIUS_M;
/// Redis's scores cover only the latitudes of web maps.
const SCORE_LATITUDE: f64 = 85.051_128_78;

pub fn metres(a: Point, b: Point) -> f64 {
    distance_between(Space::Sphere, a, b) * SCALE
}

/// The metres in a unit.
pub fn unit(word: &[u8]) -> Result<f64, String> {
    let units: [(&[u8], f64); 4] =
        [(b"m", 1.0), (b"km", 1000.0), (b"ft", 0.3048), (b"mi", 1609.34)];
    let known = units.into_iter().find(|(name, _)| word.eq_ignore_ascii_case(name));
    known
        .map(|unit| unit.1)
        .ok_or_else(|| "ERR unsupported unit provided. please use M, KM, FT, MI".to_owned())
}

/// Redis measures a box's width along each member's own latitude.
pub fn is_in_box(centre: Point, [width, height]: [f64; 2], at: Point) -> bool {
    let corner = Point::new(centre.x, at.y);
    metres(centre, corner) <= height / 2.0 && metres(corner, at) <= width / 2.0
}

fn interleaved(at: Point, latitude: f64) -> u64 {
    const STEPS: u64 = 1 << 26;
    let step = |value: f64, half: f64| {
        (((value + half) / (2.0 * half) * STEPS as f64) as u64).min(STEPS - 1)
    };
    let (x, y) = (step(at.x, 180.0), step(at.y, latitude));
    (0..26)
        .fold(0, |bits, bit| bits | (x >> bit & 1) << (2 * bit + 1) | (y >> bit & 1) << (2 * bit))
}

/// The score that Redis would give a member.
pub fn score(at: Point) -> i64 {
    interleaved(at, SCORE_LATITUDE) as i64
}

/// Ten characters of the usual geohash, and the `0` that Redis adds.
pub fn geohash(at: Point) -> Vec<u8> {
    let bits = interleaved(at, 90.0);
    (1..=10)
        .map(|i| b"0123456789bcdefghjkmnpqrstuvwxyz"[(bits >> (52 - 5 * i) & 31) as usize])
        .chain(*b"0")
        .collect()
}
