//! Nothing that was acknowledged is lost, whatever is killed or damaged.
#![cfg(unix)]

use std::fs;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use serde_json::json;

use crate::model::Random;
use crate::service::{Client, serve, set};
use crate::shell::{Running, Shell, free_address};

const WRITERS: usize = 3;
const OBJECTS: usize = 8;

/// Object n's x only grows. These are the greatest values sent for it, and acknowledged.
#[derive(Default)]
struct Bounds {
    sent: AtomicU64,
    acknowledged: AtomicU64,
}

/// Asks where one object is, and holds the answer to what was acknowledged before.
fn check(client: &mut Client, object: usize, bounds: &Bounds, seed: u64) -> Option<()> {
    let least = bounds.acknowledged.load(SeqCst);
    let reply =
        client.try_call(&json!({"op": "query", "x": 0, "y": 0, "kind": object.to_string()}))?;
    let (found, most) = (reply["neighbors"].as_array().unwrap(), bounds.sent.load(SeqCst));
    // Every third value is a delete.
    let is_right = match &found[..] {
        [] => (least..=most).any(|value| value.is_multiple_of(3)),
        [only] => (least..=most).contains(&(only["distance"].as_f64().unwrap() as u64)),
        _ => false,
    };
    assert!(
        is_right,
        "seed {seed}: object {object} should be from {least} to {most}, but is {reply}"
    );
    Some(())
}

/// Writes its own objects and reads anyone's, each time through any process, until one fails.
fn work(writer: usize, addresses: &[String], all: &[Bounds], seed: u64) -> Option<()> {
    let (mut random, mut clients) = (Random::seed_from_u64(seed * 10 + writer as u64), Vec::new());
    addresses.iter().for_each(|address| clients.push(Client::new(address)));
    for _ in 0..100_000 {
        let object = writer * OBJECTS + random.random_range(0..OBJECTS);
        let (value, id) = (all[object].sent.fetch_add(1, SeqCst) + 1, object.to_string());
        let request = if value.is_multiple_of(3) {
            json!({"op": "delete", "id": id})
        } else {
            json!({"op": "set", "id": id, "kind": id, "x": value, "y": 0})
        };
        assert_eq!(clients[random.random_range(0..3)].try_call(&request)?["ok"], true);
        all[object].acknowledged.store(value, SeqCst);
        let object = random.random_range(0..all.len());
        check(&mut clients[random.random_range(0..3)], object, &all[object], seed)?;
    }
    None
}

fn start_cluster(shell: &Shell, options: &str) -> (Vec<Running>, Vec<String>) {
    shell.hosts(3);
    (0..3).map(|process| serve(shell, &format!("--hostfile hosts -p {process} --data data{process} --checkpoint-bytes 2000 {options}"))).unzip()
}

#[test]
fn killing_processes_under_load_loses_nothing_and_no_answer_is_stale() {
    let (shell, all): (_, Vec<Bounds>) =
        (Shell::new(), (0..WRITERS * OBJECTS).map(|_| Bounds::default()).collect());
    let total = || all.iter().map(|bounds| bounds.acknowledged.load(SeqCst)).sum::<u64>();
    for seed in 0..5 {
        let mut random = Random::seed_from_u64(seed);
        let (mut processes, addresses) =
            start_cluster(&shell, ["-w 1", "-w 2 --topology dknn-classic"][seed as usize % 2]);
        for mut client in addresses.iter().map(|address| Client::new(address)) {
            all.iter()
                .enumerate()
                .for_each(|(object, bounds)| check(&mut client, object, bounds, seed).unwrap());
        }
        let (goal, victim) = (total() + random.random_range(50..100), random.random_range(0..4));
        std::thread::scope(|scope| {
            let (addresses, all) = (&addresses, &all);
            let writers: Vec<_> = (0..WRITERS)
                .map(|writer| scope.spawn(move || work(writer, addresses, all, seed)))
                .collect();
            while total() < goal && !writers.iter().any(|writer| writer.is_finished()) {
                std::thread::sleep(Duration::from_millis(1));
            }
            // A victim past the last means all of them.
            processes
                .iter_mut()
                .enumerate()
                .filter(|(process, _)| victim == 3 || victim == *process)
                .for_each(|(_, process)| process.0.kill().unwrap());
        });
        assert!(total() >= goal);
        for (_, survivor) in processes
            .iter_mut()
            .enumerate()
            .filter(|(process, _)| victim != 3 && victim != *process)
        {
            survivor.ended().assert(1, &[&format!("process {victim}")]);
        }
    }
    let names = || {
        fs::read_dir(shell.path("data0"))
            .unwrap()
            .map(|entry| entry.unwrap().file_name().into_string().unwrap())
    };
    assert!(names().any(|name| name.starts_with("checkpoint")) && names().count() < 9);
    fs::remove_dir_all(shell.path("data1")).unwrap();
    start_cluster(&shell, "")
        .0
        .iter_mut()
        .for_each(|process| process.ended().assert(1, &["data of process 1 is missing"]));
    shell.refuses("serve --plane --listen off --http off --data data0", &["process 0 of 3"]);
}

