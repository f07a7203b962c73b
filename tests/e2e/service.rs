//! `serve` and `feed`, through real sockets on loopback.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::cluster::connect;
use crate::model::{Case, Random, updates_csv};
use crate::shell::{PATIENCE, Running, Shell, free_address};

pub struct Client(pub BufReader<TcpStream>);

impl Client {
    pub fn new(address: &str) -> Self {
        let socket = connect(address);
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.set_nodelay(true).unwrap();
        Self(BufReader::new(socket))
    }

    /// None once the service has gone.
    pub fn try_read(&mut self) -> Option<Value> {
        let mut line = String::new();
        self.0.read_line(&mut line).ok().and_then(|_| line.parse().ok())
    }

    pub fn try_call(&mut self, request: &Value) -> Option<Value> {
        self.0
            .get_mut()
            .write_all(format!("{request}\n").as_bytes())
            .ok()
            .and_then(|()| self.try_read())
    }

    pub fn call(&mut self, request: Value) -> Value {
        self.try_call(&request).unwrap()
    }

    #[track_caller]
    pub fn ok(&mut self, request: Value) {
        assert_eq!(self.call(request), json!({"ok": true}));
    }

    /// Sends all the requests before it reads any reply.
    pub fn send_all(&mut self, requests: impl IntoIterator<Item = Value>) -> usize {
        let lines: Vec<String> =
            requests.into_iter().map(|request| format!("{request}\n")).collect();
        self.0.get_mut().write_all(lines.concat().as_bytes()).unwrap();
        lines.len()
    }

    #[track_caller]
    pub fn all_ok(&mut self, requests: impl IntoIterator<Item = Value>) {
        for _ in 0..self.send_all(requests) {
            assert_eq!(self.try_read(), Some(json!({"ok": true})));
        }
    }

    /// The ids of all objects, on a plane.
    pub fn ids(&mut self) -> Vec<String> {
        let reply = self
            .call(json!({"op": "query", "min_x": -1e9, "min_y": -1e9, "max_x": 1e9, "max_y": 1e9}));
        reply["neighbors"]
            .as_array()
            .unwrap()
            .iter()
            .map(|near| near["id"].as_str().unwrap().to_owned())
            .collect()
    }
}

pub fn set(id: &str, x: f64) -> Value {
    json!({"op": "set", "id": id, "x": x, "y": 0})
}

/// Waits until something is so.
#[track_caller]
pub fn eventually(mut is_so: impl FnMut() -> bool) {
    let start = std::time::Instant::now();
    while !is_so() {
        assert!(start.elapsed() < PATIENCE, "it never came about");
        std::thread::sleep(std::time::Duration::from_millis(20));
    }
}

/// The sum of the samples whose names and labels start so.
pub fn metric(http: &str, name: &str) -> f64 {
    let (page, name) = (get(http, "/metrics", ""), format!("nearflow_{name}"));
    let samples = page.lines().filter(|line| line.starts_with(&name));
    samples.map(|line| line.rsplit_once(' ').unwrap().1.parse::<f64>().unwrap()).sum()
}

/// A service on the plane, and its address.
pub fn serve(shell: &Shell, options: &str) -> (Running, String) {
    let (address, http) =
        (free_address(), if options.contains("--http") { "" } else { "--http off" });
    (shell.start(&format!("serve --plane --listen {address} {http} {options}")), address)
}

#[test]
fn pipelined_queries_see_exactly_the_updates_before_them() {
    let shell = Shell::new();
    let (_service, address) = serve(&shell, "-w 3");
    let mut client = Client::new(&address);
    let query = json!({"op": "query", "x": 0, "y": 0});
    let lines: String =
        (1..=500).map(|x| format!("{}\n{query}\n{query}\n", set("a", x.into()))).collect();
    client.0.get_mut().write_all(lines.as_bytes()).unwrap();
    for x in 1..=500 {
        let due = json!({"ok": true, "neighbors": [{"id": "a", "distance": f64::from(x)}]});
        assert_eq!(
            [(); 3].map(|()| client.try_read().unwrap()),
            [json!({"ok": true}), due.clone(), due]
        );
    }
}

