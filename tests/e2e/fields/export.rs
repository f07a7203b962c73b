//! `nearflow export`, and `feed` with fields or with an export.

use serde_json::{Value, json};

use super::model::Fleet;
use super::service::{list, query, request};
use crate::redis::{self, Redis};
use crate::service::{Client, serve};
use crate::shell::Shell;

#[test]
fn a_restored_export_gives_the_same_answers() {
    let (shell, mut fleet) = (Shell::new(), Fleet::new(1, 1500));
    let [(_first, from), (_second, to)] = ["-w 2", "-w 3"].map(|options| serve(&shell, options));
    let [mut old, mut new] = [&from, &to].map(|address| Client::new(address));
    old.all_ok((0..3000).map(|_| request(fleet.edit())));
    old.ok(json!({"op": "set", "id": "=odd", "x": 0.1, "y": 1e-300, "time": "2020-01-01T00:00:00.123456789Z", "fields": {"id": "7", "z": -0.0}}));
    // Together these are longer than a line may be.
    old.all_ok((0..30).map(|name| json!({"op": "patch", "id": "=odd", "fields": {name.to_string(): "\u{1}".repeat(4096)}})));
    shell.output(&format!("export --from {from} -o all"));
    shell.output(&format!("feed --to {to} --restore all"));
    assert_eq!(list(&mut new, 500, |_| {}), list(&mut old, 500, |_| {}));
    for _ in 0..100 {
        let query = query(&fleet.search());
        assert_eq!(new.call(query.clone()), old.call(query));
    }
    // Every format is a file of updates.
    shell.file("q", "id,x,y\nq,100,100\n");
    let asking =
        "--queries q --fields speed,booked --where speed>20~AND~booked=true --with kind,fields";
    let due = shell.output(&format!("feed --to {from} {asking}"));
    assert_eq!(due.lines().count(), 11);
    // A column of Parquet has one type, where some speeds are text.
    old.all_ok(
        fleet
            .vehicles
            .iter()
            .filter(|own| own.1.values.get("speed").is_some_and(Value::is_string))
            .map(|own| json!({"op": "delete", "id": own.0})),
    );
    for format in ["jsonl", "csv", "geojson", "parquet", "geoparquet"] {
        shell.output(&format!("export --from {from} -o all.{format}"));
        let columns = if format == "geojson" { "--columns x=geometry.0,y=geometry.1" } else { "" };
        assert_eq!(
            shell.output(&format!("run --updates all.{format} {columns} {asking}")),
            due,
            "{format}"
        );
    }
    shell.refuses(&format!("feed --to {to} --restore all.csv"), &["line 1", "JSON Lines"]);
}

#[test]
fn an_export_keeps_expiry_and_the_redis_keys() {
    let shell = Shell::new();
    let [(_first, old_keys, from), (_second, new_keys, to)] =
        ["", "--data data"].map(|options| redis::serve(&shell, options));
    let [mut old, mut new] = [old_keys, new_keys].map(|address| Redis::new(&address));
    for command in [
        "GEOADD fleet 13.4 52.5 a 13.5 52.6 b",
        "EXPIRE fleet 5000",
        "SELECT 3",
        "GEOADD other 1 2 c",
        "NF.EXPIRE other c 900",
    ] {
        old.call(command);
    }
    Client::new(&from).ok(json!({"op": "set", "id": "van", "lon": 1, "lat": 2, "ttl": 700}));
    shell.output(&format!("export --from {from} -o all.jsonl"));
    shell.output(&format!("feed --to {to} --restore all.jsonl"));
    for command in [
        "SELECT 3",
        "GEOPOS other c",
        "TTL other",
        "SELECT 0",
        "KEYS *",
        "EXPIRETIME fleet",
        "GEOSEARCH fleet FROMMEMBER a BYRADIUS 99 km ASC WITHDIST",
    ] {
        assert_eq!(new.call(command), old.call(command), "{command}");
    }
    let [before, after] = [&from, &to].map(|address| list(&mut Client::new(address), 9, |_| {}));
    assert_eq!((&after, after.len()), (&before, 4));
    for id in before.keys() {
        let [before, after] = [&from, &to].map(|address| {
            let reply = Client::new(address).call(json!({"op": "get", "id": id, "expiry": true}));
            reply["object"]["expires"]
                .as_str()
                .map(|time| time.parse::<jiff::Timestamp>().unwrap().as_millisecond())
        });
        assert_eq!(before.is_some(), id == "van" || id.ends_with('c'));
        assert!(
            before.unwrap_or(0).abs_diff(after.unwrap_or(0)) < 500,
            "{id}: {before:?}, {after:?}"
        );
    }
    let forged = json!({"op": "restore", "id": "a\u{1F}b\u{1F}c", "kind": "a\u{1F}b\u{1F}", "lon": 0, "lat": 0});
    assert_eq!(Client::new(&to).call(forged)["ok"], false);
}

#[test]
fn feed_sets_a_rows_fields_anew() {
    let shell = Shell::new();
    let (_service, address) = serve(&shell, "");
    let mut client = Client::new(&address);
    client.ok(
        json!({"op": "set", "id": "a", "x": 0, "y": 0, "fields": {"speed": 1, "driver": "Kim"}}),
    );
    shell
        .file("u", "id,x,y,speed,code\na,1,0,,007\n")
        .output(&format!("feed --to {address} --updates u --fields all"));
    assert_eq!(
        client.call(json!({"op": "get", "id": "a"}))["object"]["fields"],
        json!({"code": "007", "driver": "Kim"})
    );
}
