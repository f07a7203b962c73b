//! Every replica has the same objects, keys and events, whichever took the requests, and however it was restarted.

use std::thread::sleep;
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use super::group::Group;
use crate::fences::listener;
use crate::model::Random;
use crate::redis::{Redis, command, serve};
use crate::service::{eventually, metric};

fn request(random: &mut Random) -> Value {
    let (id, lon, lat) = (
        random.random_range(0..25),
        random.random_range(179.0..180.0),
        random.random_range(50.0..52.0),
    );
    let (brief, speed) = (random.random_range(0.0..0.3), random.random_range(0..10));
    match random.random_range(0..30) {
        0 => {
            json!({"op": "fence", "id": id % 4, "lon": lon, "lat": lat, "radius": 70_000, "dwell": brief})
        }
        1 => {
            json!({"op": "fence", "id": id % 4, "lon": lon, "lat": lat, "radius": 90_000, "where": "speed > 4"})
        }
        2 if speed < 3 => json!({"op": "unfence", "id": id % 4}),
        2..5 => json!({"op": "delete", "id": id}),
        5..8 => json!({"op": "patch", "id": id, "fields": {"speed": speed}}),
        8..11 => json!({"op": "query", "lon": lon, "lat": lat, "k": 3}),
        11..18 => json!({"op": "set", "id": id, "lon": lon, "lat": lat, "ttl": brief}),
        18..20 => {
            json!({"op": "set", "id": id, "lon": lon, "lat": lat, "time": 1_700_000_000 + speed})
        }
        _ => {
            json!({"op": "set", "id": id, "lon": lon, "lat": lat, "kind": "van", "fields": {"speed": speed}})
        }
    }
}

/// Restarts one replica, on an empty folder at every third turn.
fn restart(group: &mut Group, turn: usize, n: usize) {
    if turn % 3 == 1 {
        group.lose_folder(n)
    } else {
        group.kill(n)
    }
    group.start(n);
    (0..3).for_each(|n| group.wait_for(n));
    eventually(|| (0..3).all(|n| is_ready(group, n)));
}

fn is_ready(group: &Group, n: usize) -> bool {
    group.status(n)["joining"] == json!([]) && metric(&group.members[n].http, "ready") == 1.0
}

fn sorted_export(group: &Group, n: usize) -> Vec<String> {
    let export = group.shell.output(&format!("export --from {}", group.members[n].json));
    Vec::from_iter(std::collections::BTreeSet::from_iter(export.lines().map(str::to_owned)))
}

#[test]
fn objects_and_events_are_the_same_everywhere() {
    let (mut group, mut random) =
        (Group::planned("--checkpoint-bytes 30000"), Random::seed_from_u64(5));
    group.members[2].options += " --ttl 200ms";
    group.start_all();
    group.insist(0, json!({"op": "fence", "id": "all", "lon": 180, "lat": 51, "radius": 80_000}));
    for turn in 0..6 {
        let mut clients = [0, 1, 2].map(|n| (group.client(n), Redis::new(&group.members[n].redis)));
        // A watch makes stages that the other replicas do not have.
        let mut watcher = group.client(turn % 3);
        watcher.call(json!({"op": "watch", "id": "w", "lon": 179.5, "lat": 51, "radius": 50_000}));
        for _ in 0..15 {
            let sent = clients.each_mut().map(|(client, redis)| {
                (0..10).for_each(|_| redis.send(&command(&mut random)));
                client.send_all((0..random.random_range(1..20)).map(|_| request(&mut random)))
            });
            for ((client, redis), sent) in clients.iter_mut().zip(sent) {
                (0..10).for_each(|_| _ = redis.read());
                (0..sent).for_each(|_| _ = client.try_read().unwrap());
            }
        }
        restart(&mut group, turn, random.random_range(0..3));
    }
    sleep(Duration::from_millis(700));
    group.insist(0, json!({"op": "fence", "id": "end", "lon": 0, "lat": 0, "radius": 1}));
    group.insist(0, json!({"op": "set", "id": "end", "lon": 0, "lat": 0}));
    let [first, others @ ..] = [0, 1, 2].map(|n| {
        let mut stream = listener(&group.members[n].json, 0);
        let events = std::iter::from_fn(|| stream.try_read().filter(|event| event["id"] != "end"));
        (Vec::from_iter(events), sorted_export(&group, n), group.insist(n, json!({"op": "fences"})))
    });
    assert!(first.0.len() > 1000 && first.1.len() > 5, "{} and {}", first.0.len(), first.1.len());
    for other in others {
        first.0.iter().zip(&other.0).for_each(|(own, theirs)| assert_eq!(own, theirs));
        assert_eq!(first, other);
    }
}

#[test]
fn redis_commands_do_what_they_do_on_one_process_whichever_replica_takes_them() {
    let (mut group, mut random) =
        (Group::started("--checkpoint-bytes 5000"), Random::seed_from_u64(6));
    let (_alone, address, _) = serve(&group.shell, "");
    for turn in 0..5 {
        for n in 0..3 {
            let mut both = [&address, &group.members[n].redis].map(|address| Redis::new(address));
            for command in (0..120).map(|_| command(&mut random)) {
                let [due, reply] = both.each_mut().map(|redis| redis.call(&command));
                assert_eq!(reply, due, "{command}");
            }
        }
        restart(&mut group, turn, random.random_range(0..3));
    }
}

/// The listing is not run elsewhere, so it must not stop the changes behind it. The first of those stops the second.
#[test]
fn a_transaction_meets_its_limit_at_the_same_place_everywhere() {
    let mut group = Group::planned("");
    group.members[0].options += " --max-transaction-hits 40";
    group.start_all();
    let mut redis = Redis::new(&group.members[0].redis);
    (0..50).for_each(|number| _ = redis.call(&format!("GEOADD many 1 1 m{number}")));
    for command in ["MULTI", "ZRANGE many 0 -1", "RENAME many more", "RENAME more most", "EXEC"] {
        redis.call(command);
    }
    assert!(group.members.iter().all(|member| Redis::new(&member.redis).call("ZCARD more") == 50));
}
