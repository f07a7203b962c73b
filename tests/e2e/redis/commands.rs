//! What the commands do where Redis is no guide: beside the JSON port, at the limits, and across kills.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::client::{Redis, serve};
use crate::service::{Client, eventually};
use crate::shell::{Shell, free_address};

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
    redis.refuses("GET a", "unknown command 'GET'");
    redis.refuses("ZADD board 1.5 ann", "keep Redis for the rest");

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

#[test]
fn a_box_or_the_farthest_is_refused_only_if_the_reply_is_too_long() {
    let shell = Shell::new();
    let (_small, small, _) = serve(&shell, "--max-k 200");
    let (_large, large, _) = serve(&shell, "");
    let mut both = [Redis::new(&small), Redis::new(&large)];
    // A lattice across the antimeridian, with a member about every 1.1 km.
    for row in 0..50 {
        let member = |column: i32| {
            let lon = (f64::from(column) / 50.0 + 359.5) % 360.0 - 180.0;
            format!(" {lon} {} m{row}-{column}", 60.0 + f64::from(row) / 100.0)
        };
        let command = format!("GEOADD k{}", String::from_iter((0..50).map(member)));
        both.iter_mut().for_each(|side| assert_eq!(side.call(&command), 50));
    }
    let searches = [
        ("BYBOX 900 1 km", 50),
        ("BYBOX 1 900 km DESC WITHDIST", 50),
        ("BYBOX 900 3 km", 150),
        ("BYBOX 900 30 km COUNT 7 WITHCOORD", 7),
        ("BYBOX 900 900 km DESC COUNT 200 WITHDIST WITHHASH", 200),
        ("BYRADIUS 20 km DESC COUNT 1", 1),
        ("BYRADIUS 2 km DESC COUNT 3", 3),
        ("BYRADIUS 14 km DESC COUNT 50", 50),
    ];
    for (round, (search, count)) in
        searches.into_iter().cycle().take(4 * searches.len()).enumerate()
    {
        // A key that has been listed is searched by its scores, where a range keeps off the antimeridian.
        let centre = ["m25-25", "m25-0"][round / searches.len() % 2];
        if round == 2 * searches.len() {
            both[0].call("ZRANGE k 0 0");
        }
        let [few, all] = both
            .each_mut()
            .map(|side| side.call(&format!("GEOSEARCH k FROMMEMBER {centre} {search}")));
        assert_eq!((&few, few.as_array().map(Vec::len)), (&all, Some(count)), "{search}");
    }
    both[0].refuses("GEOSEARCH k FROMMEMBER m25-25 BYBOX 900 5 km", "limit of 200");
    assert_eq!(both[0].call("GEOSEARCHSTORE all k FROMMEMBER m0-0 BYRADIUS 900 km"), 2500);
    assert_eq!(both[0].call("NF.NEAREST all FROMMEMBER m9-9 COUNT 1"), json!(["m9-9"]));
}

#[test]
fn a_scan_gives_all_that_stays_while_others_come_and_go() {
    let shell = Shell::new();
    let (_service, address, _) = serve(&shell, "");
    let mut redis = Redis::new(&address);
    for (scan, add, remove) in
        [("SCAN", "GEOADD # 1 1 m", "DEL #"), ("ZSCAN k", "GEOADD k 1 1 #", "ZREM k #")]
    {
        let named = |command: &str, number: usize| command.replace('#', &format!("n{number}"));
        (0..600).for_each(|number| assert_eq!(redis.call(&named(add, number)), 1));
        let (mut cursor, mut seen) = ("0".to_owned(), BTreeSet::new());
        for step in 0.. {
            let reply = redis.call(&format!("{scan} {cursor} COUNT 7"));
            seen.extend(
                reply[1].as_array().unwrap().iter().map(|word| word.as_str().unwrap().to_owned()),
            );
            cursor = reply[0].as_str().unwrap().to_owned();
            if cursor == "0" {
                assert!(step > 50);
                break;
            }
            for command in
                [named(remove, step * 74 % 600), named(remove, step * 2), named(add, 600 + step)]
            {
                redis.call(&command);
            }
        }
        assert!((1..600).step_by(2).all(|number| seen.contains(&format!("n{number}"))));
    }
}

#[test]
fn a_transaction_lists_only_so_many() {
    let shell = Shell::new();
    let (_service, address, _) = serve(&shell, "--max-transaction-hits 3");
    let mut redis = Redis::new(&address);
    for command in [
        "GEOADD k 1 1 a 2 2 b",
        "MULTI",
        "ZRANGE k 0 -1",
        "ZRANGE k 0 -1",
        "ZRANGE k 0 -1",
        "ZCARD k",
    ] {
        redis.call(command);
    }
    let replies = redis.call("EXEC");
    assert_eq!([&replies[1], &replies[3]], [&json!(["a", "b"]), &json!(2)]);
    assert!(replies[2]["-"].as_str().unwrap().contains("--max-transaction-hits"));
    assert_eq!(redis.call("ZRANGE k 0 -1"), json!(["a", "b"]));
}

