//! `knn_join` against brute force at every timestamp, on threads and on processes.

use std::collections::BTreeMap;
use std::net::TcpListener;
use std::sync::{Arc, Mutex};

use nearflow::differential_dataflow::input::Input;
use nearflow::timely::dataflow::operators::Inspect;
use nearflow::timely::{self, CommunicationConfig};
use nearflow::{Distance, Error, JoinKey, KnnJoin, Position, PositionError, Space};
use nearflow_spatial::{Point, distance_between};
use rand::RngExt;

use crate::model::World;

type Diffs<D> = Vec<(D, u64, isize)>;
type Side<K> = Diffs<(K, Position)>;

const STEPS: u64 = 24;

/// Times far apart, as those of a clock are.
fn time(step: u64) -> u64 {
    step * step * 1_000_000_007
}

/// Mostly a few moves. Some records are deleted, counted twice or below zero, or share a key.
fn history<K: JoinKey>(world: &mut World, size: u32, key: impl Fn(u32) -> K) -> Side<K> {
    let (mut diffs, mut held) = (Vec::new(), Vec::<(K, Position)>::new());
    for step in 0..STEPS {
        let count = match step {
            0 => 2,
            1 | 15 => size,
            _ => world.random.random_range(0..size / 40 + 2),
        };
        for _ in 0..count {
            let ((x, y), choice) = (world.spot(), world.random.random_range(0..10));
            let mut new = (key(world.random.random_range(0..4 * size)), Position::new(x, y));
            if step > 1 && choice < 8 {
                let old = held.swap_remove(world.random.random_range(0..held.len()));
                diffs.push((old.clone(), time(step), [-1, -1, -1, -1, -1, -1, -2, 1][choice]));
                new.0 = if choice < 5 { old.0 } else { new.0 };
            }
            held.push(new.clone());
            diffs.push((new, time(step), 1));
        }
    }
    diffs
}

fn counts_at<D: Ord + Clone>(diffs: &Diffs<D>, time: u64) -> BTreeMap<D, isize> {
    let mut counts = BTreeMap::new();
    for (record, _, diff) in diffs.iter().filter(|diff| diff.1 <= time) {
        *counts.entry(record.clone()).or_default() += diff;
    }
    counts.retain(|_, count| *count != 0);
    counts
}

/// Each worker of each of the `processes` puts in some of the diffs, a timestamp at a time.
fn join<L: JoinKey + Sync, R: JoinKey + Sync>(
    processes: Vec<CommunicationConfig>,
    sides: (Side<L>, Side<R>),
    k: usize,
    space: Space,
) -> (Diffs<(L, R, Distance)>, Vec<PositionError>) {
    let (sides, results) = (Arc::new(sides), Arc::new(Mutex::new((Vec::new(), Vec::new()))));
    let run = |communication| {
        let (sides, results) = (Arc::clone(&sides), Arc::clone(&results));
        let config = timely::Config { communication, worker: Default::default() };
        let workers = timely::execute(config, move |worker| {
            let (pairs, errors) = (Arc::clone(&results), Arc::clone(&results));
            let (mut left, mut right) = worker.dataflow(|scope| {
                let (left, right) = (scope.new_collection(), scope.new_collection());
                let joined = left.1.knn_join(right.1, k, space).unwrap();
                joined.neighbors.inspect(move |diff| pairs.lock().unwrap().0.push(diff.clone()));
                joined.errors.inspect(move |error| errors.lock().unwrap().1.push(*error));
                (left.0, right.0)
            });
            let (index, peers) = (worker.index(), worker.peers());
            for (record, time, diff) in sides.0.iter().skip(index).step_by(peers) {
                left.update_at(record.clone(), *time, *diff);
            }
            for step in 1..=STEPS {
                for (record, at, diff) in sides.1.iter().skip(index).step_by(peers) {
                    (*at == time(step - 1)).then(|| right.update(record.clone(), *diff));
                }
                left.advance_to(time(step));
                right.advance_to(time(step));
                left.flush();
                right.flush();
                worker.step();
            }
        });
        workers.unwrap().join().into_iter().for_each(Result::unwrap);
    };
    std::thread::scope(|scope| {
        processes.into_iter().for_each(|one| drop(scope.spawn(|| run(one))))
    });
    std::mem::take(&mut results.lock().unwrap())
}