/// Pipelines moves and queries of a kind of its own, in bursts, and compares with brute force.
fn converse(address: &str, seed: u64) {
    let (mut client, mut random) = (Client::new(address), Random::seed_from_u64(seed));
    let (kind, mut wants_positions) = (seed.to_string(), BTreeMap::new());
    for _ in 0..25 {
        let (mut lines, mut due) = (String::new(), Vec::new());
        for _ in 0..[1, 4, 120][random.random_range(0..3)] {
            let id = format!("{kind}-{}", random.random_range(0..30));
            let x = f64::from(random.random_range(0..100));
            let (request, from) = match random.random_range(0..8) {
                0 => (json!({"op": "query", "x": x, "y": 0, "k": 4, "kind": kind}), Some(x)),
                1 => (
                    json!({"op": "query", "of": id, "k": 4, "kind": kind}),
                    wants_positions.get(&id).copied(),
                ),
                2 => (json!({"op": "delete", "id": id}), wants_positions.remove(&id)),
                _ => (
                    json!({"op": "set", "id": id, "x": x, "y": 0, "kind": kind}),
                    wants_positions.insert(id, x),
                ),
            };
            let others = wants_positions.iter().filter(|(id, _)| request["of"] != **id);
            let mut near: Vec<_> =
                others.filter_map(|(id, x)| Some(((x - from?).abs(), id))).collect();
            near.sort_by(|a, b| a.partial_cmp(b).unwrap());
            let near = near.iter().take(4).map(|(away, id)| json!({"id": id, "distance": away}));
            due.push(match request["op"] == "query" {
                true => json!({"ok": true, "neighbors": near.collect::<Value>()}),
                false => json!({"ok": true}),
            });
            lines += &format!("{request}\n");
        }
        client.0.get_mut().write_all(lines.as_bytes()).unwrap();
        due.into_iter().for_each(|due| assert_eq!(client.try_read(), Some(due), "seed {seed}"));
    }
}

#[test]
fn clients_that_share_batches_each_see_exactly_their_own_earlier_updates() {
    let shell = Shell::new();
    shell.hosts(2);
    let cluster = ["--hostfile hosts -p 0", "--hostfile hosts -p 1"];
    for processes in [&[""][..], &["--data data"], &["--topology grid"], &cluster] {
        let services: Vec<_> =
            processes.iter().map(|options| serve(&shell, &format!("-w 2 {options}"))).collect();
        std::thread::scope(|scope| {
            for (seed, (_, address)) in (0..6).zip(services.iter().cycle()) {
                scope.spawn(move || converse(address, seed));
            }
        });
    }
}

