//! Standing queries and joins against brute force.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;

use nearflow::{Config, Queries, Query, Space, Topology, Update, Updates, Watches};
use nearflow_engine::Controller;
use nearflow_model::{EventTime, WatchCommands};
use rand::RngExt;

use crate::cluster::split_updates;
use crate::model::{
    Ask, Model, Neighbors, Report, World, answer_csv, controller, queries_csv, updates_csv,
};
use crate::shell::{PATIENCE, Shell};
use crate::snapshots::total;

/// A stream with idle gaps, and what `watch --every 1` must print for it in both forms.
struct Case {
    space: Space,
    reports: Vec<Report>,
    queries: String,
    options: String,
    answers: String,
    changes: String,
}

impl Case {
    fn new(seed: u64) -> Self {
        let (mut world, ttl, all) =
            (World::new(seed, 400), (seed % 3 != 1).then_some(6), seed % 5 == 4);
        let (mut reports, mut rows) = (Vec::new(), Vec::new());
        for step in 0..30 {
            // Mostly a few reports, so that queries are picked out and not all asked again.
            let mut tick = world.tick();
            tick.truncate(if step % 6 == 0 { 1000 } else { 12 });
            reports.extend(tick);
            for _ in 0..if step == 0 { 60 } else { 3 } {
                let ask = world.random.random_bool(0.8).then(|| Ask { k: Some(4), ..world.ask() });
                rows.push((
                    format!("a standing query {}", world.random.random_range(0..70)),
                    (step > 0).then_some(world.now),
                    ask,
                ));
            }
            world.now += if step == 20 { 9 } else { 0 };
        }
        let times = || reports.iter().map(|report| report.time);
        let last =
            times().chain(rows.iter().filter_map(|row| row.1).filter(|_| !all)).max().unwrap();
        let (mut answers, mut changes) = (
            "time,query,rank,id,distance\n".to_owned(),
            "time,query,change,id,distance\n".to_owned(),
        );
        let mut held: BTreeMap<String, Neighbors> = BTreeMap::new();
        for now in times().min().unwrap()..=last {
            let mut model = Model::new(world.space, ttl);
            reports
                .iter()
                .filter(|report| report.time <= now)
                .for_each(|report| model.apply(report));
            let own = |id: &String| {
                (id.clone(), Some(Ask { of: Some(id.clone()), k: Some(3), ..Ask::default() }))
            };
            let asks: BTreeMap<_, _> = match all {
                true => model.visible(now).map(|(report, _)| own(&report.id)).collect(),
                false => rows
                    .iter()
                    .filter(|row| row.1 <= Some(now))
                    .map(|row| (row.0.clone(), row.2.clone()))
                    .collect(),
            };
            let due: BTreeMap<_, _> = asks
                .into_iter()
                .filter_map(|(id, ask)| Some((id, model.answer(&ask?, now))))
                .collect();
            answers.extend(due.iter().map(|(id, neighbors)| answer_csv(Some(now), id, neighbors)));
            for query in held.keys().chain(due.keys()).collect::<BTreeSet<_>>() {
                let [before, after] =
                    [&held, &due].map(|answers| answers.get(query).cloned().unwrap_or_default());
                let lacks =
                    |answer: &Neighbors, id: &String| answer.iter().all(|near| near.0 != *id);
                let left: BTreeSet<_> =
                    before.iter().map(|near| &near.0).filter(|id| lacks(&after, id)).collect();
                changes.extend(left.iter().map(|id| format!("{now},{query},leave,{id},\n")));
                for near in after.iter().filter(|near| lacks(&before, &near.0)) {
                    changes += &answer_csv(Some(now), query, &vec![near.clone()]).replacen(
                        &format!("{query},1,"),
                        &format!("{query},enter,"),
                        1,
                    );
                }
            }
            held = due;
        }
        let options = format!(
            "--every 1 {} {}",
            if all { "--all -k 3" } else { "--queries q" },
            ttl.map(|ttl| format!("--ttl {ttl}")).unwrap_or_default()
        );
        Self {
            space: world.space,
            queries: queries_csv(world.space, &rows),
            reports,
            options,
            answers,
            changes,
        }
    }
}

