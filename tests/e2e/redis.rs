//! The Redis port. The ignored tests need programs that `.ci/run` installs.

use std::io::{BufRead, Read, Write};
use std::process::{Command, Stdio};

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::model::Random;
use crate::service::Client;
use crate::shell::{Running, Shell, free_address};

pub struct Redis(Client);

impl Redis {
    pub fn new(address: &str) -> Self {
        Self(Client::new(address))
    }

    pub fn send(&mut self, command: &str) {
        self.0.0.get_mut().write_all(format!("{command}\r\n").as_bytes()).unwrap();
    }

    /// Bulk strings and integers are themselves, and arrays too. All else has its mark.
    pub fn read(&mut self) -> Value {
        let mut line = String::new();
        self.0.0.read_line(&mut line).unwrap();
        let (mark, rest) = line.trim_end().split_at(1);
        match (mark, rest.parse::<usize>()) {
            ("$", Ok(length)) => {
                let mut bytes = vec![0; length + 2];
                self.0.0.read_exact(&mut bytes).unwrap();
                String::from_utf8_lossy(&bytes[..length]).into()
            }
            ("*", Ok(count)) => (0..count).map(|_| self.read()).collect(),
            (">", Ok(count)) => json!({mark: (0..count).map(|_| self.read()).collect::<Value>()}),
            ("%", Ok(count)) => {
                json!({mark: (0..2 * count).map(|_| self.read()).collect::<Value>()})
            }
            (":", Ok(number)) => number.into(),
            _ => json!({mark: rest}),
        }
    }

    pub fn call(&mut self, command: &str) -> Value {
        self.send(command);
        self.read()
    }

    #[track_caller]
    fn refuses(&mut self, command: &str, part: &str) {
        let reply = self.call(command);
        assert!(reply["-"].as_str().is_some_and(|error| error.contains(part)), "{reply}");
    }
}

/// A service, and the addresses of its Redis and JSON ports.
pub fn serve(shell: &Shell, options: &str) -> (Running, String, String) {
    let (redis, lines) = (free_address(), free_address());
    (
        shell.start(&format!("serve --http off --resp {redis} --listen {lines} {options}")),
        redis,
        lines,
    )
}

#[test]
fn each_search_of_a_long_transaction_sees_the_moves_before_it() {
    let shell = Shell::new();
    let (_service, address, _) = serve(&shell, "");
    let mut client = Redis::new(&address);
    let (mut commands, mut due) = (vec!["MULTI".to_owned()], Vec::new());
    for turn in 0..2000 {
        // Each member in turn becomes the nearest.
        commands.push(format!("GEOADD k {} 0 m{}", 30.0 - f64::from(turn) / 100.0, turn % 7));
        commands.push("NF.NEAREST k FROMLONLAT 0 0 COUNT 1".to_owned());
        due.extend([json!(i32::from(turn < 7)), json!([format!("m{}", turn % 7)])]);
    }
    client.send(&commands.join("\r\n"));
    commands.iter().for_each(|_| drop(client.read()));
    assert_eq!(client.call("EXEC"), Value::Array(due));
}

#[test]
fn keys_are_separate_sets_that_the_json_port_can_read() {
    let shell = Shell::new();
    let (_service, address, lines) = serve(&shell, "--max-k 3");
    let (mut redis, mut lines) = (Redis::new(&address), Client::new(&lines));
    assert_eq!(redis.call("GEOADD buses 0 0 a 0 1 b 0 2 c 0 90 pole"), 4);
    assert_eq!(redis.call("GEOADD trams 50 50 a"), 1);
    assert_eq!(redis.call("GEODIST buses a b km"), "111.2263");
    assert_eq!(redis.call("GEOPOS trams a b"), json!([["50", "50"], {"*": "-1"}]));
    assert_eq!(redis.call("NF.NEAREST buses FROMLONLAT 100 80 COUNT 1"), json!(["pole"]));
    assert_eq!(
        redis.call("GEOSEARCH buses FROMMEMBER c BYBOX 9e9 9e9 m COUNT 2"),
        json!(["c", "b"])
    );
    redis.refuses("GEOSEARCH buses FROMMEMBER c BYRADIUS 9e9 m", "limit of 3");
    redis.refuses("GEOADD buses 0 0 \"\\xff\"", "UTF-8");
    redis.refuses("GET a", "unknown command 'GET'");

    let reply = lines.call(json!({"op": "query", "lon": 50, "lat": 50, "kind": "trams\u{1f}"}));
    assert_eq!(reply["neighbors"], json!([{"id": "trams\u{1f}a", "distance": 0.0}]));
    assert_eq!(lines.call(json!({"op": "delete", "id": "trams\u{1f}a"}))["ok"], false);
    lines.ok(json!({"op": "set", "id": "own", "lon": 0, "lat": 0}));
    assert_eq!(redis.call("FLUSHALL"), json!({"+": "OK"}));
    assert_eq!(
        lines.call(json!({"op": "query", "lon": 0, "lat": 0}))["neighbors"],
        json!([{"id": "own", "distance": 0.0}])
    );
}

