//! Random commands: against a real Redis, and with damage.

use std::io::{Read, Write};

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::Value;

use super::client::{Redis, redis_server, serve};
use crate::model::Random;
use crate::service::Client;
use crate::shell::Shell;

/// `K` and `L` stand for keys, `M` and `N` for members, and `S` for a score.
const OTHERS: &str = "GEOPOS K M N|GEODIST K M N|GEODIST K M N km|GEOHASH K M N|ZREM K M N|ZCARD K|EXISTS K a b\
    |PING|ECHO M|ZCARD|MULTI|EXEC|EXEC|EXEC|EXEC|EXEC|EXEC|DISCARD|GEOADD K 200 0 M|GEOADD K 1 x M\
    |ZSCORE K M|ZMSCORE K M N|ZADD K S M S N|ZADD K NX S M|ZADD K XX CH S M S N|ZADD K NX XX S M|ZADD K x M|ZADD K S M S\
    |ZRANGE K 0 -1|ZRANGE K 2 5 WITHSCORES|ZRANGE K -3 99 REV|ZRANGE K -99 -98|ZRANGE K 4 2|ZREVRANGE K 1 -2 WITHSCORES\
    |ZRANGE K 0 1 LIMIT 0 1|ZRANGE K a 1|ZRANGE K -inf S BYSCORE|ZRANGE K +inf (S BYSCORE REV LIMIT 1 3 WITHSCORES\
    |ZRANGEBYSCORE K (S inf LIMIT 2 -1|ZRANGEBYSCORE K S (S|ZRANGEBYSCORE K 0 inf LIMIT -1 2|ZRANGEBYSCORE K x 1\
    |TYPE K|DBSIZE|UNLINK c L|RENAME K L|RENAMENX K L|SELECT 0|SELECT 0|SELECT 0|SELECT 7|SELECT 16|SELECT x\
    |EXPIREAT K 4000000000|PEXPIREAT K 4100000000000 GT|EXPIREAT K 3900000000 LT|EXPIREAT K 3950000000 NX\
    |EXPIREAT K 3960000000 XX|EXPIRE K 1 NX XX|EXPIRE K 1 GT LT|EXPIRE K 1 SO|EXPIRE K x|EXPIRE c -1|PEXPIREAT c 5\
    |EXPIRE K 9223372036854775807|PERSIST K|EXPIRETIME K|EXPIRETIME K|EXPIRETIME L|TTL none|PTTL none\
    |ZADD z CH 1e15 M 0 N|ZADD z CH 1e15 M 0 N|ZRANGE z 0 -1|ZRANGEBYSCORE z (0 1e15|ZRANGE z (1e15 0 BYSCORE REV\
    |SCAN x|SCAN 0 COUNT 0|CLIENT SETNAME me|CLIENT GETNAME";
/// Their replies are in no order, so they are only compared outside a transaction.
const UNORDERED: [&str; 7] = [
    "KEYS *",
    "KEYS [a-b]",
    "SCAN 0 COUNT 99",
    "SCAN 0 MATCH ?*? COUNT 99 TYPE zset",
    "SCAN 0 COUNT 99 TYPE hash",
    "ZSCAN a 0",
    "ZSCAN b 0 MATCH m1*",
];