#[track_caller]
fn same(got: &str, due: &str, context: &str) {
    let difference = got.lines().zip(due.lines()).find(|(got, due)| got != due);
    assert!(
        got == due,
        "{context}: {difference:?}, of {} and {} lines",
        got.lines().count(),
        due.lines().count()
    );
}

#[test]
fn changes_and_answers_are_those_of_brute_force_at_every_tick() {
    for seed in 0..12 {
        let (shell, case) = (Shell::new(), Case::new(seed));
        shell.file("u", updates_csv(case.space, &case.reports)).file("q", &case.queries);
        let other = Topology::ALL[seed as usize % Topology::ALL.len()];
        let watch = format!("watch --updates u {} -w {}", case.options, 1 + seed % 4);
        same(&shell.output(&watch), &case.changes, &format!("seed {seed}"));
        same(
            &shell.output(&format!("{watch} --emit answers --topology {other}")),
            &case.answers,
            &format!("seed {seed}, {other}"),
        );
    }
}

#[test]
fn two_processes_watch_alike() {
    for seed in [0, 3, 4] {
        let (shell, case) = (Shell::new(), Case::new(seed));
        split_updates(&shell, case.space, &case.reports);
        for (emit, due) in [("changes", &case.changes), ("answers", &case.answers)] {
            shell.file("q", &case.queries).hosts(2);
            let common = format!("watch --hostfile hosts -w 2 --emit {emit} {}", case.options);
            let second = shell.start(&format!("{common} -p 1 --updates u1"));
            same(&shell.output(&format!("{common} --updates u0")), due, &format!("seed {seed}"));
            second.wait().assert(0, &[]);
        }
    }
}

fn lattice() -> Updates {
    let mut updates = Updates::new(Space::Plane);
    for (x, y) in (0..100).flat_map(|x| (0..100).map(move |y| (x, y))) {
        updates.push(Update::place(&format!("{x},{y}"), x.into(), y.into())).unwrap();
    }
    updates
}

#[test]
fn a_tick_asks_again_only_what_has_run_out_of_spare_neighbours() {
    let mut engine =
        controller(Config::new(Space::Plane).workers(3).standing_queries(), Space::Plane);
    let mut watches = Watches::new(Space::Plane);
    (0..1000).for_each(|n| {
        watches
            .start(&n.to_string(), Query::near(f64::from(n % 100), f64::from(n / 100 * 10)).k(1))
            .unwrap()
    });
    engine.update(lattice()).unwrap();
    assert_eq!(
        engine
            .tick(WatchCommands::of(watches).at(EventTime::END))
            .unwrap()
            .wait()
            .unwrap()
            .changes
            .len(),
        1000
    );
    // The query at 50,50 has two spares, which are the first by id of those 1 away. One has a query too.
    for (gone, changes, asked) in [("50,50", 2, 0), ("7,7", 0, 0), ("49,50", 4, 0), ("50,49", 2, 1)]
    {
        let mut updates = Updates::new(Space::Plane);
        updates.push(Update::delete(gone)).unwrap();
        engine.update(updates).unwrap();
        let output = engine.tick(WatchCommands::tick(EventTime::END)).unwrap().wait().unwrap();
        assert_eq!(
            (output.changes.len(), total(&engine, |c| &c.evaluated)),
            (changes, 1000 + asked)
        );
    }
}

#[test]
fn idle_ticks_cost_nothing_and_expiry_is_still_seen() {
    let shell = Shell::new();
    shell
        .file("u", "id,time,x,y\na,0,1,0\nb,4000000000,2,0\n")
        .file("q", "id,of,x,y\nq,,0,0\nlonely,nobody,,\n");
    let printed = shell.output("watch --updates u --queries q --every 1ms --ttl 1h");
    assert_eq!(
        printed,
        "time,query,change,id,distance\n0,q,enter,a,1.0\n3600.001,q,leave,a,\n4000000000,q,enter,b,2.0\n"
    );
    shell.refuses("watch --updates u --queries q --every 0", &["--every"]);
    shell
        .file("q", "id,op,x,y\nq,pause,0,0\n")
        .refuses("watch --updates u --queries q --every 1", &["op", "pause"]);
}

