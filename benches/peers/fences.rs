//! What fences cost: beside `geo`, by their number, and in the service.

use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use nearflow_engine::Controller;
use nearflow_model::{
    CrossingRow, Crossings, EventTime, Polygon, Query, Selector, Update, UpdateRows, Updates,
    WatchCommands, polygon_of,
};
use nearflow_operators::FenceSettings;
use nearflow_spatial::{Point, PreparedPolygon, Rect, Rings, Space, read_wkb, write_wkb};
use nearflow_workloads::generate::{Placement, Random};
use nearflow_workloads::read::{InputFile, Purpose, ReadOptions};
use rand::{RngExt, SeedableRng};
use serde_json::json;

use crate::binary::trees;
use crate::events::STANDARD;
use crate::peers::pipe::{receive, send};
use crate::server::{Kind, Server, as_rate};
use crate::{WORKERS, median_ms, ours};

/// Names a file of polygons, such as New York's taxi zones.
const ZONES: &str = "ZONES";
const OBJECTS: usize = 100_000;
const REPORTS: usize = 1_000_000;
/// As in `nearflow fence`.
const REPORTS_AN_EPOCH: usize = 1 << 15;
/// The first only warms up.
const TURNS: usize = 8;
/// In degrees, along each axis.
const LONGEST_MOVE: f64 = 0.001;

/// A fence's parts.
type Zone = Vec<Rings>;
/// The number of crossings, and a sum over their objects, fences and directions.
type Digest = [u64; 2];

struct Reports {
    movers: Vec<u32>,
    points: Vec<[f64; 2]>,
}

/// Each turn's reports, of objects that start at these points and stay near them.
fn short_moves(mut points: Vec<[f64; 2]>, random: &mut Random) -> Vec<Reports> {
    let mut report = |_| {
        let mover = random.random_range(0..points.len());
        points[mover] =
            points[mover].map(|own| own + random.random_range(-LONGEST_MOVE..LONGEST_MOVE));
        (mover as u32, points[mover])
    };
    (0..TURNS)
        .map(|_| (0..REPORTS).map(&mut report).unzip())
        .map(|(movers, points)| Reports { movers, points })
        .collect()
}

fn anywhere(Rect { min, max }: Rect, random: &mut Random) -> [f64; 2] {
    [random.random_range(min.x..max.x), random.random_range(min.y..max.y)]
}

fn engine_with(zones: &[Zone]) -> Controller {
    let (mut settings, mut commands) = (ours::settings(), UpdateRows::default());
    settings.dataflow.fences = Some(FenceSettings::Files { wants_counts: false });
    for (number, zone) in zones.iter().enumerate() {
        let polygon: Polygon = polygon_of(zone).unwrap();
        commands
            .push_checked_fence(
                &number.to_string(),
                Some((Query::inside_polygon(&polygon), 0)),
                Space::Sphere,
            )
            .unwrap();
    }
    let mut engine = ours::start(settings, Space::Sphere);
    engine.send(commands.into()).unwrap();
    engine
}

/// From the first report until all events are in order.
fn our_turn(engine: &mut Controller, reports: &Reports) -> (Duration, Digest) {
    let mut batches = vec![Updates::new(Space::Sphere); REPORTS.div_ceil(REPORTS_AN_EPOCH)];
    for (number, (mover, &[x, y])) in reports.movers.iter().zip(&reports.points).enumerate() {
        batches[number / REPORTS_AN_EPOCH].push(Update::place(&format!("v{mover}"), x, y)).unwrap();
    }
    let start = Instant::now();
    let pending = Vec::from_iter(batches.into_iter().map(|updates| {
        engine.update(updates).unwrap();
        engine.tick(WatchCommands::for_events(EventTime::START)).unwrap()
    }));
    let events: Vec<Crossings> =
        pending.into_iter().filter_map(|tick| tick.wait().unwrap().events).collect();
    let (time, mut digest) = (start.elapsed(), [0; 2]);
    for Crossings { rows, arena, .. } in &events {
        for CrossingRow { fence, id, kind, .. } in rows.iter().filter(|row| row.kind.is_event()) {
            let [mover, zone] =
                [&arena.str(id)[1..], arena.str(fence)].map(|own| own.parse::<u64>().unwrap());
            digest =
                [digest[0] + 1, digest[1] + mover * (2 * zone + u64::from(kind.has_entered()))];
        }
    }
    (time, digest)
}

