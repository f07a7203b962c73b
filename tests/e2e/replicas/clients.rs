//! `feed` and `export`, with several addresses.

use std::io::Write;

use serde_json::json;

use super::group::Group;
use crate::service::{eventually, metric, set};
use crate::shell::free_address;

#[test]
fn feed_gives_the_answers_of_run_while_its_replicas_are_killed_and_frozen() {
    let mut group = Group::started("--plane");
    let row =
        |time: usize| format!("v{},{time},{},{}\n", time % 300, time * 7 % 1000, time * 13 % 999);
    let rows = |times: std::ops::Range<usize>| String::from_iter(times.map(row));
    let queries = String::from_iter((0..30).map(|n| format!("q{n},{},500,500\n", n * 1000 + 500)));
    group
        .shell
        .file("u", format!("id,time,x,y\n{}", rows(0..30_000)))
        .file("q", format!("id,time,x,y\n{queries}"));
    let order = group.roles();
    let mut feed = group.shell.start(&format!(
        "feed --to {} --updates - --queries q -o answers.csv",
        group.addresses(order)
    ));
    let mut input = feed.0.stdin.take().unwrap();
    write!(input, "id,time,x,y\n{}", rows(0..10_000)).unwrap();
    let has_begun = |group: &Group, n: usize| {
        !group.insist(n, json!({"op": "get", "id": "v0"}))["object"].is_null()
    };
    eventually(|| has_begun(&group, order[1]));
    group.kill(order[0]);
    input.write_all(rows(10_000..20_000).as_bytes()).unwrap();
    group.start(order[0]);
    eventually(|| has_passed(&group, order[2]));
    group.signal(order[1], "STOP");
    input.write_all(rows(20_000..30_000).as_bytes()).unwrap();
    drop(input);
    feed.wait().assert(0, &["going on at", "it is silent"]);
    assert_eq!(group.shell.read("answers.csv"), group.shell.output("run --updates u --queries q"));
}

/// Whether the feed has come to the end of its second part.
fn has_passed(group: &Group, n: usize) -> bool {
    group.insist(n, json!({"op": "get", "id": format!("v{}", 19_999 % 300)}))["object"]["y"]
        == (19_999 * 13 % 999) as f64
}

#[test]
fn export_goes_on_at_another_replica() {
    let mut group = Group::started("--plane --max-k 2");
    group.client(0).all_ok((0..2000).map(|n| set(&n.to_string(), n.into())));
    let [_, follower, other] = group.roles();
    let asked = |group: &Group| metric(&group.members[follower].http, "requests_total");
    let (before, from) = (asked(&group), group.addresses([follower, other]));
    let export = group.shell.start(&format!("export --from {},{from}", free_address()));
    eventually(|| asked(&group) > before + 10.0);
    group.kill(follower);
    let outcome = export.wait();
    outcome.assert(0, &["exported 2000 objects"]);
    assert_eq!(outcome.out.lines().count(), 2000);
    group
        .shell
        .start(&format!("export --from {},{}", free_address(), free_address()))
        .wait()
        .assert(1, &["cannot reach"]);
}
