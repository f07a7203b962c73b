//! Keys so large that they leave their positions to the engine.

use serde_json::json;

use super::client::{Redis, serve};
use crate::service::eventually;
use crate::shell::{Shell, free_address};

const MEMBERS: usize = 17_000;

/// Some lie on the poles and on the antimeridian, and some have long names.
fn load(redis: &mut Redis, key: &str) {
    for start in (0..MEMBERS).step_by(500) {
        let member = |number: usize| {
            let (lon, lat) =
                ((number % 2521) as f64 / 7.0 - 180.0, (number % 541) as f64 / 3.0 - 90.0);
            format!(
                " {lon} {lat} m{number}{}",
                if number == 99 { "-with-a-very-long-name" } else { "" }
            )
        };
        let members = String::from_iter((start..start + 500).map(member));
        assert_eq!(redis.call(&format!("GEOADD {key}{members}")), 500);
    }
}

#[test]
fn every_command_replies_as_on_a_key_that_has_kept_its_positions() {
    let shell = Shell::new();
    // Members that can expire keep their positions.
    let (_kept, kept, _) = serve(&shell, "--ttl 1h");
    let (_left, left, _) = serve(&shell, "");
    let mut both = [Redis::new(&kept), Redis::new(&left)];
    let cases = [
        "GEOPOS k m0 m1 m2 m540 m2520 m99-with-a-very-long-name new|GEODIST k m1 m9|GEOHASH k m7",
        "GEOADD k CH 3 4 m1 5 5 m3|ZSCORE k m3",
        "ZADD k CH 3512222222222222 m1|ZMSCORE k m1 m5",
        "MULTI|GEOADD k 8 8 m5|GEOSEARCH k FROMMEMBER m5 BYRADIUS 900 km COUNT 3 WITHCOORD|EXEC",
        "GEOSEARCH k FROMLONLAT 0 0 BYBOX 30000 9000 km DESC COUNT 2 WITHDIST",
        "GEOSEARCHSTORE other k FROMLONLAT 3 4 BYRADIUS 500 km|ZRANGE other 0 -1 WITHSCORES",
        "RENAME k other|ZRANGE other 0 -1 WITHSCORES",
        "ZSCAN k 0 COUNT 5",
        "NF.EXPIRE k m1 100|GEOPOS k m1",
    ];
    for case in cases {
        for side in &mut both {
            side.call("FLUSHALL");
            load(side, "k");
        }
        let by_name = "GEOADD k 3 4 m1 6 6 new|GEOADD k NX 7 7 m4|GEOADD k XX 7 7 m6|ZREM k m2|ZCARD k\
            |GEOSEARCH k FROMLONLAT 3 4 BYRADIUS 500 km COUNT 2 WITHCOORD|GEOADD k 9 9 m7";
        // They are pipelined, so that the last moves have yet to reach the engine.
        let commands = Vec::from_iter(by_name.split('|').chain(case.split('|')));
        let [due, got] = both.each_mut().map(|side| {
            commands.iter().for_each(|command| side.send(command));
            Vec::from_iter(commands.iter().map(|_| side.read()))
        });
        assert!(due.iter().all(|reply| reply.get("-").is_none()), "{due:?}");
        assert_eq!(got, due, "{case}");
    }
}

#[test]
fn positions_outlast_a_delete_that_a_full_disk_refuses_and_a_restart() {
    let (shell, address) = (Shell::new(), free_address());
    let words = format!("serve --listen off --http off --resp {address} --data d");
    let service = shell.start_after("trap '' XFSZ; ulimit -f 6000", &words);
    let (mut redis, due) = (Redis::new(&address), json!([["-180", "-90"], ["-177", "-83"]]));
    load(&mut redis, "k");
    for filler in [500, 1].map(|count| format!("GEOADD f{}", " 1 1 a".repeat(count))) {
        eventually(|| (0..20).any(|_| redis.call(&filler).get("-").is_some()));
    }
    ["GEOADD k 5 5 m0", "DEL k"].iter().for_each(|command| redis.refuses(command, "MISCONF"));
    assert_eq!(
        [redis.call("GEOPOS k m0 m21"), redis.call("ZCARD k")],
        [due.clone(), MEMBERS.into()]
    );
    drop(service);
    let _service = shell.start(&words);
    assert_eq!(Redis::new(&address).call("GEOPOS k m0 m21"), due);
}