#[test]
fn a_live_stream_is_watched_as_it_comes() {
    let shell = Shell::new();
    let mut watch = shell.start("watch --updates - --all -k 1 --every 1m --format jsonl");
    let (lines, mut input) = (watch.lines(), watch.0.stdin.take().unwrap());
    input.write_all(b"id,time,x,y\na,2020-06-30 00:00:10,0,0\nb,2020-06-30 00:00:20,3,4\nb,2020-06-30 00:01:01,3,5\n").unwrap();
    let due =
        r#"{"time":"2020-06-30T00:01:00Z","query":"a","change":"enter","id":"b","distance":5.0}"#;
    assert_eq!(lines.recv_timeout(PATIENCE).unwrap(), due);
}

/// An engine that has joined 5,000 queries with the lattice, and the blocks that it joined and pruned.
fn joined_with_the_lattice(topology: Topology, workers: usize) -> (Controller, u64, u64) {
    let config = Config::new(Space::Plane).workers(workers).topology(topology);
    let (mut engine, mut queries) = (controller(config, Space::Plane), Queries::new(Space::Plane));
    (0..5000).for_each(|n| {
        queries.push(Query::near(f64::from(n % 100) + 0.3, f64::from(n / 50) + 0.1)).unwrap()
    });
    engine.update(lattice()).unwrap();
    engine.ask(queries).unwrap();
    let (joined, pruned) =
        (total(&engine, |c| &c.blocks_joined), total(&engine, |c| &c.blocks_pruned));
    (engine, joined, pruned)
}

#[test]
fn gorder_prunes_nearly_every_block_and_copies_no_set() {
    let (engine, joined, pruned) = joined_with_the_lattice(Topology::Gorder, 2);
    assert!(joined > 0 && pruned > 20 * joined, "{joined} joined, {pruned} pruned");
    assert!(total(&engine, |c| &c.objects) == 10_000 && total(&engine, |c| &c.searches) < 6000);
}

#[test]
fn classic_gorder_counts_each_pair_of_a_point_and_a_sub_block_once() {
    let (_, joined, pruned) = joined_with_the_lattice(Topology::GorderClassic, 1);
    assert_eq!(joined + pruned, 5000 * 10_000 / 16);
    assert!(joined >= 5000 && pruned > 10 * joined, "{joined} joined, {pruned} pruned");
}

#[test]
fn joins_are_those_of_brute_force() {
    for seed in 0..10 {
        let (shell, mut world) = (Shell::new(), World::new(seed, 1500));
        let reports: Vec<_> = (0..1500)
            .map(|n| Report { id: format!("r{n}"), at: Some(world.spot()), time: 0, kind: "" })
            .collect();
        let (left, right) = reports.split_at(300);
        shell
            .file("left", updates_csv(world.space, left))
            .file("right", updates_csv(world.space, right));
        let mut model = Model::new(world.space, None);
        right.iter().for_each(|report| model.apply(report));
        let due = |rows: &[Report], ask: fn(&Report) -> Ask| {
            let answers = rows.iter().map(|row| {
                answer_csv(None, &row.id, &model.answer(&Ask { k: Some(5), ..ask(row) }, 0))
            });
            "time,query,rank,id,distance\n".to_owned() + &answers.collect::<String>()
        };
        let options = format!("-k 5 -w {}", 1 + seed % 3);
        same(
            &shell.output(&format!("join left right {options}")),
            &due(left, |row| Ask { at: row.at, ..Ask::default() }),
            &format!("seed {seed}"),
        );
        let alone =
            shell.output(&format!("join right {options} --segments 10 --block 50 --sub-block 7"));
        same(
            &alone,
            &due(right, |row| Ask { of: Some(row.id.clone()), ..Ask::default() }),
            &format!("seed {seed}"),
        );
    }
}

#[test]
fn each_vehicle_of_the_meters_workload_watches_one_kind() {
    let shell = Shell::new();
    shell.output("generate meters --objects 3 --meters 30 --ticks 2 --updates u --queries q");
    let printed = shell.output("watch --updates u --queries q --every 1 -k 4 --emit answers");
    assert_eq!(printed.lines().count(), 1 + 3 * 3 * 4);
    for cells in printed.lines().skip(1).map(|line| line.split(',').collect::<Vec<_>>()) {
        assert_eq!(
            cells[3].strip_prefix('m').unwrap().parse::<u32>().unwrap() % 3,
            cells[1][1..].parse::<u32>().unwrap()
        );
    }
}
