//! What only many objects bring about, against brute force: moves that reach the indexes before any
//! query, searches in pieces, and an index of all objects that is thinned and made whole again.

use nearflow::{Config, Queries, Query, Space, Topology, Update, Updates};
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
            let matching =
                self.objects.iter().zip(0..).filter(|(own, _)| kind.is_empty() || own.1 == kind);
            let mut due = Vec::from_iter(
                matching.map(|(own, n)| (distance_between(Space::Plane, from, own.0).to_bits(), n)),
            );
            due.select_nth_unstable(10);
            due[..10].sort_unstable();
            let got = answer
                .iter()
                .map(|near| (near.distance.unwrap().to_bits(), near.id.parse().unwrap()));
            assert_eq!(Vec::from_iter(got), due[..10]);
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
