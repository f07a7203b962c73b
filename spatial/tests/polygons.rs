//! Polygons and the grid of boxes, against whole-number arithmetic and a plain search.

use nearflow_spatial::{
    BoxGrid, CachedArea, HOLDS_CELL, Point, PolygonPart, PreparedPolygon, Rect, Rings, RoughRing,
    Space, TileCache, read_wkb, with_simd, write_wkb,
};
use rand::rngs::Xoshiro256PlusPlus as Random;
use rand::{RngExt, SeedableRng};

/// Coordinates are multiples of one over this, so that the oracle can count in whole numbers.
const UNIT: f64 = (1_u64 << 52) as f64;

fn whole(at: Point) -> [i128; 2] {
    [at.x, at.y].map(|own| (own * UNIT) as i128)
}

fn encloses(rings: &Rings, [x, y]: [i128; 2]) -> bool {
    let mut is_odd = false;
    for ends in rings.iter().flat_map(|ring| ring.windows(2)) {
        let ([ax, ay], [bx, by]) = (whole(ends[0]), whole(ends[1]));
        let side = (bx - ax) * (y - ay) - (by - ay) * (x - ax);
        if side == 0 && ax.min(bx) <= x && x <= ax.max(bx) && ay.min(by) <= y && y <= ay.max(by) {
            return true;
        }
        is_odd ^= (ay > y) != (by > y) && (side > 0) == (by > ay);
    }
    is_odd
}

/// Rings that cross themselves and each other, with their vertices on a lattice.
fn draw(random: &mut Random, west: f64, step: f64) -> Vec<Rings> {
    let ring = |random: &mut Random| {
        let (mut x, mut y, stride) =
            (random.random_range(0..40), random.random_range(0..40), random.random_range(2..20));
        let mut ring = Vec::from_iter((0..random.random_range(3..40)).map(|_| {
            [x, y] =
                [x, y].map(|own: i32| (own + random.random_range(-stride..=stride)).clamp(0, 40));
            Point::new(west + f64::from(x) * step, 2.0 + f64::from(y) * 0.7)
        }));
        ring.push(ring[0]);
        ring
    };
    Vec::from_iter(
        (0..random.random_range(1..4))
            .map(|_| (0..random.random_range(1..3)).map(|_| ring(random)).collect()),
    )
}

#[test]
fn a_polygon_holds_what_exact_arithmetic_says_on_either_side_of_the_antimeridian() {
    let mut counts = [0; 2];
    for seed in 0..200 {
        let random = &mut Random::seed_from_u64(seed);
        let (west, step) = [(3.0, 1.0), (170.0, 0.5), (-180.0, 0.25), (160.0, 0.5), (100.1, 6.1)]
            [seed as usize % 5];
        let parts = draw(random, west, step);
        let polygon = PreparedPolygon::new(&write_wkb(&parts), Space::Sphere);
        for _ in 0..1500 {
            // On an edge, or as near to one as a float can be, or anywhere.
            let ring = &parts[random.random_range(0..parts.len())][0];
            let ends = &ring[random.random_range(0..ring.len() - 1)..];
            let [a, b] = [ends[0], ends[1]]
                .map(|end| Point::new(end.x - if ends[0].x > 180.0 { 360.0 } else { 0.0 }, end.y));
            let (share, off) = (
                [0.0, 0.5, random.random()][random.random_range(0..3)],
                [0.0, random.random()][random.random_range(0..2)],
            );
            let x = a.x + share * (b.x - a.x) + off;
            let x = [x, x.next_up(), x.next_down(), if x.abs() == 180.0 { -x } else { x }]
                [random.random_range(0..4)];
            let at = Point::checked(Space::Sphere, x, a.y + share * (b.y - a.y));
            let Some(at) = at.ok().filter(|at| at.x.abs() >= 1.0) else { continue };
            let ([x, y], turn) = (whole(at), (360.0 * UNIT) as i128);
            let due = parts
                .iter()
                .any(|rings| [x - turn, x, x + turn].iter().any(|&x| encloses(rings, [x, y])));
            assert_eq!(polygon.holds(at), due, "seed {seed}, {at:?}");
            assert!(!due || polygon.cover.touches(&Rect::at(at)), "seed {seed}, {at:?}");
            counts[usize::from(due)] += 1;
        }
    }
    assert!(counts.iter().all(|&count| count > 50_000), "{counts:?}");
}