/// A folder whose log has one frame for each of `a`, `b` and `c`.
fn logged() -> (Shell, Vec<u8>) {
    let shell = Shell::new();
    let (_service, address) = serve(&shell, "--data data");
    let mut client = Client::new(&address);
    ["a", "b", "c"].into_iter().for_each(|id| client.ok(set(id, 1.0)));
    shell
        .start("serve --plane --listen off --http off --data data")
        .wait()
        .assert(1, &["another service"]);
    let log = fs::read(shell.path("data/log-00000000")).unwrap();
    (shell, log)
}

#[test]
fn a_torn_tail_is_cut_and_reported() {
    let (shell, log) = logged();
    let (service, address) =
        serve(shell.file("data/log-00000000", &log[..log.len() - 5]), "--data data");
    let mut client = Client::new(&address);
    client.ok(set("d", 1.0));
    drop(client);
    service.signal("TERM");
    service.wait().assert(0, &["torn tail"]);
    let (_service, address) = serve(&shell, "--data data");
    assert_eq!(Client::new(&address).ids(), ["a", "b", "d"]);
}

#[test]
fn other_damage_is_refused_by_name_and_left_as_it_is() {
    let (shell, mut log) = logged();
    let refused = |parts: &[&str]| serve(&shell, "--data data").0.wait().assert(1, parts);
    shell.refuses("serve --listen off --http off --data data", &["add --plane"]);
    log[100] ^= 1;
    shell.file("data/log-00000000", &log);
    refused(&["log-00000000 is damaged"]);
    assert_eq!(fs::read(shell.path("data/log-00000000")).unwrap(), log);
    fs::remove_file(shell.path("data/log-00000000")).unwrap();
    refused(&["log-00000000 cannot be read"]);
    shell.file("data/identity.json", r#"{"format": 3}"#);
    refused(&["format 3"]);
}

#[test]
fn expiry_times_outlive_a_restart() {
    let shell = Shell::new();
    let (service, address) = serve(&shell, "--data data --ttl 1s");
    let mut client = Client::new(&address);
    client.ok(set("brief", 1.0));
    client.ok(json!({"op": "set", "id": "long", "x": 1, "y": 0, "ttl": 3600}));
    drop(service);
    std::thread::sleep(Duration::from_millis(1100));
    let (_service, address) = serve(&shell, "--data data");
    assert_eq!(Client::new(&address).ids(), ["long"]);
}

#[test]
fn a_full_disk_fails_the_write_and_acknowledges_nothing() {
    let (shell, address) = (Shell::new(), free_address());
    // A limit on the size of files makes writes fail as a full disk does.
    let words = format!("serve --plane --listen {address} --http off --data data");
    let service = shell.start_after("trap '' XFSZ; ulimit -f 4", &words);
    let mut client = Client::new(&address);
    let taken: Vec<String> = (0..200)
        .map(|n| format!("v{n:03}"))
        .filter(|id| client.call(set(id, 1.0))["ok"] == true)
        .collect();
    assert!((1..200).contains(&taken.len()));
    assert_eq!(client.ids(), taken);
    drop(service);
    let (_service, address) = serve(&shell, "--data data");
    assert_eq!(Client::new(&address).ids(), taken);
}
