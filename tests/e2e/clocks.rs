//! The order of updates, expiry and remembered deletes, whatever the clocks do. The ignored tests
//! need libfaketime, which `.ci/run` installs.
#![cfg(unix)]

use std::process::Command;
use std::thread::sleep;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde_json::{Value, json};

use crate::service::{Client, eventually, metric, serve, set};
use crate::shell::{Running, Shell, free_address};

fn now() -> f64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs_f64()
}

fn with(mut request: Value, key: &str, value: f64) -> Value {
    request[key] = value.into();
    request
}

fn delete(id: &str) -> Value {
    json!({"op": "delete", "id": id})
}

fn has(client: &mut Client, id: &str) -> bool {
    client.ids().iter().any(|own| own == id)
}

/// Expiry works, and so do a set and a delete with the true time.
fn assert_sound(client: &mut Client) {
    client.all_ok([with(set("brief", 1.0), "ttl", 0.3), set("gone", 1.0)]);
    eventually(|| !has(client, "brief"));
    client.ok(with(with(set("fresh", 1.0), "ttl", 300.0), "time", now()));
    client.ok(with(delete("gone"), "time", now()));
    assert!(has(client, "fresh") && !has(client, "gone"));
    client.ok(delete("fresh"));
}

#[test]
fn a_request_without_a_time_comes_after_all_before_it_on_any_process() {
    let shell = Shell::new();
    shell.hosts(2);
    let start = || {
        [0, 1].map(|p| {
            serve(&shell, &format!("--hostfile hosts -p {p} --data data{p} --checkpoint-bytes 900"))
        })
    };
    let mut due = Vec::new();
    for round in 0..3 {
        let services = start();
        let mut clients = [0, 1].map(|p| Client::new(&services[p].1));
        assert_eq!(clients[0].ids(), due);
        for (first, second) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
            let [deleted, revived, stays_dead] =
                ["a", "b", "c"].map(|case| format!("{round}{first}{second}{case}"));
            clients[first]
                .all_ok([&deleted, &revived].map(|id| with(set(id, 1.0), "time", now() + 30.0)));
            clients[first].ok(with(delete(&stays_dead), "time", now() + 30.0));
            clients[second].all_ok([delete(&deleted), delete(&revived)]);
            clients[first]
                .all_ok([&revived, &stays_dead].map(|id| with(set(id, 2.0), "time", now() + 1.0)));
            due.push(revived);
        }
        assert_eq!(clients[1].ids(), due);
    }
}

#[test]
fn a_delete_is_remembered_for_its_span_from_its_arrival_in_memory_and_on_disk() {
    let (shell, old) =
        (Shell::new(), |request, hours: f64| with(request, "time", now() - hours * 3600.0));
    let (service, address) = serve(&shell, "--data data --checkpoint-bytes 500");
    let mut client = Client::new(&address);
    client.ok(old(delete("a"), 2.0));
    eventually(|| {
        client.ok(set("filler", 1.0));
        !shell.path("data/log-00000000").exists()
    });
    drop(service);
    let (service, address) = serve(&shell, "--data data");
    let mut client = Client::new(&address);
    client.all_ok([old(set("a", 1.0), 3.0), old(set("other", 1.0), 3.0)]);
    assert_eq!(client.ids(), ["filler", "other"]);
    drop(service);

    // What was ignored stays so under a shorter span, and what is then taken stays under a longer.
    let (service, address) = serve(&shell, "--data data --remember-deletes 10ms");
    let mut client = Client::new(&address);
    assert!(!has(&mut client, "a"));
    client.ok(old(set("a", 1.0), 3.0));
    assert!(has(&mut client, "a"));
    drop(service);
    let (_service, address) = serve(&shell, "--data data");
    assert!(has(&mut Client::new(&address), "a"));
}

/// A log of format 1 with one commit, whose clock and updates are all at `seconds`.
fn log_of_format_1(seconds: f64, updates: &[(&str, f64, u64)]) -> Vec<u8> {
    let time = &((seconds * 1e9) as i128).to_le_bytes()[..12];
    let mut payload = time.to_vec();
    for (id, x, ttl) in updates {
        let (length, y) = ((id.len() as u16).to_le_bytes(), x * 0.0);
        let fields: [&[u8]; 7] = [
            time,
            &x.to_le_bytes(),
            &y.to_le_bytes(),
            &ttl.to_le_bytes(),
            &length,
            id.as_bytes(),
            &[0, 0],
        ];
        payload.extend(fields.concat());
    }
    let crc = |bytes: &[u8]| {
        let mut crc = flate2::Crc::new();
        crc.update(bytes);
        crc.sum().to_le_bytes()
    };
    let header = [&(payload.len() as u64).to_le_bytes()[..], &crc(&payload)].concat();
    [&b"nearflow-log\0\0\0\x01"[..], &header, &crc(&header), &payload].concat()
}