#[test]
fn a_rough_ring_is_right_or_else_says_that_the_point_is_near_an_edge() {
    let mut outcomes = [0; 3];
    for seed in 0..600 {
        let random = &mut Random::seed_from_u64(seed);
        let (origin, [width, height]) = [
            (0.0, [1.0, 1.0]),
            (52.5, [1e-4, 1e-9]),
            (-1e9, [3.0, 1e5]),
            (0.0, [1e30, 1e-30]),
            (1.0, [1e-14, 1e-14]),
        ][seed as usize % 5];
        let place = |x: f64, y: f64| Point::new(origin + x * width, origin + y * height);
        // A coarse lattice makes edges that are level, that overlap, and that have no length.
        let cells = [3, 1000][seed as usize % 2];
        let mut ring = Vec::from_iter((0..random.random_range(3..=15)).map(|_| {
            let [x, y] =
                [(); 2].map(|()| f64::from(random.random_range(0..=cells)) / f64::from(cells));
            place(x, y)
        }));
        ring.push(ring[0]);
        let polygon = PolygonPart::new(&vec![ring.clone()], Space::Plane);
        let Some(rough) = RoughRing::of(&polygon) else {
            assert!(
                ring.iter().all(|at| at.x == ring[0].x) || ring.iter().all(|at| at.y == ring[0].y)
            );
            continue;
        };
        for _ in 0..500 {
            let ends = &ring[random.random_range(0..ring.len() - 1)..];
            let share = [0.0, random.random()][random.random_range(0..2)];
            let [dx, dy] = [(); 2].map(|()| {
                [0.0, 0.003, 0.01, 0.5, 1e40][random.random_range(0..5)]
                    * random.random_range(-1.0..1.0)
            });
            let at = Point::new(
                ends[0].x + share * (ends[1].x - ends[0].x) + dx * width,
                ends[0].y + share * (ends[1].y - ends[0].y) + dy * height,
            );
            let verdict = with_simd!(|simd| rough.holds(simd, at));
            assert!(verdict.is_none_or(|holds| holds == polygon.holds(at)), "seed {seed}, {at:?}");
            outcomes[verdict.map_or(2, usize::from)] += 1;
        }
        assert_eq!(with_simd!(|simd| rough.holds(simd, Point::NOWHERE)), Some(false));
    }
    assert!(outcomes.iter().all(|&count| count > 20_000), "{outcomes:?}");
}

#[test]
fn a_rectangle_touches_by_a_corner_an_edge_or_by_holding_all() {
    let ring = |points: &[(f64, f64)]| {
        Vec::from_iter(points.iter().chain(&points[..1]).map(|&(x, y)| Point::new(x, y)))
    };
    let rings = vec![
        ring(&[(0.0, 0.0), (20.0, 0.0), (0.0, 20.0)]),
        ring(&[(1.0, 1.0), (6.0, 1.0), (6.0, 6.0), (1.0, 6.0)]),
    ];
    let polygon = PreparedPolygon::new(&write_wkb(&[rings]), Space::Plane);
    for ([a, b, c, d], due) in [
        ([10.0, 10.0, 30.0, 30.0], true),
        ([10.0, 10.5, 30.0, 30.0], false),
        ([-5.0, -5.0, 30.0, 30.0], true),
        ([-5.0, 8.0, 30.0, 9.0], true),
        ([2.0, 2.0, 5.0, 5.0], false),
        ([2.0, 2.0, 6.0, 5.0], true),
        ([7.0, 7.0, 8.0, 8.0], true),
    ] {
        assert_eq!(
            polygon.touches(&Rect { min: Point::new(a, b), max: Point::new(c, d) }),
            due,
            "{a} {b} {c} {d}"
        );
    }
}

#[test]
fn well_known_binary_is_read_in_its_other_forms_and_refused_when_damaged() {
    let parts = draw(&mut Random::seed_from_u64(1), 0.0, 1.0);
    let wkb = write_wkb(&parts);
    assert_eq!(read_wkb(&wkb), Ok((parts, None)));
    assert!((0..wkb.len()).all(|length| read_wkb(&wkb[..length]).is_err()));
    // Big-endian, with PostGIS's marks for a height and a coordinate system.
    let mut other =
        [&[0][..], &[0xA000_0003_u32, 4326, 1, 1].map(u32::to_be_bytes).concat()].concat();
    other.extend([1.0_f64, 2.0, 3.0].map(f64::to_be_bytes).concat());
    assert_eq!(read_wkb(&other), Ok((vec![vec![vec![Point::new(1.0, 2.0)]]], Some(4326))));
}

