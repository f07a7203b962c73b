//! Streams in which moves and queries take turns, against brute force.

use crate::model::controller;
use nearflow_engine::Controller;
use std::io::Write;
use std::time::Duration;

use nearflow::{Config, Engine, Error, Events, Query, Space, Time, Topology, Update, Watches};
use rand::RngExt;

use crate::model::{Ask, Model, Report, World, answer_csv, queries_csv, updates_csv};
use crate::shell::{PATIENCE, Shell};
use crate::snapshots::{most, neighbors, total};

enum Event {
    Report(Report),
    Ask(Ask, i64),
}

/// Bursts of reports and of queries, short and long. A few objects report far more than the rest.
fn history(world: &mut World, ticks: usize) -> Vec<Event> {
    let (mut events, busy) = (Vec::new(), [world.id(), world.id()]);
    for _ in 0..ticks {
        let mut reports = world.tick().into_iter();
        let most_between = [2, 12, 300][world.random.random_range(0..3)];
        for _ in 0..40 {
            for mut report in reports.by_ref().take(world.random.random_range(0..most_between)) {
                if world.random.random_bool(0.1) {
                    report.id = busy[world.random.random_range(0..2)].clone();
                }
                events.push(Event::Report(report));
            }
            let mut ask = world.ask();
            if let (Some(of), Some(Event::Report(last))) = (&mut ask.of, events.last()) {
                of.clone_from(&last.id);
            }
            events.push(Event::Ask(ask, world.now));
        }
        // A box around everything shows any object that is lost or held twice.
        let loads = Ask { corners: Some([-180.0, -90.0, 180.0, 90.0]), ..Ask::default() };
        events.push(Event::Ask(loads, world.now));
        events.extend(reports.map(Event::Report));
    }
    events
}

fn fleet_size(seed: u64) -> u32 {
    [900, 40, 300][seed as usize / 10 % 3]
}

/// Sends a history in batches that end anywhere, before reading any answer.
fn check_history(seed: u64, config: Config) -> Controller {
    let mut world = World::new(seed, fleet_size(seed));
    let (space, ttl) = (world.space, seed.is_multiple_of(3).then_some(2));
    let config = ttl.map(Duration::from_secs).into_iter().fold(config, Config::ttl);
    let mut engine = controller(config, space);
    let mut model = Model::new(space, ttl.map(|ttl| ttl as i64));
    let (history, mut pending, mut latest) = (history(&mut world, 16), Vec::new(), 0);
    let (mut rest, gives_times) = (&history[..], seed % 4 < 2);
    while !rest.is_empty() {
        let most = [3, 60, 900][world.random.random_range(0..3)];
        let length = world.random.random_range(0..most).min(rest.len());
        let (mut events, mut due) = (Events::new(space), Vec::new());
        for event in rest.split_off(..length).unwrap() {
            match event {
                Event::Report(report) => {
                    events.push_update(report.update()).unwrap();
                    model.apply(report);
                    latest = latest.max(report.time);
                }
                Event::Ask(ask, now) => {
                    if gives_times {
                        events.set_time(Time::from_secs(*now));
                    }
                    events.push_query(ask.query()).unwrap();
                    due.push((model.answer(ask, if gives_times { *now } else { latest }), ask));
                }
            }
        }
        pending.push((engine.submit_events(events).unwrap(), due));
    }
    for (answers, due) in pending {
        let answers = answers.wait().unwrap();
        assert_eq!(answers.len(), due.len());
        for (answer, (due, ask)) in answers.iter().zip(due) {
            assert_eq!(neighbors(answer.iter()), due, "seed {seed}, {ask:?}");
        }
    }
    engine
}

#[test]
fn each_query_sees_its_own_moment_while_strips_split_and_change_hands() {
    for seed in 0..60 {
        let workers = [1, 2, 3, 5][seed as usize % 7 % 4];
        let config = Config::new(Space::Plane).workers(workers).theta(8 + seed as usize % 20);
        let engine = check_history(seed, config);
        assert!(total(&engine, |c| &c.versions) > 40, "seed {seed}");
        if fleet_size(seed) > 40 {
            assert!(total(&engine, |c| &c.splits) > 0, "seed {seed}");
            assert_eq!(most(&engine, |c| &c.handovers) > 1, workers > 1, "seed {seed}");
        }
    }
}

#[test]
fn every_topology_takes_interleaved_events() {
    for (seed, &topology) in (20..).zip(Topology::ALL) {
        check_history(seed, Config::new(Space::Plane).topology(topology).workers(3));
    }
}

