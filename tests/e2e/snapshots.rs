//! Every snapshot of the library's engine against brute force.

use crate::model::controller;
use nearflow::Neighbor;
use nearflow_engine::Controller;
use std::time::Duration;

use nearflow::{Config, Engine, Error, Queries, Query, Space, Time, Topology, Update, Updates};
use nearflow_operators::{Counter, Counters};

use crate::model::{Ask, Model, Neighbors, Report, World};

pub fn neighbors<'a>(answer: impl Iterator<Item = Neighbor<'a>>) -> Neighbors {
    answer.map(|near| (near.id.to_owned(), near.distance)).collect()
}

pub fn total(engine: &Controller, counter: fn(&Counters) -> &Counter) -> u64 {
    engine.counters().iter().map(|worker| counter(worker).get()).sum()
}

pub fn most(engine: &Controller, counter: fn(&Counters) -> &Counter) -> u64 {
    engine.counters().iter().map(|worker| counter(worker).get()).max().unwrap()
}

/// Sends a whole stream before reading any answer, so that snapshots overlap in the dataflow.
pub fn check_stream(seed: u64, config: Config) -> Controller {
    check_reports(seed, config, World::tick, World::ask)
}

fn check_reports(
    seed: u64,
    config: Config,
    tick: fn(&mut World) -> Vec<Report>,
    ask: fn(&mut World) -> Ask,
) -> Controller {
    let mut world = World::new(seed, 900);
    let (space, ttl) = (world.space, seed.is_multiple_of(3).then_some(2));
    let config =
        ttl.into_iter().fold(config, |config, ttl| config.ttl(Duration::from_secs(ttl as u64)));
    let (mut engine, mut model) = (controller(config, space), Model::new(space, ttl));
    let mut pending = Vec::new();
    for _ in 0..16 {
        let (mut updates, mut queries) = (Updates::new(space), Queries::new(space));
        for report in tick(&mut world) {
            updates.push(report.update()).unwrap();
            model.apply(&report);
        }
        // A box around everything shows any object that is lost or held twice.
        let loads = Ask { corners: Some([-180.0, -90.0, 180.0, 90.0]), ..Ask::default() };
        let asks: Vec<Ask> = (0..30).map(|_| ask(&mut world)).chain([loads]).collect();
        asks.iter().for_each(|ask| queries.push(ask.query()).unwrap());
        queries.set_time(Time::from_secs(world.now));
        engine.update(updates).unwrap();
        let due: Vec<_> =
            asks.into_iter().map(|ask| (model.answer(&ask, world.now), ask)).collect();
        pending.push((engine.submit(queries).unwrap(), due, world.now));
    }
    for (answers, due, now) in pending {
        let answers = answers.wait().unwrap();
        assert_eq!(answers.len(), due.len());
        for (answer, (due, ask)) in answers.iter().zip(due) {
            assert_eq!(neighbors(answer.iter()), due, "seed {seed}, time {now}, {ask:?}");
        }
    }
    engine
}

#[test]
fn updates_that_are_read_where_they_lie_keep_their_order() {
    // Only plain batches are shared. One with kinds then makes the later ones take the general way.
    fn tick(world: &mut World) -> Vec<Report> {
        let mut reports = world.tick();
        for report in reports.iter_mut().filter(|_| world.now != 12) {
            (report.id, report.kind) =
                (report.id.replace("a vessel with a long name", "vessel"), "");
        }
        // These need several slices, and each report but an object's last is to be overridden by one of the same time.
        let count = if world.now == 5 { 25 } else { 1 } * reports.len();
        let again =
            |report: &Report| Report { at: report.at.map(|_| world.spot()), ..report.clone() };
        reports.iter().cycle().take(count).map(again).collect()
    }
    for seed in 0..6 {
        let config = Config::new(Space::Plane).workers([1, 2, 3][seed as usize / 2]);
        check_reports(seed, config, tick, World::ask);
    }
}

#[test]
fn updates_of_one_time_with_narrow_ids_are_exact_whether_few_move_or_all() {
    // Deletes begin at 6, the whole of tick 8 is late, and an id that is not narrow ends tick 12.
    fn tick(world: &mut World) -> Vec<Report> {
        let mut reports = world.tick();
        reports.retain(|report| report.at.is_some() || world.now > 5);
        for report in &mut reports {
            report.id = report.id.replace("a vessel with a long name ", "ship ");
            (report.time, report.kind) = (if world.now == 8 { 6 } else { world.now }, "");
        }
        if world.now == 12 {
            reports.last_mut().unwrap().id = "nine long".to_owned();
        }
        reports
    }
    // A query for a kind would make the objects travel with theirs.
    let ask = |world: &mut World| Ask { kind: "", ..world.ask() };
    for (seed, workers) in (0..).zip([1, 2, 2, 2, 3, 9, 2, 3]) {
        let topology = if seed < 6 { Topology::Dknn } else { Topology::Gorder };
        let config = Config::new(Space::Plane).topology(topology).workers(workers);
        check_reports(seed, config, tick, ask);
    }
}

