//! Fields on the JSON port: across kills and processes, in listings, and at their limits.

use std::collections::BTreeMap;

use rand::RngExt;
use serde_json::{Value, json};

use super::model::{Edit, Fleet, Search, Vehicle, values_of};
use crate::service::{Client, eventually, serve, set};
use crate::shell::Shell;

pub fn request((id, edit): (String, Edit)) -> Value {
    match edit {
        Edit::Set(Vehicle { at, kind, values, .. }) => {
            json!({"op": "set", "id": id, "x": at.0, "y": at.1, "kind": kind, "fields": values})
        }
        Edit::Patch(values) => json!({"op": "patch", "id": id, "fields": values}),
        Edit::Delete => json!({"op": "delete", "id": id}),
    }
}

pub fn query(search: &Search) -> Value {
    let filter = search.rule.map(|rule| rule.0);
    let mut query = json!({"op": "query", "k": search.k, "kind": search.kind, "where": filter, "with": ["position", "kind", "fields"]});
    match &search.of {
        Some(of) => query["of"] = json!(of),
        None => (query["x"], query["y"]) = (json!(search.at.0), json!(search.at.1)),
    }
    query
}

/// An object of a reply, as [`due`] gives one of the fleet.
fn got(object: &Value) -> Value {
    let kind = object["kind"].as_str().unwrap_or_default();
    json!([
        object["id"],
        object["x"].as_f64(),
        object["y"].as_f64(),
        kind,
        values_of(&object["fields"])
    ])
}

fn due((id, own): (&str, &Vehicle)) -> Value {
    json!([id, own.at.0, own.at.1, own.kind, own.values])
}

/// All pages, by id. `between` runs before each.
pub fn list(
    client: &mut Client,
    limit: usize,
    mut between: impl FnMut(&mut Client),
) -> BTreeMap<String, Value> {
    let (mut all, mut cursor) = (BTreeMap::new(), Value::Null);
    loop {
        between(client);
        let page = client.call(json!({"op": "list", "limit": limit, "cursor": cursor}));
        let objects = page["objects"].as_array().unwrap();
        for object in objects {
            assert!(
                all.insert(object["id"].as_str().unwrap().to_owned(), object.clone()).is_none(),
                "{object}"
            );
        }
        cursor = page["cursor"].clone();
        if cursor.is_null() {
            return all;
        }
        assert_eq!(objects.len(), limit);
    }
}

/// Sends requests of every sort before it reads any reply.
fn converse(client: &mut Client, fleet: &mut Fleet) {
    let (mut requests, mut replies) = (Vec::new(), Vec::new());
    for _ in 0..150 {
        let (request, objects) = match fleet.random.random_range(0..10) {
            0 => {
                let search = fleet.search();
                (query(&search), fleet.answer(&search).into_iter().map(due).collect())
            }
            1 => {
                let id = fleet.id();
                (
                    json!({"op": "get", "id": id}),
                    Vec::from_iter(fleet.vehicles.get(&id).map(|own| due((&id, own)))),
                )
            }
            _ => (request(fleet.edit()), Vec::new()),
        };
        replies.push((request.clone(), objects));
        requests.push(request);
    }
    client.send_all(requests);
    for (request, objects) in replies {
        let reply = client.try_read().unwrap();
        let found = reply["neighbors"]
            .as_array()
            .into_iter()
            .flatten()
            .chain(reply.get("object").filter(|own| !own.is_null()));
        assert!(reply["ok"] == true && found.map(got).eq(objects), "{request}: {reply}");
    }
}

#[test]
fn fields_survive_kills_checkpoints_and_processes() {
    for processes in [1, 2] {
        let (shell, mut fleet) = (Shell::new(), Fleet::new(processes, 150));
        for (run, engine) in ["-w 2", "-w 1 --topology grid", "-w 3"].into_iter().enumerate() {
            shell.hosts(2);
            let start = |process| {
                let cluster = if processes == 1 {
                    String::new()
                } else {
                    format!("--hostfile hosts -p {process}")
                };
                serve(
                    &shell,
                    &format!("{engine} {cluster} --data data{process} --checkpoint-bytes 9000"),
                )
            };
            let (_services, addresses): (Vec<_>, Vec<_>) = (0..processes).map(start).unzip();
            let mut clients = Vec::from_iter(addresses.iter().map(|address| Client::new(address)));
            fleet.has_late = run > 0;
            for turn in 0..6 {
                let client = &mut clients[turn % processes as usize];
                let listed = list(client, 40, |_| {});
                assert!(
                    listed
                        .values()
                        .map(got)
                        .eq(fleet.vehicles.iter().map(|(id, own)| due((id, own)))),
                    "run {run}"
                );
                converse(client, &mut fleet);
            }
        }
    }
}

