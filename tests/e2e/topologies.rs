//! VIHCO and the baselines: exact answers, and each mechanism at work.

use std::collections::BTreeMap;

use nearflow::{Config, Engine, Queries, Query, Space, Topology, Update, Updates};
use nearflow_engine::Controller;
use nearflow_workloads::generate::{Crowd, Placement, Scenario};
use rand::{RngExt, SeedableRng};

use crate::model::{Random, controller};
use crate::shell::Shell;
use crate::snapshots::{check_stream, most, neighbors, total};

const VIHCO: [Topology; 2] = [Topology::VihcoParallel, Topology::VihcoSequential];

fn config(topology: Topology, workers: usize) -> Config {
    Config::new(Space::Plane).topology(topology).workers(workers)
}

#[test]
fn every_other_topology_is_exact_at_every_snapshot() {
    for &topology in &Topology::ALL[2..] {
        (0..10).for_each(|seed| drop(check_stream(seed, config(topology, 1 + seed as usize % 5))));
    }
}

#[test]
fn rectangles_are_found_once_at_their_nearest_point() {
    for (seed, topology) in (0..6).zip([Topology::Scan, VIHCO[0], VIHCO[1]].into_iter().cycle()) {
        let (mut random, mut engine) =
            (Random::seed_from_u64(seed), Engine::start(config(topology, 4)).unwrap());
        let mut held: BTreeMap<String, [f64; 4]> = BTreeMap::new();
        for tick in 0..10 {
            let (mut updates, mut queries, mut due) =
                (Updates::new(Space::Plane), Queries::new(Space::Plane), Vec::new());
            for _ in 0..if tick % 5 == 0 { 6000 } else { 100 } {
                let (id, x, y) = (
                    format!("a block with a long id {}", random.random_range(0..6000)),
                    random.random(),
                    random.random(),
                );
                // Mostly small ones, with some points and a few that cover nearly everything.
                let side = [0.0, 0.01, 0.9][random.random_range(0..401_usize).div_ceil(200).min(1)
                    + usize::from(random.random_bool(0.002))];
                let rect = [x, y, x + side * random.random::<f64>(), y + side];
                updates
                    .push(if side == 0.0 {
                        Update::place(&id, x, y)
                    } else {
                        Update::rectangle(&id, x, y, rect[2], rect[3])
                    })
                    .unwrap();
                held.insert(id, rect);
            }
            for k in [1, 5, 40] {
                let (x, y): (f64, f64) =
                    (random.random_range(-0.5..1.5), random.random_range(-0.5..1.5));
                let away = |[a, b, c, d]: [f64; 4]| {
                    ((x.clamp(a, c) - x).powi(2) + (y.clamp(b, d) - y).powi(2)).sqrt()
                };
                let mut all: Vec<_> =
                    held.iter().map(|(id, &rect)| (id.clone(), Some(away(rect)))).collect();
                all.sort_by(|a, b| a.1.partial_cmp(&b.1).unwrap());
                let touching = held.iter().filter(|(_, rect)| {
                    rect[0] <= x + 0.1 && x <= rect[2] && rect[1] <= y + 0.1 && y <= rect[3]
                });
                due.extend([
                    all[..k].to_vec(),
                    touching.map(|(id, _)| (id.clone(), None)).collect(),
                ]);
                [Query::near(x, y).k(k), Query::inside(x, y, x + 0.1, y + 0.1)]
                    .into_iter()
                    .for_each(|query| queries.push(query).unwrap());
            }
            engine.update(updates).unwrap();
            assert_eq!(
                engine
                    .ask(queries)
                    .unwrap()
                    .iter()
                    .map(|answer| neighbors(answer.iter()))
                    .collect::<Vec<_>>(),
                due,
                "seed {seed}, tick {tick}"
            );
        }
    }
}

/// An engine with 20,000 even objects, whose directory has settled.
fn loaded(config: Config) -> (Controller, Scenario) {
    let (mut engine, scenario) = (
        controller(config, Space::Plane),
        Scenario::new(Crowd::new(Placement::Uniform, 20_000, 1), Space::Plane),
    );
    engine.update(scenario.everything()).unwrap();
    (0..12).for_each(|_| drop(engine.ask(Queries::new(Space::Plane))));
    (engine, scenario)
}

fn ask(engine: &mut Controller, query: Query<'_>) -> usize {
    let mut queries = Queries::new(Space::Plane);
    queries.push(query).unwrap();
    engine.ask(queries).unwrap().get(0).unwrap().len()
}