#[test]
fn a_batch_of_events_may_be_larger_than_any_epoch() {
    let mut engine = Engine::start(Config::new(Space::Plane).workers(2)).unwrap();
    let (mut events, mut due) = (Events::new(Space::Plane), Vec::new());
    // More versions than an epoch has, then more updates, and then more queries at one moment.
    let turns = std::iter::repeat_n((1, 1), 40_000).chain([(40_000, 1), (1, 5_000), (1, 1)]);
    let mut x = 0.0;
    for (moves, queries) in turns {
        for _ in 0..moves {
            x += 1.0;
            events.push_update(Update::place("van", x, 0.0)).unwrap();
        }
        (0..queries).for_each(|_| events.push_query(Query::near(0.0, 0.0)).unwrap());
        due.extend(std::iter::repeat_n(vec![("van".to_owned(), Some(x))], queries));
    }
    let answers = engine.submit_events(events).unwrap().wait().unwrap();
    assert!(answers.iter().map(|answer| neighbors(answer.iter())).eq(due));
}

#[test]
fn endless_new_ids_between_queries_are_forgotten_without_harm() {
    let config = Config::new(Space::Plane).workers(1).ttl(Duration::from_secs(2));
    let mut engine = Engine::start(config).unwrap();
    let id = |second: i64| format!("a trip with a long id {second}");
    for start in (0..90_000).step_by(3_000) {
        let (mut events, seconds) = (Events::new(Space::Plane), start..start + 3_000);
        for second in seconds.clone() {
            let id = id(second);
            events.push_update(Update::place(&id, 0.0, 0.0).time(Time::from_secs(second))).unwrap();
            events.push_query(Query::of(&id)).unwrap();
        }
        let answers = engine.submit_events(events).unwrap().wait().unwrap();
        for (answer, second) in answers.iter().zip(seconds) {
            let mut due: Vec<_> = ((second - 2).max(0)..second).map(id).collect();
            due.sort();
            assert!(answer.iter().map(|near| near.id).eq(&due), "{second}: {answer:?}");
        }
    }
}

#[test]
fn standing_queries_follow_objects_that_moved_between_snapshot_queries() {
    for seed in 0..12 {
        let mut world = World::new(seed, 300);
        let config = Config::new(world.space).workers(1 + seed as usize % 3).standing_queries();
        let (mut engine, mut model) =
            (Engine::start(config).unwrap(), Model::new(world.space, None));
        // With many queries, a few moves are looked up among their circles.
        let asks: Vec<Ask> = (0..200).map(|_| world.ask()).filter(|ask| ask.k < Some(50)).collect();
        let (mut watches, mut held) = (Watches::new(world.space), vec![Vec::new(); asks.len()]);
        for (number, ask) in asks.iter().enumerate() {
            watches.start(&number.to_string(), ask.query()).unwrap();
        }
        engine.watch(watches).unwrap();
        for tick in 0..12 {
            for reports in world.tick().chunks(if tick == 0 { 999 } else { 6 }).take(3) {
                let mut events = Events::new(world.space);
                for report in reports {
                    events.push_query(Query::near(0.0, 0.0)).unwrap();
                    events.push_update(report.update()).unwrap();
                    model.apply(report);
                }
                drop(engine.submit_events(events).unwrap());
            }
            for change in engine.changes().unwrap().iter() {
                let held: &mut Vec<String> = &mut held[change.query.parse::<usize>().unwrap()];
                match (held.binary_search(&change.id.to_owned()), change.entered) {
                    (Err(i), true) => held.insert(i, change.id.to_owned()),
                    (Ok(i), false) => drop(held.remove(i)),
                    _ => panic!("seed {seed}: {change:?}"),
                }
            }
            for (ask, held) in asks.iter().zip(&held) {
                let mut due: Vec<_> = model.answer(ask, 0).into_iter().map(|near| near.0).collect();
                due.sort();
                assert_eq!(*held, due, "seed {seed}, tick {tick}, {ask:?}");
            }
        }
    }
}

#[test]
fn standing_queries_must_be_asked_for_in_the_settings() {
    let mut engine = Engine::start(Config::new(Space::Plane)).unwrap();
    assert!(matches!(engine.watch(Watches::new(Space::Plane)), Err(Error::Config(_))));
    assert!(matches!(engine.changes(), Err(Error::Config(_))));
    let events = Events::new(Space::Sphere);
    assert!(matches!(engine.submit_events(events), Err(Error::WrongSpace { .. })));
}

