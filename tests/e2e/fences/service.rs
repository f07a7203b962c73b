//! Fences and their events in the service.

use std::io::{BufRead, Write};

use rand::RngExt;
use serde_json::{Value, json};

use super::model::{Event, Town};
use crate::map::request;
use crate::service::{Client, eventually, serve, set};
use crate::shell::{Running, Shell, free_address};

pub fn depot() -> Value {
    json!({"op": "fence", "id": "depot", "x": 0, "y": 0, "radius": 5})
}

/// Moves that each cross the depot's edge. The even ones enter.
pub fn crossings(numbers: std::ops::Range<u64>) -> impl Iterator<Item = Value> {
    numbers.map(|number| set("a", 10.0 * (number % 2) as f64))
}

pub fn listener(address: &str, after: usize) -> Client {
    let mut client = Client::new(address);
    client.ok(json!({"op": "events", "after": after}));
    client
}

fn hear(client: &mut Client, count: usize) -> Vec<Value> {
    (0..count).map(|_| client.try_read().unwrap()).collect()
}

fn gist(event: &Value) -> String {
    format!("{} {} {} {}", event["event"], event["fence"], event["change"], event["id"])
        .replace('"', "")
}

/// Pipelines reports among definitions, replacements and removals of fences.
fn play(town: &mut Town, client: &mut Client) {
    let step = |_| match town.random.random_range(0..40) {
        0..3 => {
            let (id, area) = (town.fence_id(), town.area());
            town.define(&id, vec![area.clone()]);
            area.keys(json!({"op": "fence", "id": id}))
        }
        3 => {
            let id = town.fence_id();
            town.define(&id, Vec::new());
            json!({"op": "unfence", "id": id})
        }
        _ => town.report().request(),
    };
    client.all_ok((0..400).map(step));
}

/// Returns all the events so far, which must be the town's, as must the counts.
fn check(town: &Town, address: &str) -> Vec<Value> {
    let heard = hear(&mut listener(address, 0), town.events.len());
    for (number, (event, Event { fence, change, id, .. })) in
        (1..).zip(heard.iter().zip(&town.events))
    {
        assert_eq!(gist(event), format!("{number} {fence} {change} {id}"));
    }
    let defined = town.fences.iter().filter(|(_, parts)| !parts.is_empty());
    let due = Vec::from_iter(defined.map(|(id, _)| json!([id, town.members(id).len()])));
    let mut client = Client::new(address);
    eventually(|| {
        let page = client.call(json!({"op": "fences"}));
        page["fences"]
            .as_array()
            .unwrap()
            .iter()
            .map(|own| json!([own["id"], own["count"]]))
            .eq(due.clone())
    });
    heard
}

fn cluster(shell: &Shell, processes: usize, options: &str) -> (Vec<Running>, Vec<String>) {
    shell.hosts(processes);
    let options =
        |p: usize| format!("--hostfile hosts -p {p} {}", options.replace('#', &p.to_string()));
    (0..processes).map(|p| serve(shell, &options(p))).unzip()
}

#[test]
fn events_are_those_of_a_plain_replay_on_every_process() {
    for (seed, (processes, options)) in
        (0..).zip([(1, "-w 1"), (1, "-w 3"), (1, "--topology grid"), (2, "-w 2"), (3, "-w 1")])
    {
        let (shell, mut town) = (Shell::new(), Town::new(seed, 60));
        let (_services, addresses) = cluster(&shell, processes, options);
        addresses
            .iter()
            .cycle()
            .take(4)
            .for_each(|address| play(&mut town, &mut Client::new(address)));
        let all = Vec::from_iter(addresses.iter().map(|address| check(&town, address)));
        assert!(all[0].len() > 500 && all.iter().all(|own| *own == all[0]));
    }
}

