//! Stores on disk: exact answers across applies, and nothing lost.

use nearflow_model::UpdateRows;
use std::io::Write;

use nearflow_model::Updates;
use nearflow_store::{BuildOptions, Layout, build};
use nearflow_workloads::read::Cursor;

use crate::model::{Model, World, answer_csv, queries_csv, updates_csv};
use crate::shell::Shell;

const TINY: [&str; 3] = ["kr --max-points 6 --min-points 3", "cowi --alpha 5", "coni --alpha 5"];

/// Writes queries as `q`, and returns their answers.
fn ask(shell: &Shell, world: &mut World, model: &Model) -> String {
    let rows: Vec<_> = (0..40).map(|n| (format!("q{n}"), None, Some(world.ask()))).collect();
    shell.file("q", queries_csv(world.space, &rows));
    let answers = rows
        .iter()
        .map(|(id, _, ask)| answer_csv(None, id, &model.answer(ask.as_ref().unwrap(), 0)));
    "time,query,rank,id,distance\n".to_owned() + &answers.collect::<String>()
}

/// Writes the next tick's reports as `u`.
fn tick(shell: &Shell, world: &mut World, model: &mut Model) {
    let reports = world.tick();
    reports.iter().for_each(|report| model.apply(report));
    shell.file("u", updates_csv(world.space, &reports));
}

#[test]
fn every_layout_is_exact_after_every_apply() {
    for seed in 0..10 {
        let (shell, mut world) = (Shell::new(), World::new(seed, 600));
        let mut model = Model::new(world.space, None);
        for round in 0..6 {
            tick(&shell, &mut world, &mut model);
            let due = ask(&shell, &mut world, &model);
            for (folder, layout) in TINY.iter().enumerate() {
                let verb = if round == 0 {
                    format!("build --layout {layout}")
                } else {
                    "apply".to_owned()
                };
                shell.output(&format!("store {verb} --updates u {folder}"));
                let answers =
                    shell.output(&format!("run --store {folder} --queries q -w {}", 1 + round % 3));
                assert_eq!(answers, due, "seed {seed}, round {round}, {layout}");
            }
        }
    }
}

#[test]
fn a_build_that_sorts_through_disk_is_exact() {
    for (seed, layout) in (0..10).zip(Layout::ALL.into_iter().cycle()) {
        let (shell, mut world) = (Shell::new(), World::new(seed, 8000));
        let (mut model, mut updates) = (Model::new(world.space, None), Updates::new(world.space));
        let mut reports = world.tick();
        reports.sort_by_key(|report| report.time);
        for report in &reports {
            model.apply(report);
            updates.push(report.update()).unwrap();
        }
        let options =
            BuildOptions { capacity: Some(8), region_bytes: 500, ..BuildOptions::new(layout) };
        let header = build(
            &shell.path("s"),
            options,
            world.space,
            Cursor::of(vec![UpdateRows::of(updates)]),
            &[],
        )
        .unwrap();
        assert_eq!(header.points as usize, model.visible(0).count());
        assert!(header.rows * 8 >= header.points);
        let due = ask(&shell, &mut world, &model);
        assert_eq!(shell.output("run --store s --queries q"), due, "seed {seed}");
    }
}

#[test]
fn three_processes_each_serve_their_own_shard() {
    for (seed, layout) in (1..).zip(TINY) {
        let (shell, mut world) = (Shell::new(), World::new(seed, 900));
        let mut model = Model::new(world.space, None);
        for round in 0..6 {
            tick(&shell, &mut world, &mut model);
            for shard in 0..3 {
                let verb = if round == 0 {
                    format!("build --layout {layout} --shard {shard}/3")
                } else {
                    "apply".to_owned()
                };
                shell.output(&format!("store {verb} --updates u {shard}"));
            }
        }
        let due = ask(&shell, &mut world, &model);
        let start =
            |shard| shell.start(&format!("run --hostfile hosts -p {shard} --store {shard} -w 2"));
        shell.hosts(3);
        let others = [1, 2].map(start);
        assert_eq!(shell.output("run --hostfile hosts --store 0 --queries q -w 2"), due);
        others.into_iter().for_each(|other| other.wait().assert(0, &[]));
        shell.refuses("run --store 1 --queries q", &["shard 1/3"]);

        shell.output("store apply --updates u 0");
        shell.hosts(3);
        let _stale = [1, 2].map(start);
        shell.refuses("run --hostfile hosts --store 0 --queries q -w 2", &["digest"]);
    }
}

fn rows_and_points(shell: &Shell) -> [u64; 2] {
    let info = shell.output("store info s");
    ["rows ", "points "].map(|name| {
        info.lines().find_map(|line| line.strip_prefix(name)).unwrap().trim().parse().unwrap()
    })
}

