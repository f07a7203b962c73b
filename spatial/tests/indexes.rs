//! Every local index against brute force, while objects come, move and go.

use std::collections::BTreeMap;

use nearflow_spatial::{distance_between, *};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus as Random};

/// The shapes that have hurt spatial indexes, chosen by the seed.
fn spot(seed: u64, random: &mut Random) -> Point {
    let (u, v): (f64, f64) = (random.random_range(-1.0..1.0), random.random_range(-1.0..1.0));
    let (x, y) = match seed / 2 % 9 {
        0 => (180.0 * u, 90.0 * v),
        1 => (13.0 + u / 100.0, 52.0 + v / 100.0),
        2 => (7.0, 80.0 * v),
        3 => (170.0 * u, 7.0),
        4 => ((6.0 * u).round(), (6.0 * v).round()),
        5 if u < 0.3 => (1.0, 1.0),
        5 => (u, v),
        6 => (180.0 * u, 90.0 - v.abs().powi(4)),
        7 => (180.0_f64.copysign(u) - u.powi(3), v),
        _ => (u * 1e-170, v * 1e-170),
    };
    Point::new(x + 0.0, y + 0.0)
}

fn any_search(seed: u64, space: Space, random: &mut Random) -> Search {
    let elsewhere = if random.random_bool(0.2) { random.random() } else { seed };
    let (centre, other) = (spot(elsewhere, random), spot(seed, random));
    let shape = match random.random_range(0..6) {
        0 if space == Space::Sphere && centre.y <= other.y => {
            Shape::Box(Rect { min: centre, max: other })
        }
        0 => Shape::Box(Rect::around([centre, other])),
        1 => Shape::Circle { centre, radius: distance_between(space, centre, other) },
        2 => Shape::Circle { centre, radius: distance_between(space, centre, other) / 20.0 },
        _ => Shape::Circle { centre, radius: f64::INFINITY },
    };
    let k = [1, 2, 10, 10, 60, 400, UNLIMITED][random.random_range(0..7)];
    Search {
        shape,
        k,
        scope: SearchScope::All,
        buffer: 0,
        version: 0,
        filter: 0,
        wants_positions: random.random(),
    }
}

fn objects<'a>(
    held: impl IntoIterator<Item = (&'a String, &'a Point)>,
) -> (Vec<Object>, StringArena) {
    let mut text = StringArena::default();
    let named = held.into_iter().map(|(id, &at)| Object { id: text.add(id.as_bytes()), at });
    (named.collect(), text)
}

fn compare(index: &dyn LocalIndex, held: &BTreeMap<String, Point>, seed: u64, random: &mut Random) {
    let space = space_of(seed);
    let searches: Vec<_> = (0..25).map(|_| any_search(seed, space, random)).collect();
    let (mut buffers, mut spans) = ([Hits::default()], vec![0..0; searches.len()]);
    index.search(&searches, &mut Scratch::default(), &mut buffers, &mut spans);
    for (search, span) in searches.iter().zip(spans) {
        check(search, held.iter(), &buffers[0], span, seed);
    }
}

fn check<'a>(
    search: &Search,
    held: impl Iterator<Item = (&'a String, &'a Point)>,
    hits: &Hits,
    span: HitSpan,
    seed: u64,
) {
    let (metric, radius) = QueryMetric::of(space_of(seed), search.shape);
    let all = held.map(|(id, &at)| ((metric.distance(at), id.as_str()), at));
    let mut due: Vec<_> = all.filter(|hit| hit.0.0 <= radius).collect();
    due.sort_by(|a, b| a.0.partial_cmp(&b.0).unwrap());
    due.truncate(search.k as usize);
    let (due, positions): (Vec<_>, Vec<_>) = due.into_iter().unzip();
    let rows = hits.rows[span.clone()].iter();
    let got: Vec<_> = rows.map(|hit| (hit.distance, hits.arena.str(&hit.id))).collect();
    assert_eq!(got, due, "seed {seed}, {search:?}");
    for (row, position) in span.zip(positions).filter(|_| search.wants_positions) {
        assert_eq!(hits.position(row), Some(position), "seed {seed}");
    }
}