#[test]
fn growing_rounds_read_no_cell_twice() {
    for topology in [Topology::VihcoParallel, Topology::Grid] {
        let (mut engine, _) = loaded(config(topology, 4));
        assert_eq!(ask(&mut engine, Query::inside(0.0, 0.0, 1.0, 1.0)), 20_000);
        let cells = total(&engine, |c| &c.cells_read);
        // From a corner, and for more than exist, a query must grow until it has read every cell.
        assert_eq!(ask(&mut engine, Query::near(-0.5, -0.5).k(20_001)), 20_000);
        assert!(cells > 100 && most(&engine, |c| &c.most_rounds) > 1, "{topology}");
        assert_eq!(total(&engine, |c| &c.cells_read), 2 * cells, "{topology}");
    }
}

#[test]
fn far_and_greedy_queries_end_in_a_bounded_number_of_rounds() {
    for &topology in Topology::ALL {
        let (mut engine, _) = loaded(config(topology, 3));
        assert_eq!(ask(&mut engine, Query::near(1e9, -1e12).k(3)), 3);
        assert_eq!(ask(&mut engine, Query::near(0.5, 0.5).k(1_000_000)), 20_000);
        assert_eq!(ask(&mut engine, Query::near(0.5, 0.5).kind("absent")), 0);
        assert!(most(&engine, |c| &c.most_rounds) <= 33, "{topology}");
    }
}

#[test]
fn the_sequential_search_contacts_fewer_workers_at_small_k_and_only_the_overlay_takes_hops() {
    let [parallel, sequential, direct] =
        [config(VIHCO[0], 16), config(VIHCO[1], 16), config(VIHCO[0], 16).direct()].map(|config| {
            let (mut engine, mut scenario) = loaded(config);
            engine.ask(scenario.queries(2000, 1)).unwrap();
            (total(&engine, |c| &c.remote_searches), total(&engine, |c| &c.hops))
        });
    assert!(0 < sequential.0 && sequential.0 < parallel.0, "{sequential:?} {parallel:?}");
    assert!(parallel.1 > 0 && direct.1 == 0, "{parallel:?} {direct:?}");
}

#[test]
fn the_sequential_search_ends_in_its_first_round_where_one_bucket_has_the_answer() {
    let (mut engine, mut scenario) = loaded(config(VIHCO[1], 4));
    engine.ask(scenario.queries(2000, 1)).unwrap();
    let later_rounds = total(&engine, |c| &c.later_rounds);
    assert!((1..1500).contains(&later_rounds), "{later_rounds}");
}

#[test]
fn what_a_topology_lacks_is_refused_by_name() {
    let shell = Shell::new();
    shell.output("generate rectangles --objects 300 --ticks 2 --updates u --queries q");
    shell.refuses("run --updates u --queries q", &["dknn", "rectangles", "vihco-parallel"]);
    shell.refuses(
        "run --updates u --queries q --topology scan --theta 9",
        &["theta does not apply", "scan"],
    );
    shell.refuses(
        "run --updates u --queries q --topology grid --direct",
        &["direct does not apply", "grid"],
    );
    let [scan, vihco] = ["scan", "vihco-sequential"].map(|name| {
        shell.output(&format!("watch --updates u --queries q --every 1 --topology {name}"))
    });
    assert!(scan == vihco && scan.contains(",leave,"));
}

#[test]
fn vehicles_keep_to_the_roads_and_to_their_speed() {
    let shell = Shell::new();
    shell.file("nodes", "1 0 0\n2 50 0\n7 50 50\n").file("edges", "0 1 2 50\n1 2 7 50\n");
    let written = shell.output("generate roads --nodes nodes --edges edges --spread zipf --speed 0.05 --objects 1 --moves 1 --ticks 300");
    let wants_positions: Vec<Vec<f64>> = written
        .lines()
        .skip(1)
        .map(|line| line.split(',').skip(2).map(|cell| cell.parse().unwrap()).collect())
        .collect();
    assert!(
        wants_positions.iter().all(|at| at[1] == 0.0 || at[0] == 1.0)
            && wants_positions[0] != wants_positions[1]
    );
    assert!(
        wants_positions
            .windows(2)
            .all(|pair| (pair[0][0] - pair[1][0]).hypot(pair[0][1] - pair[1][1]) <= 0.05)
    );
    shell
        .file("edges", "0 1 9 50\n")
        .refuses("generate roads --nodes nodes --edges edges", &["junction 9"]);
    shell.refuses("generate uniform --speed 0.1", &["--speed does not apply"]);
}

#[test]
fn an_experiment_gives_a_table_a_csv_file_and_a_plot() {
    let shell = Shell::new();
    let table = shell.output("bench theta gorder-meters --scale tiny --out results");
    assert!(table.contains("dknn-classic") && table.contains("rounds"), "{table}");
    let csv = shell.read("results/theta.csv");
    let rounds = |line: &str| line.split(',').nth(7).unwrap().parse::<f64>().unwrap();
    assert!(
        csv.lines().count() == 11
            && csv.lines().skip(1).all(|line| (1.0..=2.0).contains(&rounds(line))),
        "{csv}"
    );
    assert!(shell.read("results/gorder-meters.svg").contains("<polyline"));
}