#[test]
fn the_grid_finds_every_box_that_holds_a_point_at_any_scale() {
    for seed in 0..30 {
        let random = &mut Random::seed_from_u64(seed);
        let scale = [1.0, 1e-60, 1e7, 1e140, 1e-9][seed as usize % 5];
        let (mut grid, mut rects, mut strays) = (BoxGrid::default(), Vec::new(), 0);
        for number in 0..500 {
            let min =
                Point::new(random.random_range(-scale..scale), random.random_range(-scale..scale));
            let mut side = || {
                scale
                    * [0.0, 0.5_f64.powi(random.random_range(0..12))]
                        [random.random_range(0..4).min(1)]
            };
            rects.push(Rect { min, max: Point::new(min.x + side(), min.y + side()) });
            grid.insert(rects[number], number as u32);
            let Rect { min, max } = rects[random.random_range(0..=number)];
            for at in [min, max, Point::new(min.x.midpoint(max.x), max.y)] {
                let mut found = Vec::new();
                grid.find(at, |item| found.push(item));
                let mut due = (0..).zip(&rects).filter(|(_, rect)| rect.touches(&Rect::at(at)));
                assert!(due.all(|(item, _)| found.contains(&item)), "seed {seed}");
                let is_far = |&&item: &&u32| {
                    let Rect { min, max } = rects[item as usize];
                    let margin =
                        (max.x - min.x).max(max.y - min.y) / 16.0 + (scale * 1e-6).max(1e-18);
                    (min.x - at.x).max(at.x - max.x).max(min.y - at.y).max(at.y - max.y) > margin
                };
                strays += found.iter().filter(is_far).count();
            }
        }
        assert!(strays < 150, "seed {seed}: {strays} in 1,500 lookups");
    }
}

#[test]
fn cached_cells_agree_with_the_polygons_themselves() {
    let mut settled = 0;
    for seed in 0..40 {
        let random = &mut Random::seed_from_u64(seed);
        let (west, step) = [(3.0, 1.0), (-20.0, 0.3), (1e9, 0.5), (-7.0, 0.25)][seed as usize % 4];
        let mut parts = draw(random, west, step);
        // Its edges are millions of cells long, and pass through the others.
        parts.push(vec![
            [(-1e12, -1e12), (1e12, 1e12), (1e12, -1e12), (-1e12, -1e12)]
                .map(|(x, y)| Point::new(west + x, y))
                .to_vec(),
        ]);
        parts.extend(draw(random, west, step));
        let polygons =
            Vec::from_iter(parts.iter().map(|rings| PolygonPart::new(rings, Space::Plane)));
        let areas = (0..polygons.len() as u32).map(|item| {
            let polygon = &polygons[item as usize];
            CachedArea {
                cover: polygon.covers().next().unwrap(),
                item,
                polygon: Some((polygon, item | HOLDS_CELL)),
            }
        });
        let mut cache = TileCache::new(polygons.len());
        for _ in 0..20_000 {
            // On the lattice of the vertices, on the sides of cells, or anywhere.
            let [x, y] = [(); 2].map(|()| {
                f64::from(random.random_range(0..160)) / 4.0
                    + [0.0, random.random()][random.random_range(0..2)]
            });
            let at = Point::new(
                west + x * step,
                [2.0 + y * 0.7, y, x * step][random.random_range(0..3)],
            );
            if cache.is_due() {
                cache.grow(areas.clone());
            }
            let Some(items) = cache.locate(at).and_then(|place| cache.items(place)) else {
                continue;
            };
            for (item, polygon) in (0..).zip(&polygons).filter(|own| !items.contains(&own.0)) {
                assert_eq!(
                    polygon.holds(at),
                    items.contains(&(item | HOLDS_CELL)),
                    "seed {seed}, {at:?}"
                );
                settled += 1;
            }
        }
    }
    assert!(settled > 1_000_000, "{settled}");
}