#[test]
fn fences_and_numbers_outlast_kills_checkpoints_and_a_restore() {
    for (seed, processes) in [(0, 1), (1, 2)] {
        let (shell, mut town, mut earlier) = (Shell::new(), Town::new(seed, 60), Vec::new());
        for life in 0..6 {
            let (folder, checkpoint) =
                (if life < 5 { "data" } else { "copy" }, [1 << 30, 4000][life % 2]);
            let options =
                format!("-w {} --data {folder}# --checkpoint-bytes {checkpoint}", 1 + life % 3);
            let (_services, addresses) = cluster(&shell, processes, &options);
            play(&mut town, &mut Client::new(&addresses[life % processes]));
            // An acknowledgement is enough: no one has heard the events when the kill comes.
            if life % 3 != 0 {
                let heard = check(&town, &addresses[processes - 1]);
                assert!(heard.starts_with(&earlier), "life {life}");
                earlier = heard;
            }
            if life == 4 {
                shell.output(&format!("backup --from {} saved", addresses.join(",")));
                let copies = Vec::from_iter((0..processes).map(|p| format!("copy{p}"))).join(" ");
                shell.output(&format!("restore saved --to {copies}"));
            }
        }
    }
}

#[test]
fn a_watch_on_a_fixed_area_hears_every_crossing_of_a_burst() {
    let shell = Shell::new();
    let (_service, address) = serve(&shell, "-w 2");
    let (mut watcher, mut mover) = (Client::new(&address), Client::new(&address));
    mover.ok(set("still", 0.0));
    for area in [
        json!({"op": "watch", "id": "w", "x": 0, "y": 0, "radius": 5}),
        json!({"op": "watch", "id": "w", "min_x": 0, "min_y": 0, "max_x": 1, "max_y": 1}),
    ] {
        let distance = area.get("radius").map(|_| 0.0);
        watcher.ok(area);
        assert_eq!(watcher.try_read().unwrap()["id"], "still");
        mover.all_ok(crossings(0..400));
        let due = [
            json!({"watch": "w", "change": "enter", "id": "a", "distance": distance}),
            json!({"watch": "w", "change": "leave", "id": "a", "distance": null}),
        ];
        assert!(hear(&mut watcher, 400).chunks(2).all(|pair| pair == due));
        watcher.ok(json!({"op": "unwatch", "id": "w"}));
    }
}

#[test]
fn watches_on_fixed_areas_agree_with_a_plain_replay() {
    let (shell, mut town) = (Shell::new(), Town::new(5, 60));
    let (_services, addresses) = cluster(&shell, 2, "-w 2");
    let (mut watcher, mut mover) = (Client::new(&addresses[1]), Client::new(&addresses[0]));
    mover.all_ok((0..200).map(|_| town.report().request()));
    while town.fences.len() < 12 {
        let (id, area) = (town.fence_id(), town.area());
        if !town.fences.contains_key(&id) && town.objects.values().any(|own| area.holds(own)) {
            watcher.ok(area.keys(json!({"op": "watch", "id": id})));
            town.define(&id, vec![area]);
            hear(&mut watcher, std::mem::take(&mut town.events).len());
        }
    }
    mover.all_ok((0..2000).map(|_| town.report().request()));
    let mut heard = Vec::from_iter(
        hear(&mut watcher, town.events.len())
            .iter()
            .map(|push| json!([push["watch"], push["change"], push["id"]])),
    );
    heard.sort_by_key(|push| push[0].as_str().unwrap().to_owned());
    town.events.sort_by_key(|event| event.fence.clone());
    assert_eq!(
        heard,
        Vec::from_iter(town.events.iter().map(|event| json!([
            event.fence,
            event.change,
            event.id
        ])))
    );
    watcher.ok(json!({"op": "ping"}));
}

#[test]
fn a_patch_and_an_expiry_cross_fences_too() {
    let shell = Shell::new();
    let (_service, address) = serve(&shell, "");
    let (mut client, mut fence) = (Client::new(&address), depot());
    fence["where"] = json!("free = true");
    let patch = |is_free| json!({"op": "patch", "id": "a", "fields": {"free": is_free}});
    let brief =
        json!({"op": "set", "id": "b", "x": 0, "y": 0, "ttl": 0.2, "fields": {"free": true}});
    client.all_ok([fence, set("a", 1.0), patch(true), patch(false), brief]);
    let heard = Vec::from_iter(hear(&mut listener(&address, 0), 4).iter().map(gist));
    assert_eq!(heard, ["1 depot enter a", "2 depot leave a", "3 depot enter b", "4 depot leave b"]);
}

