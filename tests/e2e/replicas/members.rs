//! Replicas that come and go, and the folders that they bring.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use serde_json::json;

use super::group::{Group, insist, try_connect};
use crate::fences::{crossings, depot, listener};
use crate::service::{Client, eventually, serve, set};

#[test]
fn every_replica_is_replaced_in_turn_under_load() {
    let mut group = Group::started("--plane --checkpoint-bytes 5000");
    let (serving, written, is_over) =
        (Mutex::new(group.members[2].json.clone()), AtomicUsize::new(0), AtomicBool::new(false));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_over.load(SeqCst) {
                let address = serving.lock().unwrap();
                insist(&address, set(&written.load(SeqCst).to_string(), 1.0));
                written.fetch_add(1, SeqCst);
                drop(address);
                std::thread::sleep(std::time::Duration::from_millis(5));
            }
        });
        let replace = scope.spawn(|| {
            for old in 0..3 {
                let (new, before) = (group.plan(), written.load(SeqCst));
                group.start(new);
                eventually(|| {
                    written.load(SeqCst) > before + 50 && group.status(new)["leader"].is_null()
                });
                let change = |group: &Group, at: usize, words: &str, n: usize| {
                    group.shell.output(&format!(
                        "replicas --at {} {words} {}",
                        group.members[at].json, group.members[n].address
                    ))
                };
                change(&group, old, "--add", new);
                group.wait_for(new);
                assert_eq!(group.voters(new).len(), 4);
                *serving.lock().unwrap() = group.members[new].json.clone();
                change(&group, new, "--remove", old);
                eventually(|| group.messages(old).contains("not in the group"));
                group.kill(old);
            }
        });
        let replaced = replace.join();
        is_over.store(true, SeqCst);
        replaced.unwrap();
    });
    for n in 3..6 {
        group.wait_for(n);
        assert_eq!((group.client(n).ids().len(), group.voters(n).len()), (written.load(SeqCst), 3));
    }
    let at = format!("replicas --at {}", group.members[3].json);
    group
        .shell
        .refuses(&format!("{at} --remove {}", group.members[0].address), &["has no replica"]);
    group.shell.refuses(&format!("{at} --add nonsense"), &["host:port"]);
    assert_eq!(group.shell.output(&at).matches("follower").count(), 2);
}

#[test]
fn a_replica_that_has_lost_its_folder_has_no_vote_until_it_has_caught_up() {
    let mut group = Group::started("--plane");
    let [leader, forgetful, behind] = group.roles();
    group.kill(behind);
    group.insist(leader, set("kept", 1.0));
    group.kill(leader);
    group.lose_folder(forgetful);
    // These two are a majority, and neither has the update.
    [forgetful, behind].into_iter().for_each(|n| group.start(n));
    assert_eq!(group.client(behind).call(json!({"op": "get", "id": "kept"}))["retry"], true);
    group.start(leader);
    group.wait_for(forgetful);
    eventually(|| group.status(leader)["joining"] == json!([]) && group.voters(leader).len() == 3);
    group.wait_for(forgetful);
    group.kill(leader);
    group.insist(forgetful, set("new", 1.0));
    assert_eq!(group.client(forgetful).ids(), ["kept", "new"]);
    let last = format!(
        "replicas --at {} --remove {}",
        group.members[behind].json, group.members[behind].address
    );
    group.shell.refuses(&last, &["no majority"]);
}

#[test]
fn a_used_folder_becomes_the_first_replica_and_can_serve_alone_again() {
    let mut group = Group::planned("--plane");
    let (service, address) = serve(&group.shell, "--data data1");
    Client::new(&address).all_ok([depot(), set("old", 9.0)].into_iter().chain(crossings(0..3)));
    drop(service);
    group.start_all();
    group.insist(0, set("a", 10.0));
    for n in 0..3 {
        assert_eq!(group.client(n).ids(), ["a", "old"]);
        let event = listener(&group.members[n].json, 3).try_read().unwrap();
        assert_eq!((&event["event"], &event["change"]), (&json!(4), &json!("leave")));
    }
    group.shell.output(&format!("backup --from {} copy", group.members[2].json));
    (0..3).for_each(|n| group.kill(n));
    group.shell.refuses("serve --plane --data data0", &["needs --replicas", "replica.redb"]);
    std::fs::remove_file(group.shell.path("data0/replica.redb")).unwrap();
    for folder in ["data0", "copy"] {
        let (_service, address) = serve(&group.shell, &format!("--data {folder}"));
        assert_eq!(Client::new(&address).ids(), ["a", "old"]);
    }
}

#[test]
fn a_folder_of_another_data_set_is_refused_and_left_as_it_is() {
    let (mut group, mut other) = (Group::started("--plane"), Group::started("--plane"));
    other.insist(2, set("foreign", 1.0));
    group.insist(2, set("own", 1.0));
    (0..3).for_each(|n| other.kill(n));
    group.lose_folder(2);
    std::fs::rename(other.shell.path("data2"), group.shell.path("data2")).unwrap();
    group.shell.refuses(&group.words(2), &["another data set"]);
    std::fs::remove_file(group.shell.path("data2/replica.redb")).unwrap();
    group.shell.refuses(&group.words(2), &["another data set"]);
    std::fs::remove_file(group.shell.path("data2/replica.redb")).unwrap();
    let (_service, address) = serve(&group.shell, "--data data2");
    assert_eq!(Client::new(&address).ids(), ["foreign"]);
    group.wait_for(0);
    assert_eq!(try_connect(&group.members[0].json).unwrap().ids(), ["own"]);
}

#[test]
fn a_damaged_file_is_named() {
    let mut group = Group::started("--plane");
    group.insist(0, set("a-name-to-find", 1.0));
    group.wait_for(1);
    group.kill(1);
    let path = group.shell.path("data1/replica.redb");
    let whole = std::fs::read(&path).unwrap();
    for bytes in [&[][..], &whole[..5000], &vec![7; whole.len()]] {
        std::fs::write(&path, bytes).unwrap();
        group.shell.start(&group.words(1)).wait().assert(1, &["replica.redb"]);
    }
}

#[test]
fn an_old_copy_of_a_folder_is_refused_by_the_leader_that_knew_the_newer() {
    let mut group = Group::started("--plane");
    let [leader, follower, other] = group.roles();
    let copy = |group: &Group, from: &str, to: &str| {
        let paths = [from, to].map(|name| group.shell.path(name));
        assert!(std::process::Command::new("cp").arg("-r").args(paths).status().unwrap().success());
    };
    group.kill(follower);
    copy(&group, &format!("data{follower}"), "old");
    group.start(follower);
    group.kill(other);
    (0..3).for_each(|x| _ = group.insist(leader, set("a", x.into())));
    group.lose_folder(follower);
    copy(&group, "old", &format!("data{follower}"));
    group.shell.start(&group.words(follower)).wait().assert(1, &["lacks updates"]);
}

/// A power cut may take any of what was not synced, and the Raft log has it too.
#[test]
fn commits_that_were_not_synced_come_again_from_the_log() {
    let mut group = Group::started("--plane");
    (0..50).for_each(|x| _ = group.insist(0, set(&x.to_string(), x.into())));
    for n in 0..3 {
        group.wait_for(n);
    }
    for n in 0..3 {
        group.kill(n);
        let path = group.shell.path(&format!("data{n}/log-00000000"));
        let mut bytes = std::fs::read(&path).unwrap();
        bytes[1024 * (n + 1)..][..512].fill(0);
        std::fs::write(path, bytes).unwrap();
    }
    group.start_all();
    assert!((0..3).all(|n| group.client(n).ids().len() == 50));
}
