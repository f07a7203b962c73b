//! What only many objects bring about, against brute force: moves that reach the indexes before any
//! query, searches in pieces, and an index of all objects that is thinned and made whole again.

use nearflow::{Config, Events, Queries, Query, Space, Topology, Update, Updates};
use nearflow_engine::Controller;
use nearflow_spatial::{Point, distance_between};
use rand::rngs::Xoshiro256PlusPlus as Random;
use rand::{RngExt, SeedableRng};

use crate::model::controller;
use crate::snapshots::total;

struct Fleet {
    engine: Controller,
    random: Random,
    /// Each object's position and kind, by its number.
    objects: Vec<(Point, String)>,
}

impl Fleet {
    fn new(topology: Topology, workers: usize) -> Self {
        let engine =
            controller(Config::new(Space::Plane).workers(workers).topology(topology), Space::Plane);
        Self { engine, random: Random::seed_from_u64(workers as u64), objects: Vec::new() }
    }

    fn place(&mut self, numbers: impl Iterator<Item = usize>, kind: fn(usize) -> String) {
        let mut updates = Updates::new(Space::Plane);
        for number in numbers {
            let (at, kind) = (Point::new(self.random.random(), self.random.random()), kind(number));
            updates.push(Update::place(&number.to_string(), at.x, at.y).kind(&kind)).unwrap();
            self.objects.resize(self.objects.len().max(number + 1), Default::default());
            self.objects[number] = (at, kind);
        }
        self.engine.update(updates).unwrap();
    }

    /// The distances and the numbers of the `k` nearest objects, by brute force.
    fn nearest(&self, from: Point, kind: &str, k: usize) -> Vec<(f64, usize)> {
        let matching =
            self.objects.iter().zip(0..).filter(|(own, _)| kind.is_empty() || own.1 == kind);
        let mut all = Vec::from_iter(
            matching.map(|(own, n)| (distance_between(Space::Plane, from, own.0).to_bits(), n)),
        );
        all.select_nth_unstable(k);
        all[..k].sort_unstable();
        all[..k].iter().map(|&(bits, number)| (f64::from_bits(bits), number)).collect()
    }

    /// Asks enough for several pieces, and compares some of the answers.
    #[track_caller]
    fn check(&mut self, kind: &str) {
        let points = Vec::from_iter(
            (0..3000).map(|_| Point::new(self.random.random(), self.random.random())),
        );
        let mut queries = Queries::new(Space::Plane);
        points.iter().for_each(|at| queries.push(Query::near(at.x, at.y).kind(kind)).unwrap());
        let answers = self.engine.ask(queries).unwrap();
        for (&from, answer) in points.iter().zip(answers.iter()).step_by(500) {
            let got = answer.iter().map(|near| (near.distance.unwrap(), near.id.parse().unwrap()));
            assert_eq!(Vec::from_iter(got), self.nearest(from, kind, 10));
        }
        assert_eq!(total(&self.engine, |c| &c.objects), self.objects.len() as u64);
    }
}

#[test]
fn moves_that_reach_the_index_early_leave_the_answers_exact() {
    let mut fleet = Fleet::new(Topology::Dknn, 1);
    fleet.place(0..270_000, |_| String::new());
    fleet.check("");
    // Too few to send every object again. Some move both before the early flush and after it.
    for moved in [0..10, 0..70_000, 65_000..80_000] {
        fleet.place(moved.clone(), |_| String::new());
        if moved.len() != 70_000 {
            fleet.check("");
        }
    }
}

#[test]
fn queries_that_are_alike_get_the_answers_that_each_would_alone() {
    for (topology, workers) in [(Topology::Dknn, 2), (Topology::Dknn, 3), (Topology::Gorder, 2)] {
        let mut fleet = Fleet::new(topology, workers);
        // The second of these has the workers balanced.
        for _ in 0..2 {
            fleet.place(0..1500 * workers, |_| String::new());
            fleet.check("");
        }
        // Each worker admits 600. They are all alike, or each worker's are, or a move in their midst makes a delta.
        for (ks, radius, has_move) in [
            ([4; 3], 9.0, false),
            ([4; 3], 0.02, false),
            ([4, 1, 4], 9.0, false),
            ([4; 3], 9.0, true),
        ] {
            let (mut events, mut due) = (Events::new(Space::Plane), Vec::new());
            events.want_positions();
            for (number, k) in ks[..workers].iter().flat_map(|&k| [k; 600]).enumerate() {
                let from = Point::new(fleet.random.random(), fleet.random.random());
                if has_move && number == 600 {
                    fleet.objects[0].0 = from;
                    events.push_update(Update::place("0", from.x, from.y)).unwrap();
                }
                events.push_query(Query::near(from.x, from.y).k(k).radius(radius)).unwrap();
                let nearest = fleet.nearest(from, "", k).into_iter();
                let found = |(distance, number): (f64, usize)| {
                    let Point { x, y } = fleet.objects[number].0;
                    (number.to_string(), Some(distance), Some((x, y)))
                };
                due.push(Vec::from_iter(nearest.filter(|near| near.0 <= radius).map(found)));
            }
            let answers = fleet.engine.submit_events(events).unwrap().wait().unwrap();
            assert_eq!(answers.len(), due.len());
            for (answer, due) in answers.iter().zip(due) {
                let got =
                    answer.iter().map(|near| (near.id.to_owned(), near.distance, near.position));
                assert_eq!(Vec::from_iter(got), due, "{topology}, {ks:?}, {radius}, {has_move}");
            }
        }
        assert!(total(&fleet.engine, |c| &c.remote_searches) > 0);
    }
}

#[test]
fn a_thinned_index_becomes_whole_for_a_query_or_an_object_without_a_kind() {
    let kind =
        |number: usize| if number < 24 { "rare" } else { ["even", "odd"][number % 2] }.to_owned();
    for (topology, workers) in [(Topology::Dknn, 1), (Topology::Dknn, 2), (Topology::Gorder, 1)] {
        let mut fleet = Fleet::new(topology, workers);
        fleet.place(0..40_000 * workers, kind);
        for (moved, asked) in
            [(0..0, "odd"), (0..30_000, "rare"), (10..20, "even"), (0..900, "rare")]
        {
            fleet.place(moved, kind);
            fleet.check(asked);
        }
        if workers == 2 {
            fleet.place(500..600, |_| String::new());
            fleet.check("odd");
        }
        fleet.place(1000..1100, |_| "rare".to_owned());
        fleet.check("");
        fleet.place(0..500, kind);
        fleet.check("");
        fleet.check("rare");
    }
}

#[test]
fn a_load_of_which_the_indexes_have_had_only_a_sample_is_whole_at_the_first_query() {
    let kind = |number: usize| ["even", "odd"][number % 2].to_owned();
    for (topology, workers, asked) in
        [(Topology::Dknn, 1, ""), (Topology::Dknn, 3, "odd"), (Topology::Gorder, 2, "")]
    {
        let mut fleet = Fleet::new(topology, workers);
        // The first batch promises far more objects than it has.
        fleet.place((0..50_000).map(|number| number % 100), kind);
        fleet.place(0..90_000 * workers, kind);
        fleet.place(7..9, kind);
        fleet.check(asked);
        fleet.place(0..150_000 * workers, kind);
        fleet.check("");
    }
}