fn space_of(seed: u64) -> Space {
    [Space::Plane, Space::Sphere][seed as usize % 2]
}

/// Runs ticks of every size against `index`, and returns its splits and merges.
fn exercise<I: LocalIndex>(seed: u64, mut index: I, check: fn(&mut I)) -> SplitsAndMerges {
    let mut random = Random::seed_from_u64(seed);
    let (mut held, mut scratch) = (BTreeMap::new(), Scratch::default());
    let mut total = SplitsAndMerges::default();
    for tick in 0..16 {
        let mut next: BTreeMap<String, Point> = held.clone();
        let deleting = if tick % 8 == 5 { 0.9 } else { 0.1 };
        for _ in 0..[3000, 4, 30, 30, 400, 6000, 1, 2000][tick % 8] {
            let number: u32 = random.random_range(0..2500);
            let id = format!(
                "{}{number}",
                match seed % 3 {
                    0 if number < 800 => "a rather long id ",
                    1 if number < 800 && tick > 8 => "vehicle ",
                    _ => "v",
                }
            );
            if random.random_bool(deleting) {
                next.remove(&id);
            } else {
                let (far, near) = (spot(seed, &mut random), next.get(&id));
                let step = |at: &Point| {
                    Point::new(at.x + (far.x - at.x) / 256.0, at.y + (far.y - at.y) / 256.0)
                };
                next.insert(id.clone(), near.filter(|_| tick % 3 == 1).map_or(far, step));
            }
        }
        if tick == 7 {
            index.clear_for(held.len() * random.random_range(0..20));
            held.clear();
        } else if tick == 12 {
            index.retain(&|name, text| text.bytes(name).ends_with(b"3"));
            held.retain(|id: &String, _| id.ends_with('3'));
            index.commit(&mut scratch);
        }
        let is_relocated = |id: &str| {
            id.ends_with(['1', '3', '5', '7', '8'])
                && held.contains_key(id)
                && next.contains_key(id)
        };
        let gone = Vec::from_iter(held.iter().filter(|(id, at)| next.get(*id) != Some(at)));
        let (relocated, leaving): (Vec<_>, Vec<_>) =
            gone.into_iter().partition(|(id, _)| is_relocated(id));
        let (leaving, text) = objects(leaving);
        index.remove(&leaving, &text);
        let (relocated, text) = objects(relocated);
        let relocation = |object: Object| Relocation { object, to: next[text.str(&object.id)] };
        index.relocate(&Vec::from_iter(relocated.into_iter().map(relocation)), &text);
        let (arriving, text) =
            objects(next.iter().filter(|(id, at)| held.get(*id) != Some(at) && !is_relocated(id)));
        index.insert(&arriving, &text);
        let upkeep = index.commit(&mut scratch);
        total = SplitsAndMerges {
            splits: total.splits + upkeep.splits,
            merges: total.merges + upkeep.merges,
        };
        held = next;
        check(&mut index);
        assert_eq!(index.len(), held.len(), "seed {seed}");
        compare(&index, &held, seed, &mut random);
    }
    total
}

fn occupancy(seed: u64) -> Occupancy {
    Occupancy { theta: [None, Some(6), Some(700)][seed as usize / 18 % 3], xi: None }
}

#[test]
fn ordered_strips_agree_with_brute_force() {
    for seed in 0..54 {
        let index = OrderedStrips::new(space_of(seed), Axis::X, occupancy(seed), 1);
        let upkeep = exercise(seed, index, OrderedStrips::check);
        assert!(upkeep.splits > 0 && upkeep.merges > 0, "seed {seed}: {upkeep:?}");
    }
}