fn check<L: JoinKey + Sync, R: JoinKey + Sync>(
    seed: u64,
    processes: Vec<CommunicationConfig>,
    keys: (impl Fn(u32) -> L, impl Fn(u32) -> R),
) {
    let mut world = World::new(seed, 0);
    let (left, right) = (history(&mut world, 40, keys.0), history(&mut world, 500, keys.1));
    let (k, space) = ([1, 3, 10, 20, 130][seed as usize % 5], world.space);
    let (pairs, errors) = join(processes, (left.clone(), right.clone()), k, space);
    assert!(
        errors.is_empty() && pairs.iter().all(|pair| (0..STEPS).any(|step| time(step) == pair.1))
    );
    let point = |at: &Position| Point::checked(space, at.x(), at.y()).unwrap();
    for now in (0..STEPS).map(time) {
        let (right, mut due) = (counts_at(&right, now), BTreeMap::new());
        for ((key, from), _) in counts_at(&left, now).into_iter().filter(|record| record.1 > 0) {
            let measured = right.iter().filter(|record| *record.1 > 0).map(|((other, to), _)| {
                (Distance::new(distance_between(space, point(&from), point(to))), other)
            });
            let mut all: Vec<_> = measured.collect();
            all.sort();
            for (distance, other) in all.into_iter().take(k) {
                *due.entry((key.clone(), other.clone(), distance)).or_default() += 1;
            }
        }
        assert!(counts_at(&pairs, now) == due, "seed {seed}, at {now}");
    }
}

fn name(number: u32) -> String {
    format!("{}{number}", ["", "a\0", "a rather long name "][number as usize % 3])
}

#[test]
fn every_timestamp_is_that_of_brute_force() {
    for seed in 0..15 {
        // The second sends even a worker's messages to itself as bytes.
        let ways = [CommunicationConfig::Process, CommunicationConfig::ProcessBinary];
        let threads = vec![ways[usize::from(seed > 10)](1 + seed as usize % 3)];
        match seed / 2 % 2 {
            0 => check(seed, threads, (name, |number| i64::from(number) - 900)),
            _ => check(seed, threads, (|number| number, name)),
        }
    }
}

#[test]
fn two_processes_join_as_one() {
    let free = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
    let addresses = Vec::from(free.map(|listener| listener.local_addr().unwrap().to_string()));
    let process = |process| CommunicationConfig::Cluster {
        threads: 2,
        process,
        addresses: addresses.clone(),
        report: false,
        zerocopy: false,
    };
    check(2, vec![process(0), process(1)], (u64::from, name));
}

#[test]
fn a_bad_position_is_reported_and_left_out_and_a_bad_k_is_refused() {
    let record = |key: u32, lat: f64| ((key, Position::new(0.0, lat)), 0, 1);
    let sides = (vec![record(1, 0.0), record(2, 91.0)], vec![record(3, f64::NAN), record(4, 0.0)]);
    let (pairs, errors) = join(vec![CommunicationConfig::Thread], sides, 5, Space::Sphere);
    assert_eq!(pairs, [((1, 4, Distance::new(0.0)), 0, 1)]);
    assert!(errors.len() == 2 && errors.contains(&PositionError::Latitude));
    timely::example(|scope| {
        let (_, side) = scope.new_collection::<(u32, Position), isize>();
        assert!(matches!(side.clone().knn_join(side, 0, Space::Plane), Err(Error::Config(_))));
    });
}