#[test]
fn a_bad_line_gets_its_reason_and_the_connection_goes_on() {
    let shell = Shell::new();
    let (_service, address) = serve(&shell, "--max-k 2 --max-watches 1");
    let mut client = Client::new(&address);
    ["a", "b", "c"].into_iter().for_each(|id| client.ok(set(id, 1.0)));
    client.ok(json!({"op": "watch", "id": "w", "of": "nobody"}));
    let cases = [
        ("{not json".to_owned(), "bad request"),
        ("[1]".to_owned(), "one JSON object"),
        (String::new(), "one JSON object"),
        (r#"{"op":"fly"}"#.to_owned(), "not an op"),
        (r#"{"op":"set","id":"a","x":1}"#.to_owned(), "needs x and y"),
        (r#"{"op":"set","id":"a","lon":1,"lat":1}"#.to_owned(), "on the plane"),
        (r#"{"op":"set","id":"a","x":1,"y":1,"time":"2999-01-01"}"#.to_owned(), "future"),
        (r#"{"op":"set","id":"a","x":1,"y":1,"ttl":-1}"#.to_owned(), "ttl"),
        (r#"{"op":"query","x":1,"y":1,"radios":5}"#.to_owned(), "radios"),
        (r#"{"op":"query","x":1,"y":1,"k":3}"#.to_owned(), "from 1 to 2"),
        (r#"{"op":"query","x":1,"y":1,"radius":9}"#.to_owned(), "limit of 2"),
        (r#"{"op":"watch","id":"v","of":"a"}"#.to_owned(), "limit of 1 watches"),
        (r#"{"op":"unwatch","id":"v"}"#.to_owned(), "no watch"),
        (format!(r#"{{"op":"set","id":{}}}"#, "[".repeat(50_000)), "bad request"),
        ("x".repeat(1 << 20), "longer than the limit"),
    ];
    for (line, reason) in cases {
        client.0.get_mut().write_all(format!("{line}\n").as_bytes()).unwrap();
        let reply = client.try_read().unwrap();
        assert!(
            reply["ok"] == false && reply["error"].as_str().unwrap().contains(reason),
            "{reply} lacks {reason:?}"
        );
    }
    client.ok(json!({"op": "ping"}));
}

#[test]
fn an_older_report_is_acknowledged_and_has_no_effect() {
    let shell = Shell::new();
    let (_service, address) = serve(&shell, "");
    let mut client = Client::new(&address);
    client.ok(set("a", 1.0));
    client.ok(json!({"op": "delete", "id": "b"}));
    for id in ["a", "b", "c"] {
        client.ok(json!({"op": "set", "id": id, "x": 5, "y": 0, "time": "2020-01-01T00:00:00Z"}));
    }
    let due = json!([{"id": "a", "distance": 1.0}, {"id": "c", "distance": 5.0}]);
    assert_eq!(client.call(json!({"op": "query", "x": 0, "y": 0}))["neighbors"], due);
}

#[test]
fn a_watch_hears_of_moves_and_expiry_and_ends_with_its_connection() {
    let shell = Shell::new();
    let (service, address) = serve(&shell, "--history history.csv --max-watches 1");
    let (mut watcher, mut mover) = (Client::new(&address), Client::new(&address));
    let push = |change, id, distance: Option<f64>| {
        Some(json!({"watch": "=w", "change": change, "id": id, "distance": distance}))
    };
    mover.ok(set("far", 9.0));
    watcher.ok(json!({"op": "watch", "id": "=w", "x": 0, "y": 0, "k": 1}));
    assert_eq!(watcher.try_read(), push("enter", "far", Some(9.0)));
    mover.ok(json!({"op": "set", "id": "near", "x": 1, "y": 0, "ttl": 0.3}));
    let due = [
        push("leave", "far", None),
        push("enter", "near", Some(1.0)),
        push("leave", "near", None),
        push("enter", "far", Some(9.0)),
    ];
    assert_eq!([(); 4].map(|()| watcher.try_read()), due);
    drop(watcher);
    assert!(
        (0..100_000)
            .any(|_| mover.call(json!({"op": "watch", "id": "v", "of": "nobody"}))["ok"] == true)
    );
    drop(mover);
    service.signal("TERM");
    service.wait().assert(0, &[]);
    let history = shell.read("history.csv");
    let rows: Vec<_> = history.lines().map(|line| line.split_once(',').unwrap().1).collect();
    assert_eq!((rows.len(), rows[1], rows[6]), (7, "'=w,enter,far,9.0", "'=w,leave,far,"));
}

#[test]
fn a_client_that_stops_reading_is_dropped_and_stalls_no_one() {
    let shell = Shell::new();
    let (mut service, address) = serve(&shell, "");
    let (mut deaf, mut other) = (Client::new(&address), Client::new(&address));
    (0..200).for_each(|n| other.ok(set(&format!("{n:0200}"), n.into())));
    let requests = format!("{}\n", json!({"op": "query", "x": 0, "y": 0, "k": 200})).repeat(500);
    deaf.0.get_mut().write_all(requests.as_bytes()).unwrap();
    assert_eq!(other.ids().len(), 200);
    let mut said = BufReader::new(service.0.stderr.take().unwrap()).lines().map(Result::unwrap);
    assert!(said.any(|line| line.contains("stopped reading")));
    other.ok(json!({"op": "ping"}));
}

pub fn get(address: &str, path: &str, header: &str) -> String {
    let (mut socket, mut reply) = (connect(address), String::new());
    write!(socket, "GET {path} HTTP/1.1\r\nHost: {address}\r\n{header}\r\n").unwrap();
    socket.read_to_string(&mut reply).unwrap();
    reply
}

#[test]
fn only_those_with_the_secret_get_in() {
    let (shell, http) = (Shell::new(), free_address());
    shell.refuses("serve --listen 0.0.0.0:1 --http off", &["needs a secret", "--insecure"]);
    let (_service, address) = serve(
        shell.file("secret", "open sesame\n"),
        &format!("--secret-file secret --http {http}"),
    );
    for first in [set("a", 1.0), json!({"op": "auth", "secret": "open barley"})] {
        let mut stranger = Client::new(&address);
        assert_eq!(stranger.call(first)["ok"], false);
        assert_eq!(stranger.try_read(), None);
    }
    let mut client = Client::new(&address);
    client.ok(json!({"op": "auth", "secret": "open sesame"}));
    assert!(client.ids().is_empty());
    assert!(get(&http, "/healthz", "").starts_with("HTTP/1.1 200"));
    assert!(get(&http, "/metrics", "").starts_with("HTTP/1.1 401"));
    assert!(
        get(&http, "/metrics", "Authorization: Bearer open sesame\r\n").starts_with("HTTP/1.1 200")
    );
}

#[test]
fn a_client_past_the_limit_is_told_so() {
    let shell = Shell::new();
    let (_service, address) = serve(&shell, "--max-connections 1");
    let mut first = Client::new(&address);
    first.ok(json!({"op": "ping"}));
    assert!(
        Client::new(&address).try_read().unwrap()["error"]
            .as_str()
            .unwrap()
            .contains("limit of 1 connections")
    );
}

#[test]
fn metrics_cover_every_process_and_a_watch_hears_across_them() {
    let (shell, http) = (Shell::new(), free_address());
    shell.hosts(2);
    let (first, address) = serve(&shell, &format!("--hostfile hosts -w 2 --http {http}"));
    let (second, other) = serve(&shell, "--hostfile hosts -w 2 -p 1");
    let (mut watcher, mut client) = (Client::new(&other), Client::new(&address));
    watcher.ok(json!({"op": "watch", "id": "w", "x": 0, "y": 0, "k": 1}));
    (0..300).for_each(|n| client.ok(set(&format!("v{n}"), f64::from(n + 1))));
    assert_eq!(watcher.try_read().unwrap()["id"], "v0");
    assert_eq!(client.ids().len(), 300);
    let sum = |text: &str, name: &str| {
        text.lines()
            .filter(|line| line.starts_with(name))
            .map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap())
            .sum::<f64>()
    };
    let is_current = |text: &String| {
        sum(text, "nearflow_updates_total{") == 300.0
            && sum(text, "nearflow_query_latency_seconds{") > 0.0
    };
    let mut scrapes = (0..600)
        .map(|_| std::thread::sleep(std::time::Duration::from_millis(100)))
        .map(|()| get(&http, "/metrics", ""));
    let text = scrapes.find(is_current).unwrap();
    assert!(
        text.contains("nearflow_objects{worker=\"3\"}") && sum(&text, "nearflow_objects{") == 300.0,
        "{text}"
    );
    for name in [
        "operator_seconds_total{operator=\"Index\"}",
        "operator_records_total{operator=\"Entrance\"}",
        "network_bytes_total",
        "differential_records_total",
    ] {
        assert!(sum(&text, &format!("nearflow_{name}")) > 0.0, "{name} in {text}");
    }
    drop((watcher, client));
    first.signal("TERM");
    first.wait().assert(0, &[]);
    second.wait().assert(0, &["stopping"]);
}

#[test]
fn the_file_commands_report_where_the_time_went() {
    let shell = Shell::new();
    shell.output("generate uniform --objects 5000 --ticks 2 --updates u --queries q");
    let outcome = shell.start("run --updates u --queries q --report").wait();
    outcome.assert(0, &["Entrance", "Index", "6,000", "rounds per query", "p99"]);
    assert_eq!(outcome.out, shell.output("run --updates u --queries q"));
}

#[test]
fn feed_over_tls_prints_what_run_does() {
    let (shell, case) = (Shell::new(), Case::new(0, None));
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    shell
        .file("cert", made.cert.pem())
        .file("key", made.signing_key.serialize_pem())
        .file("secret", "open sesame");
    shell.file("u", updates_csv(case.space, &case.reports)).file("q", &case.queries);
    let (_service, address) = serve(&shell, "--tls-cert cert --tls-key key --secret-file secret");
    drop(connect(&address));
    let feed = format!("feed --to {address} --updates u --queries q");
    shell.start(&format!("{feed} --secret-file secret")).wait().assert(1, &["TLS"]);
    shell.refuses(&format!("{feed} --tls-ca cert"), &["authenticate first"]);
    assert!(
        shell.output(&format!("{feed} --tls-ca cert --secret-file secret --pace 100"))
            == case.answers
    );
}