fn start_peer(method: &str, zones: &[Zone]) -> Child {
    let mut command = trees();
    command
        .args(["fences", method, &WORKERS.to_string()])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped());
    let mut peer = command.spawn().unwrap();
    let input = peer.stdin.as_mut().unwrap();
    for (zone, rings) in
        (0..).zip(zones).flat_map(|(zone, parts)| parts.iter().map(move |rings| (zone, rings)))
    {
        send(input, &[zone, rings.len() as u16]);
        rings.iter().for_each(|ring| send::<Point>(input, ring));
    }
    send::<u16>(input, &[]);
    peer
}

fn peer_turn(peer: &mut Child, reports: &Reports) -> (Duration, Digest) {
    send(peer.stdin.as_mut().unwrap(), &reports.movers);
    send(peer.stdin.as_mut().unwrap(), &reports.points);
    let reply = receive::<u64>(peer.stdout.as_mut().unwrap()).expect("the peer replies");
    (Duration::from_nanos(reply[0]), [reply[1], reply[2]])
}

fn read_zones(path: &std::ffi::OsStr) -> Vec<Zone> {
    let options = ReadOptions { purpose: Purpose::Fences, ..ReadOptions::default() };
    let (mut rows, mut zones) = (
        InputFile::open(path.as_ref(), options).unwrap().queries(Space::Sphere).unwrap(),
        Vec::new(),
    );
    while let Some((batch, taken)) = rows.take_until(EventTime::END).unwrap() {
        let polygon =
            |row: usize| Selector::read(batch.arena.bytes(&batch.queries[row].selector)).polygon;
        zones.extend(taken.map(|row| read_wkb(polygon(row)).expect("each row is a polygon").0));
    }
    zones
}

/// The medians of all turns but the first.
fn medians<const N: usize>(turns: impl Iterator<Item = [Duration; N]>) -> [f64; N] {
    let turns = Vec::from_iter(turns);
    std::array::from_fn(|side| median_ms(turns[1..].iter().map(|turn| turn[side]).collect()))
}

pub fn beside_geo() {
    let Some(path) = std::env::var_os(ZONES) else {
        return println!("{:<26} skipped: {ZONES} names no file of polygons", "fences-geo");
    };
    let (zones, random) = (read_zones(&path), &mut Random::seed_from_u64(1));
    let all = PreparedPolygon::new(&write_wkb(&zones.concat()), Space::Sphere);
    let inside = std::iter::repeat_with(|| anywhere(all.cover, random))
        .filter(|&[x, y]| all.holds(Point::new(x, y)));
    let moves = short_moves(inside.take(OBJECTS).collect(), random);
    let jumps = |own: &Reports| Reports {
        movers: own.movers.clone(),
        points: (0..REPORTS).map(|_| anywhere(all.cover, random)).collect(),
    };
    for (title, turns) in
        [("zones, jumps", Vec::from_iter(moves.iter().map(jumps))), ("zones, moves", moves)]
    {
        let (mut engine, mut peers, mut events) = (
            engine_with(&zones),
            ["as-given", "sorted"].map(|method| start_peer(method, &zones)),
            0,
        );
        let [ours, as_given, sorted] = medians(turns.iter().map(|reports| {
            let sides = [
                our_turn(&mut engine, reports),
                peer_turn(&mut peers[0], reports),
                peer_turn(&mut peers[1], reports),
            ];
            assert!(sides.iter().all(|side| side.1 == sides[0].1), "{sides:?}");
            events = sides[0].1[0];
            sides.map(|side| side.0)
        }));
        peers.into_iter().for_each(|peer| drop(peer.wait_with_output()));
        let (peer, theirs) =
            if sorted < as_given { ("geo, sorted", sorted) } else { ("geo", as_given) };
        println!(
            "{title:<26} nearflow {ours:>8.2} ms   {peer:<14} {theirs:>8.2} ms   {:>5.1} times faster   {events} events",
            theirs / ours
        );
    }
}