#[test]
fn dknn_is_exact_while_strips_split_merge_and_change_hands() {
    for topology in [Topology::Dknn, Topology::DknnClassic] {
        for seed in 0..20 {
            let workers = [1, 2, 3, 5][seed as usize % 7 % 4];
            let mut config = Config::new(Space::Plane)
                .topology(topology)
                .workers(workers)
                .theta(8 + seed as usize);
            if topology == Topology::DknnClassic {
                config = config.chi(1 + seed as usize % 4);
            }
            let engine = check_stream(seed, config);
            assert!(
                total(&engine, |c| &c.splits) > 0 && total(&engine, |c| &c.merges) > 0,
                "seed {seed}"
            );
            assert_eq!(most(&engine, |c| &c.handovers) > 1, workers > 1, "seed {seed}");
            assert!(most(&engine, |c| &c.most_rounds) <= 2, "seed {seed}");
        }
    }
}

#[test]
fn load_stays_even_while_a_crowd_drifts() {
    let mut engine = controller(Config::new(Space::Plane).workers(8), Space::Plane);
    for tick in 0..80 {
        let mut updates = Updates::new(Space::Plane);
        for number in 0..16_000 {
            let x = f64::from(number) + 60.0 * f64::from(tick);
            updates.push(Update::place(&number.to_string(), x, f64::from(number % 97))).unwrap();
        }
        engine.update(updates).unwrap();
        engine.ask(Queries::new(Space::Plane)).unwrap();
        assert_eq!(total(&engine, |c| &c.objects), 16_000);
        assert!(tick < 6 || most(&engine, |c| &c.objects) <= 2_600, "tick {tick}");
    }
}

#[test]
fn most_tuned_queries_take_one_round() {
    let mut engine = controller(Config::new(Space::Plane).workers(2), Space::Plane);
    let (mut updates, mut queries) = (Updates::new(Space::Plane), Queries::new(Space::Plane));
    for (x, y) in (0..100).flat_map(|x| (0..100).map(move |y| (x, y))) {
        updates.push(Update::place(&format!("{x},{y}"), x.into(), y.into())).unwrap();
        queries.push(Query::near(x.into(), y.into())).unwrap();
    }
    engine.update(updates).unwrap();
    (0..8).for_each(|_| drop(engine.ask(Queries::new(Space::Plane))));
    engine.ask(queries).unwrap();
    assert!((1..1_000).contains(&total(&engine, |c| &c.later_rounds)));
}

#[test]
fn a_report_can_bring_its_own_expiry() {
    let mut engine = Engine::start(Config::new(Space::Plane).ttl(Duration::from_secs(10))).unwrap();
    let mut updates = Updates::new(Space::Plane);
    let at_zero = |id| Update::place(id, 0.0, 0.0).time(Time::from_secs(0));
    let own = |id, seconds| at_zero(id).ttl(Duration::from_secs(seconds));
    for update in [
        own("brief", 99),
        own("brief", 1),
        own("long", 20),
        at_zero("usual"),
        Update::place("fixed", 0.0, 0.0),
    ] {
        updates.push(update).unwrap();
    }
    engine.update(updates).unwrap();
    for (now, due) in [
        (1, "brief fixed long usual"),
        (2, "fixed long usual"),
        (11, "fixed long"),
        (21, "fixed"),
        (5, "fixed long usual"),
    ] {
        let mut queries = Queries::new(Space::Plane);
        queries.push(Query::near(0.0, 0.0)).unwrap();
        queries.set_time(Time::from_secs(now));
        let answers = engine.ask(queries).unwrap();
        assert_eq!(
            answers.get(0).unwrap().iter().map(|near| near.id).collect::<Vec<_>>().join(" "),
            due
        );
    }
}

#[test]
fn wrong_calls_are_errors_that_leave_the_engine_usable() {
    assert!(matches!(Engine::start(Config::new(Space::Plane).workers(0)), Err(Error::Config(_))));
    let mut engine = Engine::start(Config::new(Space::Plane)).unwrap();
    assert!(matches!(engine.update(Updates::new(Space::Sphere)), Err(Error::WrongSpace { .. })));
    let mut queries = Queries::new(Space::Plane);
    let bad = [
        Query::near(f64::NAN, 0.0),
        Query::of(""),
        Query::of("a").k(0),
        Query::of("a").radius(-1.0),
        Query::inside(1.0, 0.0, 0.0, 0.0),
    ];
    assert!(bad.into_iter().all(|query| queries.push(query).is_err()));
    assert!(engine.ask(queries).unwrap().is_empty());
}