#[test]
fn a_dwell_passes_over_a_short_visit_and_outlasts_a_kill() {
    let shell = Shell::new();
    let (service, address) = serve(&shell, "--data data");
    let mut fence = depot();
    fence["dwell"] = json!(1.5);
    Client::new(&address).all_ok([fence].into_iter().chain(crossings(0..2)).chain([set("b", 1.0)]));
    drop(service);
    let (service, address) = serve(&shell, "--data data");
    assert_eq!(gist(&listener(&address, 0).try_read().unwrap()), "1 depot enter b");
    Client::new(&address).ok(set("b", 9.0));
    drop(service);
    let (_service, address) = serve(&shell, "--data data");
    assert_eq!(gist(&listener(&address, 1).try_read().unwrap()), "2 depot leave b");
}

#[test]
fn events_that_are_no_longer_kept_are_refused_by_naming_the_oldest() {
    let (shell, http) = (Shell::new(), free_address());
    for life in 0..2 {
        let (_service, address) =
            serve(&shell, &format!("--keep-events 10 --data data --http {http}"));
        let mut client = Client::new(&address);
        client.all_ok([depot()].into_iter().chain(crossings(0..100)).filter(|_| life == 0));
        assert_eq!(hear(&mut listener(&address, 90), 10)[9]["event"], 100);
        let refusal = client.call(json!({"op": "events", "after": 89}));
        assert!(refusal["error"].as_str().unwrap().contains("91"), "{refusal}");
        assert_eq!(client.call(json!({"op": "events", "after": 101}))["ok"], false);
        let (status, body) = request(&http, "GET /v1/events?after=89", "Host: localhost", "");
        assert!(status == 410 && body.contains("91"), "{body}");
    }
}

#[test]
fn server_sent_events_resume_by_number() {
    let (shell, http) = (Shell::new(), free_address());
    let (_service, address) = serve(&shell, &format!("--http {http}"));
    let mut client = Client::new(&address);
    client.all_ok([depot()].into_iter().chain(crossings(0..4)));
    hear(&mut listener(&address, 3), 1);
    let streams = [("?after=1", "", 2), ("?after=1", "Last-Event-ID: 3\r\n", 4), ("", "", 5)].map(
        |(query, header, first)| {
            let Client(mut socket) = Client::new(&http);
            write!(
                socket.get_mut(),
                "GET /v1/events{query} HTTP/1.0\r\nHost: localhost\r\n{header}\r\n"
            )
            .unwrap();
            let mut lines = socket.lines().map(Result::unwrap);
            let head = Vec::from_iter(lines.by_ref().take_while(|line| !line.is_empty()));
            assert!(head.contains(&"content-type: text/event-stream".to_owned()), "{head:?}");
            (lines, first)
        },
    );
    client.ok(set("two\n\ndata: lines", 0.0));
    let all = hear(&mut listener(&address, 0), 5);
    for (lines, first) in streams {
        let data = lines.filter_map(|line| line.strip_prefix("data: ")?.parse::<Value>().ok());
        assert_eq!(Vec::from_iter(data.take(6 - first)), all[first - 1..]);
    }
}

#[test]
fn a_fence_at_fault_is_refused_with_the_cause() {
    let shell = Shell::new();
    let (_service, address) = serve(&shell, "");
    let mut client = Client::new(&address);
    for (key, value, cause) in [
        ("k", json!(3), "k"),
        ("id", json!(""), "id"),
        ("dwell", json!(-1), "dwell"),
        ("where", json!("a >"), "character"),
        (
            "within",
            json!({"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [1, 1], [0, 1]]]}),
            "not closed",
        ),
        ("within", json!({"type": "Point", "coordinates": [0, 0]}), "Polygon"),
    ] {
        let mut fence = depot();
        fence[key] = value;
        let reply = client.call(fence);
        assert!(
            reply["error"].as_str().is_some_and(|error| error.contains(cause)),
            "{key}: {reply}"
        );
    }
    assert_eq!(
        client.call(json!({"op": "fences"})),
        json!({"ok": true, "fences": [], "cursor": null})
    );
}
