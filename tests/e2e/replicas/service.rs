//! What clients and operators see of a group that keeps its replicas.

use std::thread::sleep;
use std::time::{Duration, Instant};

use serde_json::json;

use super::group::Group;
use super::proxy::Network;
use crate::fences::{Posts, Receiver, crossings, depot, events, last_number, listener};
use crate::redis::Redis;
use crate::service::{Client, eventually, get, metric, serve, set};
use crate::shell::{Running, Shell, free_address};

fn x_of(group: &Group, n: usize, id: &str) -> Option<f64> {
    group.insist(n, json!({"op": "get", "id": id}))["object"]["x"].as_f64()
}

#[test]
fn a_service_without_replicas_is_alone() {
    let shell = Shell::new();
    let (_service, address) = serve(&shell, "");
    assert_eq!(
        Client::new(&address).call(json!({"op": "status"})),
        json!({"ok": true, "role": "alone"})
    );
    shell.refuses(&format!("replicas --at {address}"), &["without --replicas"]);
    shell.refuses(&format!("replicas --at {address} --add a:1"), &["without --replicas"]);
    shell.file("replicas", "127.0.0.1:1\n");
    shell.refuses("serve --replicas replicas", &["needs --data"]);
    shell.refuses("serve --replicas replicas -r 1 --data d", &["no replica 1"]);
    shell
        .file("replicas", "0.0.0.0:1\n")
        .refuses("serve --replicas replicas --data d", &["needs a secret"]);
}