#[test]
fn a_subscriber_hears_of_moves_and_of_expiry() {
    let shell = Shell::new();
    let (_service, address, _) = serve(&shell, "");
    let (mut redis, mut listener) = (Redis::new(&address), Redis::new(&address));
    let channel = "cars FROMLONLAT 0 0 COUNT 1";
    listener.refuses("SUBSCRIBE news", "a channel is a query");
    assert_eq!(listener.call(&format!("SUBSCRIBE '{channel}'")), json!(["subscribe", channel, 1]));
    listener.refuses("ZCARD cars", "only SUBSCRIBE");
    let mut hear = || {
        let message: Value = listener.read()[2].as_str().unwrap().parse().unwrap();
        json!([message["change"], message["member"]])
    };
    redis.call("GEOADD cars 0 1 near 0 2 far");
    assert_eq!(hear(), json!(["enter", "near"]));
    assert_eq!(
        [redis.call("NF.EXPIRE cars near 0.05"), redis.call("NF.EXPIRE cars none 1")],
        [1, 0]
    );
    assert_eq!([hear(), hear()], [json!(["leave", "near"]), json!(["enter", "far"])]);
    assert_eq!(redis.call("ZCARD cars"), 1);
}

#[test]
fn keys_survive_a_kill_and_need_the_secret() {
    let shell = Shell::new();
    shell.file("secret", "open sesame");
    let (service, address, _) = serve(&shell, "--data d --secret-file secret");
    let mut redis = Redis::new(&address);
    redis.refuses("ZCARD cars", "NOAUTH");
    redis.refuses("HELLO 3 AUTH default wrong", "WRONGPASS");
    for command in
        ["AUTH 'open sesame'", "GEOADD cars 1 2 a 3 4 b 5 6 c", "ZREM cars b", "NF.EXPIRE cars c 0"]
    {
        assert!(redis.call(command).get("-").is_none());
    }
    drop(service);
    let (_service, address, _) = serve(&shell, "--data d --secret-file secret");
    let mut redis = Redis::new(&address);
    assert_eq!(redis.call("HELLO 3 AUTH default 'open sesame'")["%"][5], 3);
    assert_eq!(
        redis.call("GEOPOS cars a b c"),
        json!([[{",": "1"}, {",": "2"}], {"_": ""}, {"_": ""}])
    );
    assert_eq!(redis.call("NF.NEAREST cars FROMMEMBER a COUNT 9"), json!(["a"]));
}

/// Commands about a few members, some of them wrong.
fn command(random: &mut Random) -> String {
    let mut pick = |choices: &str| {
        (*choices.split('|').collect::<Vec<_>>().choose(random).unwrap()).to_owned()
    };
    let (key, unit) = (pick("a|a|a|b|c"), pick("km|km|KM|mi|yards"));
    let verb = pick("add|add|add|add|search|search|search|radius|member|other|other");
    let (flags, order) = (
        pick("|||NX|XX|CH|XX CH|NX XX"),
        pick("ASC|DESC|COUNT 3|COUNT 2 DESC|ASC COUNT 0|ASC ANY"),
    );
    let with =
        format!("{order} {}", pick("|WITHDIST|WITHCOORD|WITHHASH WITHDIST WITHCOORD|WITHOUT"));
    let (shape, suffix) =
        (pick("BYRADIUS 70|BYRADIUS 9000|BYBOX 150 90|BYRADIUS -1"), pick("|_RO"));
    let other = pick(
        "GEOPOS K M N|GEODIST K M N|GEODIST K M N km|GEOHASH K M N|ZREM K M N|ZCARD K|EXISTS K a b|PING|ECHO M|SELECT 0|ZCARD|MULTI|EXEC|EXEC|EXEC|DISCARD|GEOADD K 200 0 M|GEOADD K 1 x M",
    );
    let [m, n] = [(); 2].map(|()| format!("m{}", random.random_range(0..30)));
    let [p, q] = [(); 2].map(|()| {
        let lon = (random.random_range(179.0..181.0_f64) + 180.0) % 360.0 - 180.0;
        format!("{lon} {}", random.random_range(50.0..52.0))
    });
    // With a missing member as well, either fault could be the one reported.
    let is_wrong = ["yards", "COUNT 0", "ANY", "WITHOUT", "-1"]
        .iter()
        .any(|fault| format!("{unit}{with}{shape}").contains(fault));
    match &*verb {
        _ if random.random_bool(0.005) => {
            ["DEL a b", "FLUSHDB"].choose(random).unwrap().to_string()
        }
        "add" => format!("GEOADD {key} {flags} {p} {m} {q} {n}"),
        "search" if is_wrong || m < n => {
            format!("GEOSEARCH {key} FROMLONLAT {p} {shape} {unit} {with}")
        }
        "search" => format!("GEOSEARCH {key} {with} {shape} {unit} FROMMEMBER {m}"),
        "radius" => format!("GEORADIUS{suffix} {key} {p} 60 {unit} {with}"),
        "member" if !is_wrong => format!("GEORADIUSBYMEMBER{suffix} {key} {m} 60 {unit} {with}"),
        _ => other
            .replace(" K", &format!(" {key}"))
            .replace(" M", &format!(" {m}"))
            .replace(" N", &format!(" {n}")),
    }
}