#[test]
fn a_folder_of_format_1_whose_clock_was_a_day_ahead_heals() {
    let shell = Shell::new();
    std::fs::create_dir(shell.path("data")).unwrap();
    let identity = json!({"format": 1, "sphere": false, "process": 0, "processes": 1, "data_set": 1, "is_confirmed": true, "last_log": 0});
    let updates = [
        ("deleted", f64::NAN, 0),
        ("expires", 1.0, 1_000_000_000),
        ("lasts", 1.0, 900_000_000_000),
        ("moves", 1.0, 0),
    ];
    shell.file("data/identity.json", identity.to_string());
    shell.file("data/log-00000000", log_of_format_1(now() + 86_400.0, &updates));
    shell.output("restore data --to copy");
    for (folder, note) in [("data", "4 objects were dated by a clock that was ahead"), ("copy", "")]
    {
        let (service, address) = serve(&shell, &format!("--data {folder}"));
        let mut client = Client::new(&address);
        assert_sound(&mut client);
        client.all_ok([
            with(delete("moves"), "time", now()),
            with(set("deleted", 1.0), "time", now() - 600.0),
        ]);
        eventually(|| client.ids() == ["lasts"]);
        drop(client);
        service.signal("TERM");
        service.wait().assert(0, &[note]);
        let (_service, address) = serve(&shell, &format!("--data {folder}"));
        assert_eq!(Client::new(&address).ids(), ["lasts"]);
    }
}

/// A service whose wall clock is off by what the file `offset` says, with its JSON and HTTP ports.
fn serve_with_clock(shell: &Shell, offset: &str, options: &str) -> (Running, String, String) {
    let (address, http) = (free_address(), free_address());
    let mut command =
        shell.command(&format!("serve --plane --listen {address} --http {http} {options}"));
    use_clock(&mut command, shell, offset);
    (Running(command.spawn().unwrap()), address, http)
}

pub fn use_clock(command: &mut Command, shell: &Shell, file: &str) {
    let folders = std::fs::read_dir("/usr/lib").unwrap();
    let mut libraries =
        folders.map(|folder| folder.unwrap().path().join("faketime/libfaketimeMT.so.1"));
    command
        .env("LD_PRELOAD", libraries.find(|path| path.exists()).expect("libfaketime is installed"))
        .env("FAKETIME_TIMESTAMP_FILE", shell.path(file))
        .envs([("FAKETIME_NO_CACHE", "1"), ("FAKETIME_DONT_FAKE_MONOTONIC", "1")]);
}

pub fn set_clock(shell: &Shell, file: &str, offset: &str) {
    std::fs::rename(shell.file("next", offset).path("next"), shell.path(file)).unwrap()
}

#[test]
#[ignore = "needs libfaketime"]
fn a_step_of_the_wall_clock_either_way_is_reported_and_does_no_harm() {
    for step in ["+1d", "-1d"] {
        let shell = Shell::new();
        let set_clock = |offset| set_clock(&shell, "offset", offset);
        set_clock("+0");
        let (service, address, http) = serve_with_clock(&shell, "offset", "--data data");
        let mut client = Client::new(&address);
        client.ok(with(set("before", 1.0), "ttl", 300.0));
        set_clock(step);
        client.all_ok([with(set("during", 1.0), "ttl", 300.0), set("frozen", 1.0)]);
        assert_eq!(client.ids(), ["before", "during", "frozen"]);
        set_clock("+0");
        client.ok(with(delete("frozen"), "time", now()));
        assert_sound(&mut client);
        assert_eq!(metric(&http, "clock_steps_total"), 2.0);
        drop(client);
        service.signal("TERM");
        service.wait().assert(0, &["the wall clock has stepped by", "86400 s"]);

        let (_service, address) = serve(&shell, "--data data");
        let mut client = Client::new(&address);
        assert_sound(&mut client);
        assert_eq!(client.ids(), ["before", "during"]);
    }
}

#[test]
#[ignore = "needs libfaketime"]
fn a_fast_host_is_named_and_outvoted() {
    let shell = Shell::new();
    shell.file("true", "+0").file("fast", "+10m").hosts(3);
    let start = |(p, clock)| {
        serve_with_clock(&shell, clock, &format!("-w 1 --hostfile hosts -p {p} --data data{p}"))
    };
    for is_restart in [false, true] {
        let services = [(0, "true"), (1, "fast"), (2, "true")].map(start);
        let mut clients = [0, 1, 2].map(|p| Client::new(&services[p].1));
        assert_eq!(has(&mut clients[0], "lasts"), is_restart);
        clients[0].ok(with(set("lasts", 1.0), "ttl", 300.0));
        eventually(|| {
            (metric(&services[0].2, "clock_skew_seconds{process=\"1\"}") - 600.0).abs() < 5.0
        });
        eventually(|| metric(&services[1].2, "clock_skew_seconds") < -1100.0);
        clients.iter_mut().for_each(assert_sound);
        // Skew is named once a second reading agrees with the first.
        sleep(Duration::from_millis(1500));
        let [(first, ..), _others @ ..] = services;
        drop(clients);
        first.signal("TERM");
        first.wait().assert(0, &["process 1 is 600 s ahead"]);
    }
}