#[test]
fn kr_rows_split_and_merge_to_stay_between_m_and_big_m() {
    let shell = Shell::new();
    let rows = |count: u32, op: &str| {
        (0..count).map(|n| format!("{n},{},{},{op}\n", n * 7919 % 1009, n % 37)).collect::<String>()
    };
    shell
        .file("u", "id,x,y,op\n")
        .output("store build --max-points 20 --min-points 10 --updates u s");
    for (count, op, left) in
        [(3000, "", 3000), (2700, "delete", 300), (3000, "delete", 0), (50, "", 50)]
    {
        shell
            .file("u", format!("id,x,y,op\n{}", rows(count, op)))
            .output("store apply --updates u s");
        let [rows, points] = rows_and_points(&shell);
        assert!(
            points == left && (10 * rows..=20 * rows).contains(&points),
            "{rows} rows of {points}"
        );
    }
}

fn small() -> Shell {
    let shell = Shell::new();
    shell.file("u", "id,x,y\nalpha,0,0\nbeta,3,4\n").file("q", "x,y\n0,0\n");
    shell.output("store build --updates u s");
    shell
}

#[test]
fn a_killed_or_refused_apply_leaves_the_store_as_it_was() {
    let shell = small();
    let before = shell.output("run --store s --queries q");
    let size = || shell.path("s/store.redb").metadata().unwrap().len();
    let (mut apply, empty) = (shell.start("store apply --updates - s"), size());
    let mut input = std::io::BufWriter::new(apply.0.stdin.take().unwrap());
    writeln!(input, "id,x,y").unwrap();
    // Once the file has grown, the transaction has written pages of its own.
    for chunk in (0..2000).take_while(|_| size() < empty + (8 << 20)) {
        (0..1000).for_each(|n| writeln!(input, "{:0>200},{n},{chunk}", chunk * 1000 + n).unwrap());
    }
    assert!(size() >= empty + (8 << 20));
    shell.refuses("run --store s --queries q", &["locked"]);
    drop(apply);

    // Readers change nothing, so any number can start together, and they still keep a writer out.
    let killed = std::fs::read(shell.path("s/store.redb")).unwrap();
    let mut readers = [(); 4].map(|()| shell.start("run --store s --queries -"));
    for reader in &mut readers {
        reader.0.stdin.as_mut().unwrap().write_all(b"x,y\n0,0\n").unwrap();
        let lines = reader.lines();
        assert!(lines.iter().nth(1).is_some_and(|line| line.contains("alpha")));
    }
    shell.refuses("store apply --updates u s", &["locked"]);
    shell.output("store info --check s");
    drop(readers);
    assert!(std::fs::read(shell.path("s/store.redb")).unwrap() == killed);
    assert_eq!(shell.output("run --store s --queries q"), before);

    shell
        .file("bad", "id,x,y\nalpha,9,9\ngamma,oops,0\n")
        .refuses("store apply --updates bad s", &["oops"]);
    assert_eq!(shell.output("run --store s --queries q"), before);
    shell.output("store apply --updates u s");
}

#[test]
fn what_cannot_be_right_is_refused_by_name() {
    let shell = small();
    shell.refuses("store build --updates u s", &["already exists"]);
    shell.refuses("store build --updates u u", &["not a folder"]);
    shell.refuses("store build --layout cowi --order 3 --updates u t", &["--order", "cowi"]);
    shell.refuses("run --store s --queries q --ttl 5", &["--ttl"]);
    shell
        .file("timed", "time,x,y\n5,0,0\n")
        .refuses("run --store s --queries timed", &["has a time"]);
    shell
        .file("globe", "lon,lat\n0,0\n")
        .refuses("run --store s --queries globe", &["x and y", "lon and lat"]);
    shell.refuses("store apply --updates globe s", &["x and y", "lon and lat"]);
    shell.file("bad", "id,x,y\na,oops,0\n").refuses("store build --updates bad t", &["oops"]);
    shell.refuses("store info t", &["no store"]);
    shell.file("t/store.unfinished", "half").refuses("store info t", &["not finished"]);
    shell.output("store build --updates u t");

    let whole = std::fs::read(shell.path("s/store.redb")).unwrap();
    let mut flipped = whole.clone();
    (0..whole.len()).filter(|&i| whole[i..].starts_with(b"alpha")).for_each(|i| flipped[i] ^= 1);
    for damaged in [&flipped[..], &whole[..whole.len() / 2], b"some text", b""] {
        shell.file("s/store.redb", damaged).refuses("run --store s --queries q", &["damaged"]);
        shell.refuses("store apply --updates u s", &["damaged"]);
    }

    // The head of a page has the offsets that redb trusts.
    for page in (4096..whole.len()).step_by(4096).filter(|&page| whole[page] != 0) {
        let mut damaged = whole.clone();
        damaged[page + 4..page + 24].fill(0x95);
        let outcome = shell.file("s/store.redb", damaged).start("store apply --updates u s").wait();
        if outcome.status != Some(0) {
            outcome.assert(2, &["damaged"]);
        }
    }
}