/// Hexagons of this radius, anywhere in a region.
fn small_fences(count: usize, (region, radius): (Rect, f64), random: &mut Random) -> Vec<Zone> {
    let hexagon = |[x, y]: [f64; 2]| {
        let corners =
            (0..7).map(|corner| (f64::from(corner % 6) * std::f64::consts::FRAC_PI_3).sin_cos());
        vec![vec![
            corners
                .map(|(sine, cosine)| Point::new(x + radius * cosine, y + radius * sine))
                .collect(),
        ]]
    };
    (0..count).map(|_| hexagon(anywhere(region, random))).collect()
}

/// That of the standard workload, where 100,000 fences of this radius cover about a third of the ground.
fn city() -> (Rect, f64) {
    let scenario = STANDARD.scenario(Placement::Uniform, Space::Sphere);
    (Rect::around((0..STANDARD.objects).map(|object| scenario.position(object))), 0.0002)
}

pub fn by_number() {
    let country = (Rect { min: Point::new(8.0, 48.0), max: Point::new(12.0, 52.0) }, 0.001);
    let city @ (Rect { min, max }, radius) = city();
    let corner = Point::new(min.x + (max.x - min.x) / 5.0, min.y + (max.y - min.y) / 5.0);
    let district = (Rect { min, max: corner }, radius);
    // The district's fences are as dense as the city's, and so about as often crossed.
    for (title, few, many) in [
        ("small fences, country", (1000, country), (100_000, country)),
        ("small fences, city", (1000, city), (100_000, city)),
        ("district to city", (100_000 / 25, district), (100_000, city)),
    ] {
        let (random, mut events) = (&mut Random::seed_from_u64(1), [0; 2]);
        let mut sides = [few, many].map(|(count, place)| {
            let moves = &mut Random::seed_from_u64(2);
            let starts = (0..OBJECTS).map(|_| anywhere(place.0, moves)).collect();
            (engine_with(&small_fences(count, place, random)), short_moves(starts, moves))
        });
        let times = medians((0..TURNS).map(|turn| {
            let sides = sides.each_mut().map(|(engine, turns)| our_turn(engine, &turns[turn]));
            events = sides.map(|side| side.1[0]);
            sides.map(|side| side.0)
        }));
        println!(
            "{title:<26} {}: {:.1} ms, {} events   {}: {:.1} ms, {} events   {:.2} times the cost",
            few.0,
            times[0],
            events[0],
            many.0,
            times[1],
            events[1],
            times[1] / times[0]
        );
    }
}

pub fn in_the_service() {
    const MOVES: usize = 300_000;
    let folder = tempfile::tempdir().unwrap();
    let mut sides = [0, 100_000].map(|count| {
        let (server, scenario) = (Server::start(Kind::JsonPort, folder.path(), false), STANDARD.scenario(Placement::Uniform, Space::Sphere));
        let fences = small_fences(count, city(), &mut Random::seed_from_u64(1)).into_iter().enumerate().map(|(number, zone)| {
            let ring = Vec::from_iter(zone[0][0].iter().map(|at| [at.x, at.y]));
            format!("{}\n", json!({"op": "fence", "id": number.to_string(), "within": {"type": "Polygon", "coordinates": [ring]}})).into_bytes()
        });
        server.flood(&Vec::from_iter((0..STANDARD.objects).map(|object| server.set(object, scenario.position(object)))));
        let time = server.flood(&Vec::from_iter(fences.chain([server.query(Point::default())]))).0;
        if count > 0 {
            println!("{:<26} {:.2} s, among a million objects", "defining 100,000 fences", time.as_secs_f64());
        }
        (server, scenario)
    });
    // The query makes nearflow do the work that it has put off.
    let [without, with] = medians((0..TURNS).map(|_| {
        sides.each_mut().map(|(server, scenario)| {
            server.flood(&server.moves(scenario, MOVES)).0
                + server.one_by_one(&server.queries(scenario, 1))[0]
        })
    }));
    let rate = as_rate(MOVES);
    println!(
        "{:<26} no fences {}   100,000 fences {}   {:.2} of the rate",
        "pipelined moves",
        rate(without),
        rate(with),
        without / with
    );
}
