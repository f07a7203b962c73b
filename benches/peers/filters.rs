//! What fields and filters cost: in the standard tick, in memory, and beside PostGIS.

use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::process::Stdio;

use nearflow_model::{Filter, Queries, Query, Update, Updates};
use nearflow_spatial::Space;
use nearflow_workloads::generate::Placement;
use serde_json::json;

use crate::binary::nearflow;
use crate::events::{Events, PLACEMENTS, STANDARD};
use crate::memory::peak_bytes;
use crate::ours::{in_turns, settings};
use crate::server::{Kind, Server};
use crate::{WORKERS, postgis};

/// What share passes, and the filter with each number from 0 to 9.
type FilterFamily = (&'static str, fn(usize) -> String);

const FAMILIES: [FilterFamily; 3] = [
    ("half pass", |number| format!("battery > {}", 49.5 + number as f64 / 10.0)),
    ("1 in 100", |number| format!("battery BETWEEN {} AND {}", 10 * number, 10 * number + 1)),
    ("none pass", |number| format!("battery > {}", 100 + number)),
];

/// From 0 to 100, with no bearing on the object's place or on its other reports.
fn battery(object: u32, report: usize) -> f64 {
    let mixed = (u64::from(object) << 16 | report as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    ((mixed ^ mixed >> 29).wrapping_mul(0xD1B5_4A32_D192_ED03) >> 11) as f64 / (1_u64 << 53) as f64
        * 100.0
}

fn reports(moves: impl Iterator<Item = (u32, [f64; 2])>, report: usize) -> Updates {
    let mut updates = Updates::new(Space::Plane);
    for (object, [x, y]) in moves {
        let (id, fields) = (format!("v{object}"), [("battery", battery(object, report).into())]);
        updates.push(Update::place(&id, x, y).fields(&fields)).unwrap();
    }
    updates
}

/// The standard workload, where every report has a new battery and the queries take turns at `filters`.
fn with_fields(placement: Placement, filters: &[Filter]) -> Events {
    let mut events = STANDARD.events(placement, Space::Plane);
    events.load = reports((0..).zip(events.start.iter().copied()), 0);
    for (number, tick) in (1..).zip(&mut events.ticks) {
        (tick.updates, tick.queries) =
            (reports(tick.moves.iter().copied(), number), Queries::new(Space::Plane));
        let mut filters = filters.iter().cycle();
        for &[x, y] in &tick.points {
            tick.queries
                .push(filters.next().into_iter().fold(Query::near(x, y).k(events.k), Query::filter))
                .unwrap();
        }
    }
    events
}

pub fn against_unfiltered() {
    for (name, placement) in PLACEMENTS {
        let filtered = FAMILIES.map(|(title, filter)| {
            (title, Vec::from_iter((0..10).map(|number| filter(number).parse().unwrap())))
        });
        let plain = STANDARD.events(placement, Space::Plane);
        for (title, filters) in [("a field, no filter", Vec::new())].into_iter().chain(filtered) {
            let events = with_fields(placement, &filters);
            let times = in_turns(vec![(settings(), &plain), (settings(), &events)]);
            println!(
                "{:<30} {:>7.1} ms, {:.2} times the standard tick",
                format!("{title}, {name}"),
                times[1],
                times[1] / times[0]
            );
        }
    }
}

/// The peak of a run over objects with four numbers each, for each way of using them.
pub fn memory() {
    const OBJECTS: u32 = 5_000_000;
    let (file, mut scenario) = (
        tempfile::NamedTempFile::new().unwrap(),
        STANDARD.scenario(Placement::Uniform, Space::Plane),
    );
    let mut out = BufWriter::new(file.as_file());
    writeln!(out, "id,x,y,a,b,c,d").unwrap();
    for object in 0..OBJECTS {
        let (at, [a, b, c, d]) =
            (scenario.query(), [0, 1, 2, 3].map(|number| battery(object, number)));
        writeln!(out, "v{object},{},{},{a:.2},{b:.2},{c:.2},{d:.2}", at.x, at.y).unwrap();
    }
    out.flush().unwrap();
    let peak = |options: &[&str]| {
        let mut run = nearflow();
        run.args(["run", "-k", "1", "-w", &WORKERS.to_string(), "--queries", "-", "--updates"])
            .arg(file.path())
            .args(options);
        let mut child = run.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let mut input = child.stdin.take().unwrap();
        input.write_all(b"x,y\n0.5,0.5\n").unwrap();
        BufReader::new(child.stdout.as_mut().unwrap()).lines().nth(1).unwrap().unwrap();
        let peak = peak_bytes(child.id());
        drop(input);
        child.wait().unwrap();
        peak / f64::from(OBJECTS)
    };
    let without = peak(&[]);
    for (title, options) in [
        ("a numeric field", &["--fields", "all"][..]),
        (
            "one that filters test",
            &["--fields", "all", "--where", "a > 9 AND b > 9 AND c > 9 AND d > 9"],
        ),
    ] {
        println!("{title:<30} {:>7.1} bytes an object", (peak(options) - without) / 4.0);
    }
}

/// One client that awaits each reply, among a million objects that stand still.
pub fn beside_postgis() {
    let (folder, mut scenario) =
        (tempfile::tempdir().unwrap(), STANDARD.scenario(Placement::Uniform, Space::Plane));
    let (path, mut load) = (folder.path().join("points.csv"), Vec::new());
    let mut points = BufWriter::new(File::create(&path).unwrap());
    writeln!(points, "id,battery,x,y").unwrap();
    for object in 0..STANDARD.objects {
        let (id, at, battery) =
            (format!("v{object}"), scenario.position(object), battery(object, 0));
        writeln!(points, "{id},{battery},{},{}", at.x, at.y).unwrap();
        load.push(format!("{}\n", json!({"op": "set", "id": id, "lon": at.x, "lat": at.y, "fields": {"battery": battery}})).into());
    }
    points.flush().unwrap();
    let filters = FAMILIES.map(|family| family.1(5));
    let Some(theirs) =
        postgis::rates(&path, Some("battery"), &filters.each_ref().map(String::as_str))
    else {
        return println!("{:<30} skipped: PostGIS is not installed", "filters-postgis");
    };
    let server = Server::start(Kind::JsonPort, folder.path(), false);
    server.flood(&load);
    for (((title, _), filter), theirs) in FAMILIES.into_iter().zip(filters).zip(theirs) {
        let query = |_| {
            let at = scenario.query();
            format!(
                "{}\n",
                json!({"op": "query", "lon": at.x, "lat": at.y, "k": 10, "where": filter})
            )
            .into()
        };
        let times = server.one_by_one(&Vec::from_iter((0..10_100).map(query)));
        let ours = 10_000.0 / times[100..].iter().map(|time| time.as_secs_f64()).sum::<f64>();
        println!(
            "{title:<30} nearflow {ours:>7.0}/s   PostGIS {theirs:>7.0}/s   {:.1} times faster",
            ours / theirs
        );
    }
}