/// Writes `queries`, with a time for every event, and returns the reports and what must be printed.
fn timed_files(shell: &Shell, seed: u64, ttl: i64) -> (Space, Vec<Report>, String) {
    let mut world = World::new(seed, 300);
    let (mut model, mut due) = (Model::new(world.space, Some(ttl)), String::new());
    let (mut reports, mut rows) = (Vec::new(), Vec::new());
    for (time, event) in (0..).zip(history(&mut world, 12)) {
        match event {
            Event::Report(report) => {
                reports.push(Report { time, ..report });
                model.apply(reports.last().unwrap());
            }
            Event::Ask(ask, _) => {
                due += &answer_csv(Some(time), "q", &model.answer(&ask, time));
                rows.push(("q".to_owned(), Some(time), Some(ask)));
            }
        }
    }
    // This goes back to the time of the last report, when fewer had expired.
    let (last, end) = (reports.last().unwrap().time, (reports.len() + rows.len()) as i64);
    let ask = Ask { at: Some((0.0, 0.0)), k: Some(999), ..Ask::default() };
    for time in [Some(end), Some(end + ttl / 2), Some(end + ttl), None] {
        due += &answer_csv(time, "last", &model.answer(&ask, time.unwrap_or(last)));
        rows.push(("last".to_owned(), time, Some(ask.clone())));
    }
    shell.file("queries", queries_csv(world.space, &rows));
    (world.space, reports, format!("time,query,rank,id,distance\n{due}"))
}

#[test]
fn run_prints_the_same_from_files_from_a_pipe_and_from_a_cluster() {
    for seed in 0..4 {
        let shell = Shell::new();
        let (space, reports, due) = timed_files(&shell, seed, 400);
        shell.file("updates", updates_csv(space, &reports));
        let run = "run --ttl 400 --theta 16";
        assert!(shell.output(&format!("{run} -w 3 --updates updates --queries queries")) == due);

        let mut piped = shell.start(&format!("{run} --updates - --queries queries"));
        let (mut input, text) = (piped.0.stdin.take().unwrap(), shell.read("updates"));
        std::thread::spawn(move || {
            text.as_bytes().chunks(999).try_for_each(|part| input.write_all(part))
        });
        assert!(piped.wait().out == due, "seed {seed}");

        // Process 0 has no updates, and so knows none of their times.
        shell.hosts(3);
        let peers = [1, 2].map(|process| {
            let own = reports.iter().filter(|report| report.id.len() % 2 == process - 1);
            shell.file(&format!("updates{process}"), updates_csv(space, own));
            shell.start(&format!(
                "{run} -w 2 --hostfile hosts -p {process} --updates updates{process}"
            ))
        });
        assert!(shell.output(&format!("{run} -w 2 --hostfile hosts --queries queries")) == due);
        peers.into_iter().for_each(|peer| peer.wait().assert(0, &[]));
    }
}

#[test]
fn a_live_stream_gets_each_answer_that_is_due_and_no_other() {
    let shell = Shell::new();
    shell.file("queries", "id,time,x,y\na,1,0,0\nb,2,0,0\nc,3,0,0\nd,4,0,0\n");
    let mut run = shell.start("run --updates - --queries queries");
    let (lines, mut input) = (run.lines(), run.0.stdin.take().unwrap());
    let mut hears = |rows: &str, due: &[&str]| {
        input.write_all(rows.as_bytes()).unwrap();
        due.iter().for_each(|due| assert_eq!(lines.recv_timeout(PATIENCE).unwrap(), *due));
    };
    let first = ["time,query,rank,id,distance", "1,a,1,v,1.0", "2,b,1,v,2.0"];
    hears("id,time,x,y\nv,1,1,0\nv,2,2,0\nv,3,3,0\n", &first);
    // The late row comes after the stream has passed 3, so only the query at 4 sees it.
    hears(
        "v,3,7,0\nv,4,4,0\nlate,1,9,0\nv,5,5,0\n",
        &["3,c,1,v,7.0", "4,d,1,v,4.0", "4,d,2,late,9.0"],
    );
}

#[test]
fn queries_before_a_bad_update_are_answered() {
    let shell = Shell::new();
    shell.file("updates", "id,time,x,y\nv,1,1,0\nv,2,2,0\nv,3,3,0\nv,4,oops,0\n");
    shell.file("queries", "id,time,x,y\na,1,0,0\nb,2,0,0\nc,9,0,0\n");
    let outcome = shell.start("run --updates updates --queries queries").wait();
    outcome.assert(2, &["oops"]);
    assert_eq!(outcome.out, "time,query,rank,id,distance\n1,a,1,v,1.0\n2,b,1,v,2.0\n");
}