/// Searches that are close together share their estimates, and start from each other's blocks.
#[test]
fn a_dense_batch_of_searches_agrees_with_brute_force() {
    for seed in 0..18 {
        let (mut random, space) = (Random::seed_from_u64(seed), space_of(seed));
        let held =
            BTreeMap::from_iter((0..2000).map(|n| (format!("v{n}"), spot(seed, &mut random))));
        let mut index =
            OrderedStrips::new(space, Axis::X, Occupancy { theta: Some(600), xi: None }, 1);
        let ((rows, text), mut scratch) = (objects(&held), Scratch::default());
        index.insert(&rows, &text);
        index.commit(&mut scratch);
        let searches = Vec::from_iter((0..400).map(|number| {
            let (other, centre) = (any_search(seed, space, &mut random), spot(seed, &mut random));
            let shape = Shape::Circle { centre, radius: f64::INFINITY };
            if number % 8 == 0 {
                other
            } else {
                Search { shape, k: [3, 15, 16][seed as usize % 3], ..other }
            }
        }));
        let (mut buffers, mut spans) = ([Hits::default()], vec![0..0; searches.len()]);
        index.search(&searches, &mut scratch, &mut buffers, &mut spans);
        for (search, span) in searches.iter().zip(spans) {
            check(search, held.iter(), &buffers[0], span, seed);
        }
    }
}

#[test]
fn classic_strips_agree_with_brute_force() {
    for seed in 0..54 {
        let axis = if seed % 5 < 2 { Axis::X } else { Axis::Y };
        let index = ClassicStrips::new(space_of(seed), axis, occupancy(seed), 1);
        exercise(seed, index, ClassicStrips::check);
    }
}

#[test]
fn the_gorder_joins_agree_with_brute_force() {
    let small = GorderSettings { segments: Some(10), block: Some(50), sub_block: Some(5) };
    for seed in 0..36 {
        let settings = if seed < 18 { GorderSettings::default() } else { small };
        for new in [GorderIndex::new, GorderIndex::classic] {
            exercise(seed, new(space_of(seed), settings), |_| {});
        }
    }
}

#[test]
fn a_gorder_set_that_is_patched_again_and_again_agrees_with_brute_force() {
    let small = GorderSettings { segments: None, block: Some(40), sub_block: Some(20) };
    for seed in 0..36 {
        let settings = if seed < 18 { GorderSettings::default() } else { small };
        let (mut index, mut held) = (GorderIndex::new(space_of(seed), settings), BTreeMap::new());
        let mut random = Random::seed_from_u64(seed);
        for tick in 0..30 {
            // In the second half, the objects go over to another shape.
            let mut moved = |_| {
                let number: u32 = random.random_range(0..2500);
                let id = format!("{}{number}", if number < 30 { "a rather long id " } else { "v" });
                (id, spot(seed + tick / 15 * 6, &mut random))
            };
            let moves: BTreeMap<_, _> =
                (0..if tick == 0 { 3000 } else { 70 }).map(&mut moved).collect();
            let (leaving, text) = objects(moves.keys().filter_map(|id| held.get_key_value(id)));
            index.remove(&leaving, &text);
            let (arriving, text) = objects(&moves);
            index.insert(&arriving, &text);
            index.commit(&mut Scratch::default());
            held.extend(moves);
            compare(&index, &held, seed, &mut random);
        }
    }
}

/// Passes the entries that have a true here. It fails if it is asked about one that does not exist.
struct Verdicts(Vec<bool>);

impl SlotFilter for Verdicts {
    fn lanes(&self, _: u32, values: &[BlockValues], among: u16) -> u16 {
        lanes(among).filter(|&lane| self.0[values[0].0[lane] as usize]).map(|lane| 1 << lane).sum()
    }

    fn held_per_passing(&self, _: u32) -> f64 {
        2.0
    }
}