/// Commands about a few members, some of them wrong.
pub fn command(random: &mut Random) -> String {
    let mut pick = |choices: &str| {
        (*choices.split('|').collect::<Vec<_>>().choose(random).unwrap()).to_owned()
    };
    let [key, second] = [(); 2].map(|()| pick(r#"a|a|a|a|b|c|"\xac\xed\x00\x1f""#));
    let unit = pick("km|km|KM|mi|yards");
    let verb = pick(
        "add|add|add|add|search|search|search|radius|member|store|other|other|other|other|other",
    );
    let (flags, order) = (
        pick("|||NX|XX|CH|XX CH|NX XX"),
        pick("ASC|DESC|COUNT 3|COUNT 2 DESC|ASC COUNT 0|ASC ANY"),
    );
    let with =
        format!("{order} {}", pick("|WITHDIST|WITHCOORD|WITHHASH WITHDIST WITHCOORD|WITHOUT"));
    let (shape, suffix) =
        (pick("BYRADIUS 70|BYRADIUS 9000|BYBOX 150 90|BYRADIUS -1"), pick("|_RO"));
    let other = pick(OTHERS);
    // Redis has no order for equal distances, so only the key `z`, which nothing searches, has ties.
    let scores = [(); 2].map(|()| {
        random.random_range(4_151_600_000_000_000..4_151_700_000_000_000_u64).to_string()
    });
    let [m, n] = [(); 2].map(|()| match random.random_range(0..33) {
        number @ 30.. => format!(r#""m\x{:x}""#, 0xa0 + number),
        number => format!("m{number}"),
    });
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
        "store" if m < n => {
            format!("GEOSEARCHSTORE {second} {key} FROMLONLAT {p} {shape} {unit} {with}")
        }
        "store" => format!("GEORADIUS{suffix} {key} {p} 90 {unit} {order} STORE {second}"),
        _ => {
            let mut scores = scores.iter();
            let filled = |word: &str| match word {
                "K" => key.clone(),
                "L" => second.clone(),
                "M" => m.clone(),
                "N" => n.clone(),
                "S" | "(S" => word.replace('S', scores.next().unwrap()),
                _ => word.to_owned(),
            };
            Vec::from_iter(other.split(' ').map(filled)).join(" ")
        }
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
    let shell = Shell::new();
    let (_service, ours, _) = serve(&shell, "");
    let (_server, theirs) = redis_server(&shell, &[]);
    for seed in 0..40 {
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
                assert!(agree(&ours, &theirs, slack), "seed {seed}: {command}\n{ours}\n{theirs}");
            }
            if random.random_bool(0.2) {
                both.iter_mut().for_each(|side| drop(side.call("DISCARD")));
                for command in UNORDERED {
                    let [ours, theirs] =
                        both.each_mut().map(|side| sorted_words(&side.call(command)));
                    assert_eq!(ours, theirs, "seed {seed}: {command}");
                }
            }
        }
    }
}

fn sorted_words(reply: &Value) -> Vec<String> {
    let Some(items) = reply.as_array() else { return vec![reply.to_string()] };
    let mut words = Vec::from_iter(items.iter().flat_map(sorted_words));
    words.sort();
    words
}

#[test]
#[ignore = "needs redis-server"]
fn what_clients_probe_is_as_in_redis() {
    let shell = Shell::new();
    let (_service, ours, _) = serve(&shell, "");
    let (_server, theirs) = redis_server(&shell, &[]);
    let mut both = [Redis::new(&ours), Redis::new(&theirs)];
    let names = both[0].call("COMMAND LIST");
    for name in names.as_array().unwrap().iter().map(|name| name.as_str().unwrap()) {
        let [ours, theirs] =
            both.each_mut().map(|side| side.call(&format!("COMMAND INFO {name}"))[0].take());
        let shape = |info: &Value| [0, 1, 3, 4, 5].map(|part| info[part].clone());
        let has_flag = |flag: &Value| theirs[2].as_array().unwrap().contains(flag);
        let agrees =
            || shape(&ours) == shape(&theirs) && ours[2].as_array().unwrap().iter().all(has_flag);
        assert!(name.starts_with("nf.") || agrees(), "{ours}\n{theirs}");
    }
    let script = "COMMAND INFO none|PUNSUBSCRIBE|PUNSUBSCRIBE a*|GEOADD k 1 1 a|SELECT 3|GEOADD k 1 1 a 2 2 b|EXPIRE k 500\
        |TTL k|INFO cluster|INFO none|HELLO 3|MULTI|ZCARD k|RESET|ZCARD k|ZSCORE k b|EXEC";
    for command in script.split('|') {
        let [ours, theirs] = both.each_mut().map(|side| side.call(command));
        assert!(ours == theirs || command == "HELLO 3", "{command}\n{ours}\n{theirs}");
    }
    for side in &mut both {
        let info = side.call("INFO");
        for line in [
            "\narch_bits:64",
            "\ncluster_enabled:0",
            "\ndb0:keys=1,expires=0,",
            "\ndb3:keys=1,expires=1,",
        ] {
            assert!(info.as_str().unwrap().contains(line), "{info}");
        }
    }
}