#[test]
fn a_group_waits_for_all_and_then_for_a_majority_on_every_port() {
    let mut group = Group::planned("");
    let place = json!({"op": "set", "id": "a", "lon": 1, "lat": 2});
    (0..2).for_each(|n| group.start(n));
    let reply = group.client(0).call(place.clone());
    assert!(
        reply["retry"] == true
            && reply["error"].as_str().unwrap().contains(&group.members[2].address),
        "{reply}"
    );
    group.start(2);
    (0..3).for_each(|n| group.wait_for(n));
    let [leader, first, second] = group.roles();
    let http = group.members[leader].http.clone();
    assert!(get(&http, "/readyz", "").contains("ok: leader, lag 0"));
    assert_eq!(["replica_leader", "replicas"].map(|name| metric(&http, name)), [1.0, 3.0]);
    assert_eq!(metric(&group.members[first].http, "replica_leader"), 0.0);
    group.kill(first);
    group.client(leader).ok(place.clone());
    group.kill(second);

    let (mut client, mut redis) = (group.client(leader), Redis::new(&group.members[leader].redis));
    let watch = json!({"op": "watch", "id": "w", "lon": 0, "lat": 0, "k": 1});
    client.send_all([place, json!({"op": "ping"}), json!({"op": "get", "id": "a"})]);
    redis.refuses("GEOADD key 1 2 b", "TRYAGAIN");
    let replies = [(); 3].map(|()| client.try_read().unwrap());
    assert!(
        replies[0]["retry"] == true && replies[1]["ok"] == true && replies[2]["retry"] == true,
        "{replies:?}"
    );
    assert!(
        client.call(watch.clone())["watch"] == "w" && client.try_read().unwrap()["retry"] == true
    );
    redis.refuses("ZCARD key", "TRYAGAIN");
    assert_eq!(redis.call("PING"), json!({"+": "PONG"}));
    let page = get(&http, "/v1/objects/a", "");
    assert!(page.starts_with("HTTP/1.1 503") && page.contains(r#""retry":true"#), "{page}");
    assert!(get(&http, "/readyz", "").contains("cannot reach a majority"));
    assert_eq!(group.status(leader)["role"], "follower");

    group.start(first);
    group.wait_for(leader);
    client.ok(watch);
    assert_eq!(client.try_read().unwrap()["id"], "a");
}

#[test]
fn an_update_that_was_refused_never_follows_a_later_one() {
    let mut group = Group::planned("--plane");
    let network = Network::between(&mut group);
    group.start_all();
    let [leader, follower, _] = group.roles();
    let mut client = group.client(follower);
    client.ok(set("a", 1.0));
    // It still hears the leader, and its proposal waits in the network.
    network.cut([(follower, leader)]);
    assert_eq!(client.call(set("a", 2.0))["retry"], true);
    group.insist(leader, set("a", 3.0));
    network.cut([]);
    sleep(Duration::from_millis(500));
    assert_eq!(x_of(&group, follower, "a"), Some(3.0));
}

#[test]
fn an_update_that_has_waited_through_a_freeze_is_refused() {
    let group = Group::started("--plane");
    let [leader, follower, _] = group.roles();
    let mut client = group.client(follower);
    client.ok(set("a", 1.0));
    group.signal(follower, "STOP");
    client.send_all([set("a", 2.0)]);
    sleep(Duration::from_secs(5));
    group.insist(leader, set("a", 3.0));
    group.signal(follower, "CONT");
    assert_eq!(
        (client.try_read().unwrap()["retry"].as_bool(), client.try_read()),
        (Some(true), None)
    );
    assert_eq!(x_of(&group, follower, "a"), Some(3.0));
}

#[test]
fn objects_expire_for_queries_and_watches_on_a_follower() {
    let group = Group::started("--plane");
    let [_, first, second] = group.roles();
    let (brief, start) =
        (|id: &str| json!({"op": "set", "id": id, "x": 1, "y": 0, "ttl": 1}), Instant::now());
    group.insist(first, brief("a"));
    assert!(x_of(&group, second, "a").is_some() || start.elapsed() > Duration::from_secs(1));
    sleep(Duration::from_millis(1100));
    assert_eq!(x_of(&group, second, "a"), None);
    let mut watcher = group.client(second);
    watcher.ok(json!({"op": "watch", "id": "w", "x": 0, "y": 0, "radius": 5}));
    group.insist(first, brief("b"));
    assert_eq!([(); 2].map(|()| watcher.try_read().unwrap()["change"].take()), ["enter", "leave"]);
}

#[test]
fn one_replica_posts_the_events_and_the_next_leader_goes_on_from_its_place() {
    let (hook, posts) = (free_address(), Posts::default());
    let _receiver = Receiver::start(&hook, &posts);
    let mut group = Group::started(&format!("--plane --webhook http://{hook}/hook?token=1"));
    group.insist(0, depot());
    for turn in 1..=3 {
        let [leader, follower, _] = group.roles();
        group.client(follower).all_ok(crossings(0..100));
        eventually(|| last_number(&posts) == Some(100 * turn));
        // The place has reached the others once they show no lag.
        let has_place = |http: &str| {
            metric(http, "last_event") == 100.0 * turn as f64
                && metric(http, "webhook_lag_events") == 0.0
        };
        eventually(|| group.members.iter().all(|member| has_place(&member.http)));
        group.signal(leader, "TERM");
        group.members[leader].process.take().unwrap().wait().assert(0, &[]);
        group.start(leader);
        (0..3).for_each(|n| group.wait_for(n));
        assert_eq!(listener(&group.members[leader].json, 99).try_read().unwrap()["event"], 100);
    }
    assert!(events(&posts).iter().map(|event| event["event"].as_u64().unwrap()).eq(1..=300));
}

#[test]
fn a_replica_may_be_a_cluster_of_two_processes() {
    let mut group = Group::planned("--plane --checkpoint-bytes 1000");
    group.shell.hosts(2);
    group.members[1].options = "-w 1 --hostfile hosts --topology grid".to_owned();
    let second = |group: &Group| Running(group.command(1).args(["-p", "1"]).spawn().unwrap());
    let mut other = second(&group);
    group.start_all();
    group.insist(1, depot());
    for turn in 0..3 {
        group.insist(1, set(&format!("own{turn}"), 1.0));
        // Without one process the replica stops, and the group goes on.
        drop(other);
        group.members[1].process.take().unwrap().wait().assert(1, &[]);
        if turn == 1 {
            group.lose_folder(1);
        }
        group.insist(0, set(&format!("other{turn}"), 2.0));
        (0..30).for_each(|_| group.client(0).all_ok(crossings(0..2)));
        sleep(Duration::from_millis(1500));
        other = second(&group);
        group.start(1);
        group.wait_for(1);
        assert_eq!(group.client(1).ids().len(), 2 * turn + 3);
        let [own, theirs] = [1, 2].map(|n| {
            let mut stream = listener(&group.members[n].json, 0);
            Vec::from_iter((0..62 * (turn + 1)).map(|_| stream.try_read().unwrap()))
        });
        assert_eq!(own, theirs);
    }
    assert!(group.messages(1).contains("restarting"));
}

#[test]
fn a_client_that_was_kept_waiting_must_connect_again_to_update() {
    let mut group = Group::planned("--plane");
    group.shell.hosts(2);
    group.members[1].options = "-w 1 --hostfile hosts".to_owned();
    let other = Running(group.command(1).args(["-p", "1"]).spawn().unwrap());
    group.start_all();
    let mut client = group.client(1);
    other.signal("STOP");
    client.send_all([set("a", 1.0)]);
    sleep(Duration::from_millis(4300));
    other.signal("CONT");
    client.try_read().unwrap();
    assert_eq!(client.call(set("a", 2.0))["retry"], true);
    assert_ne!(x_of(&group, 1, "a"), Some(2.0));
}

#[test]
fn replicas_talk_over_tls_and_only_to_those_with_the_secret() {
    let mut group = Group::planned("--plane --cluster-ca ours");
    for name in ["ours", "other"] {
        let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
        group
            .shell
            .file(name, made.cert.pem())
            .file(&format!("{name}.key"), made.signing_key.serialize_pem());
        group.shell.file(&format!("{name}.secret"), name.repeat(3));
    }
    let options = |tls: &str, secret: &str| {
        format!("-w 1 --cluster-cert {tls} --cluster-key {tls}.key --secret-file {secret}.secret")
    };
    group.members.iter_mut().for_each(|member| member.options = options("ours", "ours"));
    (0..2).for_each(|n| group.start(n));
    for (tls, secret, reason) in
        [("other", "ours", "TLS has failed"), ("ours", "other", "another secret")]
    {
        group.members[2].options = options(tls, secret);
        group.start(2);
        eventually(|| group.messages(0).contains(reason));
        group.kill(2);
    }
    group.members[2].options = options("ours", "ours");
    group.start(2);
    group.shell.file("u", "id,x,y\na,3,4\n").file("q", "id,x,y\nq,0,0\n");
    let to = group.addresses(0..3);
    assert!(
        group
            .shell
            .output(&format!("feed --to {to} --secret-file ours.secret --updates u --queries q"))
            .contains("a,5")
    );
    group.shell.refuses(
        &format!("feed --to {to} --secret-file other.secret --updates u"),
        &["not the secret"],
    );
    group.shell.refuses(&format!("replicas --at {}", group.members[0].json), &["authenticate"]);
}