#[test]
fn a_listing_has_each_lasting_object_once_while_others_come_and_go() {
    let shell = Shell::new();
    let (_service, address) = serve(&shell, "-w 3");
    let (mut client, mut added) = (Client::new(&address), 0);
    assert_eq!(
        client.call(json!({"op": "list"})),
        json!({"ok": true, "objects": [], "cursor": null})
    );
    client.all_ok((0..200).map(|number| set(&format!("lasting {number}"), 0.0)));
    let churn = |client: &mut Client| {
        // The tables grow several times over, and are rebuilt.
        let ids = (added..(added + 150).min(3000)).map(|number| format!("brief {number}"));
        client.all_ok(ids.flat_map(|id| [set(&id, 1.0), json!({"op": "delete", "id": id})]));
        added += 150;
    };
    assert_eq!(list(&mut client, 7, churn).len(), 200);
    for cursor in ["", "AAAAAAAAAAAAAAAAAAAAAAAAAAA", "?"] {
        assert!(
            client.call(json!({"op": "list", "cursor": cursor}))["error"]
                .as_str()
                .unwrap()
                .contains("begin the listing again")
        );
    }
}

#[test]
fn expiry_takes_the_fields_though_no_one_has_looked() {
    let shell = Shell::new();
    let fields = |client: &mut Client, id: &str| {
        client.call(json!({"op": "get", "id": id}))["object"]["fields"].clone()
    };
    for is_first in [true, false] {
        let (_service, address) = serve(&shell, "--data data");
        let mut client = Client::new(&address);
        if is_first {
            client.ok(json!({"op": "set", "id": "gone", "x": 0, "y": 0, "ttl": 0.001, "fields": {"old": 1}}));
            client.ok(json!({"op": "set", "id": "kept", "x": 0, "y": 0, "ttl": 600, "fields": {"old": 1}}));
            std::thread::sleep(std::time::Duration::from_millis(5));
            client.all_ok(["gone", "kept"].map(|id| set(id, 1.0)));
            // A report that is too late changes no field, and a patch changes no time.
            client.ok(
                json!({"op": "set", "id": "kept", "x": 9, "y": 9, "time": 5, "fields": {"old": 2}}),
            );
            client.ok(json!({"op": "set", "id": "brief", "x": 0, "y": 0, "ttl": 0.3}));
            eventually(|| {
                client.ok(json!({"op": "patch", "id": "brief", "fields": {"new": 1}}));
                fields(&mut client, "brief").is_null()
            });
        }
        assert_eq!(
            ["gone", "kept", "brief"].map(|id| fields(&mut client, id)),
            [json!({}), json!({"old": 1}), Value::Null]
        );
    }
}

#[test]
fn a_patch_reaches_a_watch_with_the_details_that_it_asked_for() {
    let shell = Shell::new();
    let (_service, address) = serve(&shell, "-w 2");
    let (mut watcher, mut writer) = (Client::new(&address), Client::new(&address));
    writer.ok(set("van", 3.0));
    watcher.ok(json!({"op": "watch", "id": "w", "x": 0, "y": 0, "where": "battery > 30", "with": ["position", "fields"]}));
    for (battery, change, distance) in [(80, "enter", json!(3.0)), (10, "leave", Value::Null)] {
        writer.ok(json!({"op": "patch", "id": "van", "fields": {"battery": battery}}));
        let due = json!({"watch": "w", "change": change, "id": "van", "distance": distance, "x": 3, "y": 0, "fields": {"battery": 80}});
        assert_eq!(watcher.try_read(), Some(due));
    }
}

#[test]
fn bad_fields_and_filters_are_refused_with_their_causes() {
    let shell = Shell::new();
    let with_fields =
        |fields: Value| json!({"op": "set", "id": "a", "x": 0, "y": 0, "fields": fields});
    let many = |names: std::ops::Range<u32>| {
        with_fields(names.map(|name| (name.to_string(), json!(1))).collect())
    };
    for is_first in [true, false] {
        let (_service, address) = serve(&shell, "--data data");
        let mut client = Client::new(&address);
        client.all_ok(is_first.then(|| many(0..255)));
        for (request, cause) in [
            (many(254..257), "256 names"),
            (with_fields(json!({"a": [1]})), "a number, a string"),
            (with_fields(json!({"a": 9_007_199_254_740_993_u64})), "as text"),
            (with_fields(json!({"": 1})), "name"),
            (with_fields(json!({"a": "x".repeat(4097)})), "4096"),
            (json!({"op": "patch", "id": "a"}), "needs fields"),
            (json!({"op": "patch", "id": "a", "fields": {}, "x": 1}), "no position"),
            (json!({"op": "delete", "id": "a", "fields": {}}), "applies only"),
            (json!({"op": "query", "x": 0, "y": 0, "where": "a >"}), "`a >`, at character 4"),
            (json!({"op": "query", "x": 0, "y": 0, "with": ["speed"]}), "position, kind"),
            (json!({"op": "list", "limit": 0}), "limit"),
        ] {
            let reply = client.call(request);
            assert!(
                reply["error"].as_str().is_some_and(|error| error.contains(cause)),
                "{cause}: {reply}"
            );
        }
        assert_eq!(
            client.call(json!({"op": "get", "id": "a"}))["object"]["fields"]
                .as_object()
                .unwrap()
                .len(),
            255
        );
    }
}