#[test]
fn databases_binary_names_and_expiries_survive_kills_and_checkpoints() {
    let (shell, long) = (Shell::new(), r"\xff".repeat(127));
    let start = || {
        let (service, address, lines) =
            serve(&shell, "--data d --checkpoint-bytes 2000 --remember-deletes 1ms");
        let mut redis = Redis::new(&address);
        redis.call("SELECT 9");
        (service, redis, lines)
    };
    let (service, mut redis, _) = start();
    let script = format!(
        r#"GEOADD "{long}\x1f" 1 1 "{long}"|GEOADD kept 1 1 a|EXPIRE kept 5000|RENAME kept moved|GEOADD freed 1 1 a
        |EXPIRE freed 5000|PERSIST freed|GEOADD again 1 1 a|EXPIRE again 5000|NF.EXPIRE again a 0|GEOADD soon 2 2 a|PEXPIRE soon 300"#
    );
    for command in script.split('|') {
        assert!(redis.call(command.trim()).get("-").is_none(), "{command}");
    }
    drop(service);
    for round in 0..3 {
        let (_service, mut redis, lines) = start();
        eventually(|| redis.call("EXISTS soon") == 0);
        let near =
            Client::new(&lines).call(json!({"op": "query", "lon": 2, "lat": 2, "radius": 1}));
        assert_eq!(near["neighbors"], json!([]));
        assert_eq!(redis.call("GEOADD again 1 1 a"), i32::from(round == 0));
        assert!((4000..=5000).contains(&redis.call("TTL moved").as_u64().unwrap()));
        assert_eq!(
            ["TTL freed", "TTL again"].map(|command| redis.call(command)),
            [json!({":": "-1"}), json!({":": "-1"})]
        );
        assert_eq!(
            redis.call(&format!(r#"NF.NEAREST "{long}\x1f" FROMLONLAT 0 0 COUNT 5"#)),
            json!([long])
        );
        (0..100).for_each(|_| drop(redis.call("GEOADD moved 1 1 b")));
        assert_eq!(
            [redis.call("DBSIZE"), redis.call("SELECT 0"), redis.call("DBSIZE")],
            [json!(4), json!({"+": "OK"}), json!(0)]
        );
    }
}

#[test]
fn a_full_disk_leaves_keys_and_their_expiries_as_they_were() {
    let (shell, address) = (Shell::new(), free_address());
    let words = format!("serve --listen off --http off --resp {address} --data d");
    let _service = shell.start_after("trap '' XFSZ; ulimit -f 4", &words);
    let mut redis = Redis::new(&address);
    assert_eq!([redis.call("GEOADD k 1 1 a"), redis.call("EXPIREAT k 4000000000")], [1, 1]);
    eventually(|| (0..20).any(|_| redis.call("GEOADD f 1 1 a").get("-").is_some()));
    for command in ["DEL k", "RENAME k other", "PERSIST k", "EXPIRE k 5", "ZADD k 5 b"] {
        redis.refuses(command, "MISCONF");
        assert_eq!(
            [redis.call("EXPIRETIME k"), redis.call("ZRANGE k 0 -1")],
            [json!(4_000_000_000_u64), json!(["a"])]
        );
    }
}

#[test]
fn a_reset_asks_for_the_secret_again() {
    let shell = Shell::new();
    shell.file("secret", "open sesame");
    let (_service, address, _) = serve(&shell, "--secret-file secret");
    let mut redis = Redis::new(&address);
    redis.call("AUTH 'open sesame'");
    redis.call("SUBSCRIBE 'k FROMLONLAT 0 0 COUNT 1'");
    assert_eq!(redis.call("RESET"), json!({"+": "RESET"}));
    redis.refuses("DBSIZE", "NOAUTH");
    redis.call("AUTH 'open sesame'");
    assert_eq!(
        [redis.call("GEOADD k 0 0 a"), redis.call("NF.NEAREST k FROMMEMBER a COUNT 1")],
        [json!(1), json!(["a"])]
    );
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

#[test]
fn a_search_by_polygon_measures_from_the_centre_of_its_vertices() {
    let shell = Shell::new();
    let (_service, address, _) = serve(&shell, "");
    let mut redis = Redis::new(&address);
    assert_eq!(redis.call("GEOADD k 0 0.5 near 0 -1 far 1 1 edge 1.5 1.5 out"), 4);
    assert_eq!(redis.call("GEOADD other 0 0 a"), 1);
    let diamond = "BYPOLYGON 4 -2 0 0 2 2 0 0 -2";
    assert_eq!(redis.call(&format!("GEOSEARCH k {diamond} ASC")), json!(["near", "far", "edge"]));
    assert_eq!(redis.call(&format!("GEOSEARCH k {diamond} DESC COUNT 1")), json!(["edge"]));
    assert_eq!(
        redis.call(&format!("GEOSEARCH k {diamond} COUNT 1 WITHDIST")),
        json!([["near", "55613.1500"]])
    );
    assert_eq!(redis.call(&format!("GEOSEARCHSTORE copy k {diamond}")), 3);
    redis.refuses("GEOSEARCH k BYPOLYGON 2 0 0 1 1", "at least 3 vertices");
    redis.refuses("GEOSEARCH k BYPOLYGON 9223372036854775807 0 0 1 1", "at least 3 vertices");
    redis.refuses(&format!("GEOSEARCH k FROMMEMBER near {diamond}"), "syntax error");
}
