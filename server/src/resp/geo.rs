//! Redis's Earth, units and geohashes.

use std::f64::consts::FRAC_PI_2;
use std::ops::Range;

use nearflow_spatial::{EARTH_RADIUS_M, Point, Rect, Space, distance_between};

/// A metre of ours in Redis's, whose Earth is a little larger.
pub const SCALE: f64 = 6_372_797.560_856 / EARTH_RADIUS_M;
/// Redis's scores cover only the latitudes of web maps.
pub const SCORE_LATITUDE: f64 = 85.051_128_78;
/// The steps of a score along each axis.
const STEPS: u64 = 1 << 26;
/// Every score is below this.
pub const SCORES: u64 = STEPS * STEPS;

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

/// A rectangle around all that [`is_in_box`] accepts. It may cross the antimeridian.
pub fn box_bounds(centre: Point, [width, height]: [f64; 2]) -> Rect {
    let half_angle = |side: f64| side / 2.0 / (EARTH_RADIUS_M * SCALE) * (1.0 + 1e-9) + 1e-12;
    let rise = half_angle(height).to_degrees();
    let (south, north) = ((centre.y - rise).max(-90.0), (centre.y + rise).min(90.0));
    // It spans the most longitude at the latitude nearest a pole.
    let chord = (half_angle(width) / 2.0).min(FRAC_PI_2).sin();
    let ratio = chord / north.max(-south).to_radians().cos();
    let (west, east) = if ratio < 0.999 {
        let turn = 2.0 * ratio.asin().to_degrees();
        let wrapped = |lon: f64| if lon.abs() > 180.0 { lon - 360_f64.copysign(lon) } else { lon };
        (wrapped(centre.x - turn), wrapped(centre.x + turn))
    } else {
        (-180.0, 180.0)
    };
    Rect { min: Point::new(west, south), max: Point::new(east, north) }
}

/// The point that Valkey measures from in a polygon: the direction of the sum of its vertices' unit vectors.
pub fn centroid(vertices: &[Point]) -> Point {
    let [x, y, z] = vertices.iter().fold([0.0; 3], |[x, y, z], at| {
        let ((sin_lon, cos_lon), (sin_lat, cos_lat)) =
            (at.x.to_radians().sin_cos(), at.y.to_radians().sin_cos());
        [x + cos_lat * cos_lon, y + cos_lat * sin_lon, z + sin_lat]
    });
    Point::new(y.atan2(x).to_degrees(), z.atan2(x.hypot(y)).to_degrees())
}

/// Each with a shift, they spread 32 bits over the even bits of 64.
const SPREAD: [u64; 6] = [
    0x5555_5555_5555_5555,
    0x3333_3333_3333_3333,
    0x0F0F_0F0F_0F0F_0F0F,
    0x00FF_00FF_00FF_00FF,
    0x0000_FFFF_0000_FFFF,
    0x0000_0000_FFFF_FFFF,
];

/// The step that holds a coordinate, on an axis from `-half` to `half`.
fn step(value: f64, half: f64) -> u64 {
    (((value + half) / (2.0 * half) * STEPS as f64) as u64).min(STEPS - 1)
}

fn interleaved_steps(x: u64, y: u64) -> u64 {
    let spread =
        |step: u64| (0..5).rev().fold(step, |bits, i| (bits | bits << (1 << i)) & SPREAD[i]);
    spread(x) << 1 | spread(y)
}

fn interleaved(at: Point, latitude: f64) -> u64 {
    interleaved_steps(step(at.x, 180.0), step(at.y, latitude))
}

/// The scores of at most 25 cells that together cover a rectangle.
pub fn covering_scores(Rect { min, max }: Rect) -> impl Iterator<Item = Range<u64>> {
    let [west, east] = [min.x, max.x].map(|x| step(x, 180.0));
    let [south, north] = [min.y, max.y].map(|y| step(y, SCORE_LATITUDE));
    let shift = ((east - west).max(north - south) | 1).ilog2().saturating_sub(1);
    let cells = (west >> shift..=east >> shift)
        .flat_map(move |x| (south >> shift..=north >> shift).map(move |y| interleaved_steps(x, y)));
    cells.map(move |cell| cell << (2 * shift)..(cell + 1) << (2 * shift))
}

/// The score that Redis would give a member.
pub fn score(at: Point) -> u64 {
    interleaved(at, SCORE_LATITUDE)
}

/// A number as a score, if a position can have it.
pub fn as_score(number: f64) -> Option<u64> {
    (number.fract() == 0.0 && (0.0..SCORES as f64).contains(&number)).then_some(number as u64)
}

/// The middle of the cell that has this score, which is where Redis takes a member to be.
pub fn middle(score: u64) -> Point {
    let gathered = |bits: u64, half: f64| {
        let step =
            (0..5).fold(bits & SPREAD[0], |bits, i| (bits | bits >> (1 << i)) & SPREAD[i + 1]);
        (step as f64 + 0.5) / STEPS as f64 * (2.0 * half) - half
    };
    Point::new(gathered(score >> 1, 180.0), gathered(score, SCORE_LATITUDE))
}

/// Ten characters of the usual geohash, and the `0` that Redis adds.
pub fn geohash(at: Point) -> Vec<u8> {
    let bits = interleaved(at, 90.0);
    (1..=10)
        .map(|i| b"0123456789bcdefghjkmnpqrstuvwxyz"[(bits >> (52 - 5 * i) & 31) as usize])
        .chain(*b"0")
        .collect()
}

#[cfg(test)]
mod tests {
    use nearflow_spatial::QueryMetric;
    use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus as Random};

    use super::*;

    #[test]
    fn a_score_is_that_of_its_own_middle() {
        // Palermo, as Redis scores it.
        assert_eq!(score(Point::new(13.361389, 38.115556)), 3_479_099_956_230_698);
        for due in (0..SCORES).step_by(123_456_789_013).chain([SCORES - 1]) {
            assert_eq!(score(middle(due)), due);
        }
    }

    #[test]
    fn the_bounds_and_the_cells_of_a_box_hold_even_its_corners() {
        let mut random = Random::seed_from_u64(1);
        for _ in 0..100_000 {
            let scale = 10_f64.powf(random.random_range(-7.0..2.5));
            let mut near = |x: f64, y: f64, reach: f64| {
                let [dx, dy] = [(); 2].map(|()| random.random_range(-reach..reach));
                Point::new((x + dx + 540.0).rem_euclid(360.0) - 180.0, (y + dy).clamp(-90.0, 90.0))
            };
            let centre = near(180.0, 0.0, 100.0);
            let at = near(centre.x, centre.y, scale);
            let corner = Point::new(centre.x, at.y);
            let sides = [2.0 * metres(corner, at), 2.0 * metres(centre, corner)];
            assert!(is_in_box(centre, sides, at));
            let cells = Vec::from_iter(covering_scores(Rect::around([centre, at])));
            assert!(
                cells.len() <= 25
                    && cells.iter().filter(|cell| cell.contains(&score(corner))).count() == 1
            );
            assert_eq!(
                QueryMetric::Box(box_bounds(centre, sides)).distance(at),
                0.0,
                "{centre:?} {at:?}"
            );
        }
    }
}