#[test]
fn damaged_requests_never_stop_either_port() {
    let shell = Shell::new();
    let (_service, resp, lines) = serve(&shell, "");
    let mut random = Random::seed_from_u64(1);
    for round in 0..600 {
        let request = |_| match (round % 3, command(&mut random)) {
            (0, _) => {
                [
                    r#"{"op":"set","id":"a","lon":1e1,"lat":2,"ttl":3,"time":4,"kind":"é"}"#,
                    r#"{"op":"watch","id":1,"of":"a","k":2,"radius":5}"#,
                ][round % 2]
                    .to_owned()
                    + "\n"
            }
            (1, command) => {
                format!("{command}\r\nSUBSCRIBE 'a FROMMEMBER m1 COUNT 2'\nUNSUBSCRIBE\n")
            }
            (_, command) => {
                let words: Vec<_> = command
                    .split_whitespace()
                    .map(|word| format!("${}\r\n{word}\r\n", word.len()))
                    .collect();
                format!("*{}\r\n{}", words.len(), words.concat())
            }
        };
        let mut bytes = (0..12).map(request).collect::<String>().into_bytes();
        for _ in 0..8 {
            let (start, length) =
                (random.random_range(0..bytes.len() - 3), random.random_range(0..3));
            let noise: [&[u8]; _] = [
                b"",
                b"\"",
                b"\\",
                b"\n",
                b"\xff",
                b"\x1f",
                b"-",
                b"*",
                b"$",
                b" ",
                b"e999",
                b" inf ",
                b"99999999999999999999",
            ];
            bytes.splice(start..start + length, noise.choose(&mut random).unwrap().iter().copied());
        }
        let Client(mut socket) = Client::new(if round % 3 == 0 { &lines } else { &resp });
        socket.get_mut().write_all(&bytes).unwrap();
        socket.get_mut().shutdown(std::net::Shutdown::Write).unwrap();
        socket.read_to_end(&mut Vec::new()).unwrap();
    }
    assert_eq!(Redis::new(&resp).call("GEOADD fresh 0 0 a"), 1);
}

/// Redis rounds positions to about 0.3 m.
fn agree(ours: &Value, theirs: &Value, slack: f64) -> bool {
    match (ours, theirs) {
        (Value::Array(a), Value::Array(b)) => {
            a.len() == b.len() && a.iter().zip(b).all(|(a, b)| agree(a, b, slack))
        }
        (Value::Object(a), Value::Object(b)) => {
            a.keys().eq(b.keys()) && a.values().zip(b.values()).all(|(a, b)| agree(a, b, slack))
        }
        (Value::String(a), Value::String(b)) => match (a.parse::<f64>(), b.parse::<f64>()) {
            (Ok(a), Ok(b)) => (a - b).abs() <= slack,
            // The rounding can change the end of a geohash.
            _ => a == b || (a.len() == 11 && b.len() == 11 && a[..6] == b[..6]),
        },
        _ => ours == theirs,
    }
}

#[test]
#[ignore = "needs redis-server"]
fn replies_are_those_of_redis() {
    let (shell, theirs) = (Shell::new(), free_address());
    let (_service, ours, _) = serve(&shell, "");
    let mut server = Command::new("redis-server");
    server.args(["--bind", "127.0.0.1", "--save", "", "--port", theirs.split_once(':').unwrap().1]);
    let _server =
        Running(server.current_dir(shell.path("")).stdout(Stdio::null()).spawn().unwrap());
    for seed in 0..4 {
        let (mut both, mut random) =
            ([Redis::new(&ours), Redis::new(&theirs)], Random::seed_from_u64(seed));
        both.iter_mut().for_each(|side| drop(side.call(&format!("HELLO {}", 2 + seed % 2))));
        for _ in 0..50 {
            let commands: Vec<_> = (0..20).map(|_| command(&mut random)).collect();
            both.iter_mut().for_each(|side| side.send(&commands.join("\r\n")));
            for command in commands {
                let [ours, theirs] = both.each_mut().map(Redis::read);
                let slack =
                    if command.starts_with("GEODIST") || command == "EXEC" { 1.0 } else { 0.001 };
                assert!(agree(&ours, &theirs, slack), "{command}\n{ours}\n{theirs}");
            }
        }
    }
}

#[test]
#[ignore = "needs redis-cli, and the packages of tests/clients"]
fn the_usual_clients_work_with_their_defaults() {
    let shell = Shell::new();
    let (_service, address, _) = serve(&shell, "");
    let (_ready, port) = (Redis::new(&address), address.split_once(':').unwrap().1);
    crate::map::client(&["python3", "-B", "redis_py.py", port]);
    crate::map::client(&["node", "redis.mjs", port]);
    assert_eq!(
        crate::map::client(&[
            "redis-cli",
            "-p",
            port,
            "GEOSEARCH",
            "py",
            "FROMMEMBER",
            "a",
            "BYRADIUS",
            "200",
            "km"
        ]),
        "a\nb\n"
    );
}