#[test]
fn a_delta_shows_each_search_the_positions_of_its_own_version() {
    for seed in 0..36 {
        let (mut random, space) = (Random::seed_from_u64(seed), space_of(seed));
        let (mut delta, mut scratch) = (Delta::new(space), Scratch::default());
        // One delta takes batch after batch: fleets that are large, tiny, and in between.
        for (fleet, versions) in [(2500, 40), (3, 900), (200, 500), (1, 1), (700, 3000)] {
            let mut entries = Vec::new();
            for number in 0..fleet {
                let id =
                    format!("{}{number}", if number % 3 == 1 { "a rather long id " } else { "v" });
                let mut first: u16 = 0;
                while first < versions {
                    let next = first + random.random_range(1..=versions.div_ceil(2 + number % 11));
                    let last = if next < versions { next - 1 } else { Validity::OPEN };
                    if random.random_bool(0.9) {
                        entries.push((
                            id.clone(),
                            spot(seed, &mut random),
                            Validity { first, last },
                        ));
                    }
                    first = next;
                }
            }
            let (rows, text) = objects(entries.iter().map(|(id, at, _)| (id, at)));
            let validities: Vec<_> = entries.iter().map(|entry| entry.2).collect();
            let is_filtered = seed % 4 > 1;
            let passing =
                Verdicts(entries.iter().map(|_| !is_filtered || random.random()).collect());
            delta.clear();
            if is_filtered {
                delta.number_entries();
            }
            delta.insert(&rows, &validities, &text);
            let loads: u64 = delta.loads().iter().map(|range| range.count).sum();
            assert_eq!(loads, delta.remaining() as u64);
            let searches: Vec<_> = (0..60)
                .map(|number| {
                    (
                        random.random_range(0..=versions * u16::from(number % 6 > 0)),
                        any_search(seed, space, &mut random),
                    )
                })
                .map(|(version, search)| Search { version, ..search })
                .collect();
            // A second round asks about the same versions again.
            for searches in searches.chunks(40) {
                let (mut buffers, mut spans) = ([Hits::default()], vec![0..0; searches.len()]);
                if is_filtered {
                    delta.search_where(
                        Some(&passing),
                        searches,
                        &mut scratch,
                        &mut buffers,
                        &mut spans,
                    );
                } else {
                    delta.search(searches, &mut scratch, &mut buffers, &mut spans);
                }
                for (search, span) in searches.iter().zip(spans) {
                    let passed =
                        entries.iter().zip(&passing.0).filter(|own| *own.1).map(|own| own.0);
                    let valid = passed.filter(|(.., validity)| {
                        (validity.first..=validity.last).contains(&search.version)
                    });
                    check(search, valid.map(|(id, at, _)| (id, at)), &buffers[0], span, seed);
                }
            }
        }
    }
}

#[test]
fn a_packed_rtree_finds_the_rectangles_that_hold_a_point() {
    let mut random = Random::seed_from_u64(1);
    let (mut tree, mut rects) = (PackedRTree::default(), vec![Rect::EMPTY; 3000]);
    for round in 0..30 {
        if round % 10 == 3 {
            tree = PackedRTree::new(&rects);
        }
        for _ in 0..300 {
            let (number, corner) = (random.random_range(0..rects.len()), spot(0, &mut random));
            rects[number] = Rect {
                min: corner,
                max: Point::new(corner.x + 9.0, corner.y + random.random_range(-1.0..9.0)),
            };
            tree.set(number, rects[number]);
        }
        let (points, mut found): (Vec<_>, _) =
            ((0..100).map(|_| spot(0, &mut random)).collect(), Vec::new());
        tree.find_holding(&points, |at, number| found.push((points[at].x.to_bits(), number)));
        let holding = |at: Point| {
            rects
                .iter()
                .enumerate()
                .filter(move |(_, rect)| !rect.is_empty() && rect.touches(&Rect::at(at)))
                .map(move |(number, _)| (at.x.to_bits(), number))
        };
        let mut due: Vec<_> = points.iter().flat_map(|&at| holding(at)).collect();
        due.sort();
        found.sort();
        assert!(due.iter().all(|pair| found.binary_search(pair).is_ok()));
        // Rounding may add a few.
        assert!(found.len() <= due.len() + 2);
    }
}

#[test]
fn cells_and_pools_agree_with_brute_force() {
    for seed in 0..18 {
        let mut random = Random::seed_from_u64(seed);
        let sample: Vec<_> = (0..200).map(|_| spot(seed, &mut random)).collect();
        exercise(
            seed,
            CellIndex::new(Grid::fitted(space_of(seed), &sample, 20_000.0, 0.0)),
            |_| {},
        );
        exercise(seed, LinearScan::new(space_of(seed)), |_| {});
    }
}
