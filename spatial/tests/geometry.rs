//! Distances against an independent formula, and pruning bounds against distances.

use nearflow_spatial::{
    AxisKey, EARTH_RADIUS_M, Point, PositionError, QueryMetric, Rect, Slabs, Space,
    distance_between,
};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus as Random};

fn vincenty(a: Point, b: Point) -> f64 {
    let (p, q, turn) = (a.y.to_radians(), b.y.to_radians(), (b.x - a.x).to_radians());
    let east = q.cos() * turn.sin();
    let north = p.cos() * q.sin() - p.sin() * q.cos() * turn.cos();
    EARTH_RADIUS_M * east.hypot(north).atan2(p.sin() * q.sin() + p.cos() * q.cos() * turn.cos())
}

/// A point at any scale of distance from `from`, or from its antipode.
fn beside(from: Point, random: &mut Random) -> Point {
    let from = if random.random_bool(0.2) { Point::new(from.x + 180.0, -from.y) } else { from };
    let scale = 10_f64.powf(random.random_range(-9.0..2.3));
    let x = from.x + scale * random.random_range(-1.0..1.0);
    let y = from.y + scale * random.random_range(-1.0..1.0);
    Point::new((x + 540.0).rem_euclid(360.0) - 180.0, y.clamp(-90.0, 90.0))
}

fn anywhere(random: &mut Random) -> Point {
    let anchors = [(0.0, 90.0), (180.0, -17.0), (13.4, 52.5), (-70.0, -89.0), (0.0, 0.0)];
    let (x, y) = anchors[random.random_range(0..anchors.len())];
    beside(Point::new(x, y), random)
}

#[test]
fn sphere_distances_are_right_to_a_tenth_of_a_micrometre_and_symmetric() {
    let mut random = Random::seed_from_u64(1);
    for _ in 0..200_000 {
        let a = anywhere(&mut random);
        let b = beside(a, &mut random);
        let distance = distance_between(Space::Sphere, a, b);
        assert!((distance - vincenty(a, b)).abs() < 1e-7, "{a:?} {b:?}");
        assert_eq!(distance, distance_between(Space::Sphere, b, a));
    }
}

#[test]
fn pruning_never_excludes_a_point_at_its_own_distance() {
    let mut random = Random::seed_from_u64(2);
    for space in [Space::Plane, Space::Sphere] {
        for _ in 0..200_000 {
            let from = anywhere(&mut random);
            let to = beside(from, &mut random);
            let metric = QueryMetric::around(space, from);
            let distance = metric.distance(to);
            let rect = Rect::around([to, beside(to, &mut random)]);
            assert!(metric.may_hold(&rect, distance), "{from:?} {to:?} {rect:?}");
            let bounds = metric.bounds(distance);
            assert!(bounds.is_none_or(|bounds| bounds.touches(&Rect::at(to))), "{from:?} {to:?}");
        }
    }
}

#[test]
fn a_slab_that_encloses_all_the_circles_of_a_rectangle_encloses_each() {
    let mut random = Random::seed_from_u64(3);
    for space in [Space::Plane, Space::Sphere] {
        let mut enclosed = 0;
        for _ in 0..100_000 {
            let a = anywhere(&mut random);
            let [b, edge, rim] = [(); 3].map(|()| beside(a, &mut random));
            let slabs = Slabs::cut_at(space, &[AxisKey { major: edge.x, minor: edge.y }]);
            let (here, distance) = (slabs.owner(a), distance_between(space, a, rim));
            if slabs.encloses_all(here, Rect::around([a, b]), distance) {
                let between = Point::new(a.x.midpoint(b.x), a.y.midpoint(b.y));
                for centre in [a, b, between] {
                    let mut touched = slabs.touched(QueryMetric::around(space, centre), distance);
                    assert!(touched.all(|worker| worker == here), "{a:?} {b:?} {edge:?} {rim:?}");
                }
                enclosed += 1;
            }
        }
        assert!(enclosed > 10_000, "{enclosed}");
    }
}

#[test]
fn plane_distances_survive_extreme_scales() {
    for scale in [1e-300, 1e-160, 1.0, 2e149] {
        let distance =
            distance_between(Space::Plane, Point::default(), Point::new(3.0 * scale, 4.0 * scale));
        assert!((distance / (5.0 * scale) - 1.0).abs() < 1e-15, "{scale}");
    }
}

#[test]
fn positions_are_checked_and_wrapped() {
    assert_eq!(Point::checked(Space::Sphere, 185.0, -17.0), Ok(Point::new(-175.0, -17.0)));
    assert_eq!(Point::checked(Space::Sphere, 1.3, 103.8), Err(PositionError::Latitude));
    assert_eq!(Point::checked(Space::Sphere, -181.0, 0.0), Err(PositionError::Longitude));
    assert!(
        Point::checked(Space::Plane, 2e150, 0.0).is_err()
            && Point::checked(Space::Plane, 0.0, f64::NAN).is_err()
    );
    let world = Rect::checked(Space::Sphere, Point::new(0.0, -90.0), Point::new(360.0, 90.0));
    assert_eq!(world, Ok(Rect::whole(Space::Sphere)));
}
