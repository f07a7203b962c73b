//! The Redis port beside `redis-server`: their rates under `redis-benchmark`, and their memory.

use std::process::Command;
use std::time::Duration;

use nearflow_spatial::Space;
use nearflow_workloads::generate::Placement;

use crate::events::STANDARD;
use crate::memory::resident_bytes;
use crate::server::{Kind, Server, is_redis_installed, redis_command};

/// The digits that `redis-benchmark` puts for `__rand_int__`.
const DIGITS: usize = 12;

/// Requests a second, from 50 clients that each send 100 at a time, unless there are too few. The
/// time includes one search at the end, which makes nearflow do the indexing that it has put off.
fn rate(server: &Server, requests: usize, command: &str) -> f64 {
    let (port, objects, pipeline) = (server.port, STANDARD.objects, (requests / 500).clamp(1, 100));
    let words =
        format!("--csv -h 127.0.0.1 -p {port} -r {objects} -n {requests} -P {pipeline} {command}");
    let table = Command::new("redis-benchmark").args(words.split(' ')).output().unwrap().stdout;
    let row = str::from_utf8(&table).unwrap().lines().last().unwrap();
    let seconds = requests as f64 / row.split("\",\"").nth(1).unwrap().parse::<f64>().unwrap();
    let search = redis_command("GEOSEARCH fleet FROMLONLAT 0.5 0.5 BYRADIUS 1 m");
    requests as f64 / (seconds + server.one_by_one(&[search])[0].as_secs_f64())
}

pub fn beside_redis() {
    if !is_redis_installed("redis") {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let servers =
        [Kind::RedisPort, Kind::Redis].map(|kind| Server::start(kind, folder.path(), false));
    // A square of one degree on the equator, where random digits make a coordinate.
    let scenario = STANDARD.scenario(Placement::Uniform, Space::Plane);
    let add = |n: u32| {
        let at = scenario.position(n);
        redis_command(&format!("GEOADD fleet {} {} {n:0DIGITS$}", at.x, at.y))
    };
    let load: Vec<_> = (0..STANDARD.objects).map(add).collect();
    servers.iter().for_each(|server| drop(server.flood(&load)));
    let at = "__rand_int__e-6 __rand_int__e-6";
    let search =
        |metres| format!("GEOSEARCH fleet FROMLONLAT {at} BYRADIUS {metres} m ASC COUNT 10");
    for (title, requests, command) in [
        ("GEOADD", [2_000_000, 1_000_000], format!("GEOADD fleet {at} __rand_int__")),
        ("GEOSEARCH, 35 in range", [1_000_000, 100_000], search(371)),
        ("GEOSEARCH, 10,000", [1_000_000, 500], search(6275)),
        (
            "BYBOX, 35 in range",
            [500_000, 100_000],
            format!("GEOSEARCH fleet FROMLONLAT {at} BYBOX 658 658 m ASC"),
        ),
        (
            "DESC COUNT 1, 10,000",
            [500, 500],
            format!("GEOSEARCH fleet FROMLONLAT {at} BYRADIUS 6275 m DESC COUNT 1"),
        ),
        (
            "GEOSEARCHSTORE, 35",
            [100_000, 100_000],
            format!("GEOSEARCHSTORE near fleet FROMLONLAT {at} BYRADIUS 371 m"),
        ),
        ("ZRANGE of ten", [200_000, 200_000], "ZRANGE fleet 500000 500009".to_owned()),
        ("GEOADD, once sorted", [1_000_000, 1_000_000], format!("GEOADD fleet {at} __rand_int__")),
    ] {
        // This has the indexes built before the timing starts.
        rate(&servers[0], 500, &command);
        let [ours, theirs] = [0, 1].map(|side| rate(&servers[side], requests[side], &command));
        println!(
            "{title:<26} nearflow {ours:>9.0}/s   Redis {theirs:>9.0}/s   {:.1} times faster",
            ours / theirs
        );
    }
}

/// What a server grows by, once it has been loaded and searched and has returned what it freed.
fn growth(kind: Kind, keys: u32, members: u32, then: Option<&str>) -> f64 {
    let folder = tempfile::tempdir().unwrap();
    let server = Server::start(kind, folder.path(), false);
    let scenario = STANDARD.scenario(Placement::Uniform, Space::Plane);
    let search = [redis_command("GEOSEARCH k0 FROMLONLAT 0.5 0.5 BYRADIUS 1 km")];
    server.one_by_one(&search);
    let before = resident_bytes(server.process.id());
    let add = |n: u32| {
        let at = scenario.position(n);
        redis_command(&format!("GEOADD k{} {} {} v{n}", n % keys, at.x, at.y))
    };
    server.flood(&Vec::from_iter((0..keys * members).map(add)));
    if let Some(command) = then {
        let wait = server.one_by_one(&[search[0].clone(), redis_command(command)])[1];
        if kind == Kind::RedisPort {
            println!("{command:<26} nearflow {:>6.0} ms, the first time", wait.as_secs_f64() * 1e3);
        }
    }
    for _ in 0..if kind == Kind::Redis { 1 } else { 25 } {
        server.one_by_one(&search);
        std::thread::sleep(Duration::from_secs(1));
    }
    resident_bytes(server.process.id()) - before
}

pub fn memory() {
    if !is_redis_installed("redis-memory") {
        return;
    }
    for (title, keys, members, per, then) in [
        ("bytes a member", 1, STANDARD.objects, STANDARD.objects, None),
        ("the same, once read back", 1, STANDARD.objects, STANDARD.objects, Some("GEOPOS k0 v0")),
        ("the same, once listed", 1, STANDARD.objects, STANDARD.objects, Some("ZRANGE k0 0 0")),
        ("bytes a key of 3", 100_000, 3, 100_000, None),
    ] {
        let [ours, theirs] = [Kind::RedisPort, Kind::Redis]
            .map(|kind| growth(kind, keys, members, then) / f64::from(per));
        println!("{title:<26} nearflow {ours:>6.0}   Redis {theirs:>6.0}");
    }
}
