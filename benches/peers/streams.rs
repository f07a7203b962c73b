//! Whole runs from CSV to CSV, on streams in which every event has a time of its own.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use nearflow_spatial::{Point, Space};
use nearflow_workloads::generate::Placement;

use crate::binary::{nearflow, trees};
use crate::events::{PLACEMENTS, STANDARD, Workload};
use crate::median_ms;
use crate::race::report;
use crate::server::free_port;

const MOVES: usize = 1_000_000;
const MOVES_PER_QUERY: usize = 10;
const TURNS: usize = 7;

/// Writes `queries.csv` and `updates.csv`, and the updates again as `half-0.csv` and `half-1.csv`.
fn write_stream(folder: &Path, objects: u32, placement: Placement) {
    let mut scenario = Workload { objects, ..STANDARD }.scenario(placement, Space::Sphere);
    let [mut queries, mut all, even, odd] =
        ["queries", "updates", "half-0", "half-1"].map(|name| {
            let mut file =
                BufWriter::new(File::create(folder.join(format!("{name}.csv"))).unwrap());
            writeln!(file, "id,time,lon,lat").map(|()| file).unwrap()
        });
    let mut halves = [even, odd];
    let row =
        |event: usize, at: Point| format!("{:.6},{:.7},{:.7}", event as f64 / 307.0, at.x, at.y);
    let mut report = |object: u32, rest: String| {
        writeln!(all, "v{object},{rest}").unwrap();
        writeln!(halves[object as usize % 2], "v{object},{rest}").unwrap();
    };
    (0..objects).for_each(|object| report(object, row(0, scenario.position(object))));
    let mut events = 1..;
    for query in 0..MOVES / MOVES_PER_QUERY {
        for (mover, event) in scenario.step(MOVES_PER_QUERY).into_iter().zip(&mut events) {
            report(mover, row(event, scenario.position(mover)));
        }
        writeln!(queries, "q{query},{}", row(events.next().unwrap(), scenario.query())).unwrap();
    }
}

fn run(words: &str) -> Command {
    let mut command = nearflow();
    command.arg("run").args(words.split(' '));
    command
}

/// The median milliseconds of each side, in turns. A side is some processes, of which the first
/// writes the answers. Those must be the answers of the first side.
fn in_turns<const N: usize>(folder: &Path, sides: [&dyn Fn() -> Vec<Command>; N]) -> [f64; N] {
    let (path, mut times) = (folder.join("answers.csv"), [(); N].map(|()| Vec::<Duration>::new()));
    let mut first = None;
    for turn in 0..TURNS {
        for (side, times) in sides.iter().zip(&mut times) {
            let mut commands = side();
            commands[0].stdout(File::create(&path).unwrap());
            let start = Instant::now();
            // A command that was kept would hold its pipes open.
            let spawn = |mut command: Command| command.current_dir(folder).spawn().unwrap();
            let running: Vec<_> = commands.into_iter().map(spawn).collect();
            running.into_iter().for_each(|mut process| assert!(process.wait().unwrap().success()));
            times.push(start.elapsed());
            if turn == 0 {
                let answers = std::fs::read_to_string(&path).unwrap();
                assert_agree(first.get_or_insert_with(|| answers.clone()), &answers);
            }
        }
    }
    times.map(median_ms)
}

/// The peer's formula rounds differently, so it may swap two neighbours that are as good as tied.
fn assert_agree(ours: &str, theirs: &str) {
    let (rows, mut swapped) = (1 + MOVES / MOVES_PER_QUERY * STANDARD.k, 0);
    assert_eq!([ours, theirs].map(|answers| answers.lines().count()), [rows; 2]);
    for (a, b) in ours.lines().zip(theirs.lines()).skip(1) {
        let [own, other] = [a, b].map(|line| line.rsplit_once(',').unwrap());
        let error_m = own.1.parse::<f64>().unwrap() - other.1.parse::<f64>().unwrap();
        assert!(error_m.abs() < 1e-6, "{a}, but the other side has {b}");
        swapped += usize::from(own.0 != other.0);
    }
    assert!(swapped < rows / 10_000, "{swapped} rows name other neighbours");
}

pub fn beside_kiddo(name: &str, objects: u32) {
    let folder = tempfile::tempdir().unwrap();
    let ours = || vec![run("-w 2 --updates updates.csv --queries queries.csv")];
    let theirs = || {
        let mut replay = trees();
        replay.args(["replay", "updates.csv", "queries.csv"]);
        vec![replay]
    };
    for (placed, placement) in PLACEMENTS {
        write_stream(folder.path(), objects, placement);
        let [ours, theirs] = in_turns(folder.path(), [&ours, &theirs]);
        report(&format!("{name}, {placed}"), ours, ("kiddo in place", theirs));
    }
}

/// The same stream on one worker, on two processes of one worker, and through a pipe.
pub fn other_ways(objects: u32) {
    let temporary = tempfile::tempdir().unwrap();
    let folder = temporary.path();
    write_stream(folder, objects, Placement::Uniform);
    let workers = |count: usize| {
        vec![run(&format!("-w {count} --updates updates.csv --queries queries.csv"))]
    };
    let processes = || {
        let hosts = [(); 2].map(|()| format!("127.0.0.1:{}\n", free_port()));
        std::fs::write(folder.join("hosts"), hosts.concat()).unwrap();
        let own = ["-p 0 --updates half-0.csv --queries queries.csv", "-p 1 --updates half-1.csv"];
        own.map(|own| run(&format!("-w 1 --hostfile hosts {own}"))).into()
    };
    let piped = || {
        let ((reader, writer), mut feeder) = (std::io::pipe().unwrap(), Command::new("cat"));
        let mut live = run("-w 2 --updates - --queries queries.csv");
        feeder.arg("updates.csv").stdout(writer);
        live.stdin(Stdio::from(reader));
        vec![live, feeder]
    };
    let [two, one, processes, piped] =
        in_turns(folder, [&|| workers(2), &|| workers(1), &processes, &piped]);
    for (title, time) in
        [("one worker", one), ("two processes", processes), ("standard input", piped)]
    {
        let title = format!("stream, {title}");
        println!("{title:<26} {time:.0} ms: {:.2} times two workers' {two:.0} ms", time / two);
    }
}
