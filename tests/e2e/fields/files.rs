//! `--fields`, `--where` and `--with`, on files and stores.

use nearflow::Topology;
use serde_json::{Value, json};

use super::model::{Edit, Fleet, values_of};
use crate::shell::Shell;

const HEADER: &str = "time,query,rank,id,distance";

fn small() -> Shell {
    let shell = Shell::new();
    let updates = "id,time,x,y,kind,speed,code,free,distance\n\
        a,1,1,0,van,12.5,007,TRUE,=1+1\n\
        b,1,2,0,,7,x,false,\n\
        a,3,1,0,van,,\"p,q\",true,5\n";
    shell.file("u", updates).file("q", "id,time,x,y\nq,2,0,0\nr,3,0,0\n");
    shell
}

#[test]
fn details_follow_the_distance_in_every_format() {
    let (shell, run) = (small(), "run --updates u --queries q -k 1 --fields all");
    let due = ",x,y,kind,reported,speed,code,free,fields.distance\n2,q,1,a,1.0,1,0,van,1,12.5,007,true,'=1+1\n3,r,1,a,1.0,1,0,van,3,,\"p,q\",true,5\n";
    assert_eq!(
        shell.output(&format!("{run} --with fields,reported,kind,position")),
        format!("{HEADER}{due}")
    );
    let due = json!({"id": "a", "distance": 1.0, "kind": "van", "fields": {"speed": 12.5, "code": "007", "free": true, "distance": "=1+1"}});
    let lines = shell.output(&format!("{run} --with kind,fields --format jsonl"));
    assert_eq!(
        serde_json::from_str::<Value>(lines.lines().next().unwrap()).unwrap()["neighbors"][0],
        due
    );
    let features: Value =
        serde_json::from_str(&shell.output(&format!("{run} --with fields --format geojson")))
            .unwrap();
    assert_eq!(features["features"][0]["properties"]["fields"], due["fields"]);
    // Parquet keeps each type, but for a column that has several.
    shell.output(&format!("{run} --with position,fields -o out.parquet"));
    let again = "run --updates out.parquet --columns id=query,time=none --fields speed,code,free,distance --queries q -k 1";
    shell.refuses(again, &["distance", "several columns"]);
    let again = again.replace(",distance", "");
    let due = ",speed,code,free\n2,q,1,q,1.0,12.5,007,true\n3,r,1,q,1.0,12.5,007,true\n";
    let filter = "--where speed=12.5~AND~code='007'~AND~free=true";
    assert_eq!(shell.output(&format!("{again} --with fields {filter}")), format!("{HEADER}{due}"));
}

#[test]
fn json_keeps_its_types() {
    let shell = small();
    let updates = r#"{"id":"a","x":1,"y":0,"fields":{"n":5,"t":"5","b":"true","e":"","z":null},"big":12345678901234567891}"#;
    let out = shell
        .file("j", updates)
        .output("run --updates j --queries q --fields all --with fields --format jsonl");
    let line: Value = serde_json::from_str(out.lines().next().unwrap()).unwrap();
    assert_eq!(
        line["neighbors"][0]["fields"],
        json!({"n": 5, "t": "5", "b": "true", "e": "", "big": "12345678901234567891"})
    );
}

#[test]
fn numbers_with_separators_between_their_thousands_get_a_warning() {
    let (shell, run) = (small(), "run --updates g --queries q --fields all");
    for (file, warning) in [
        (
            "id,x,y,a,b,c,d,e\nv,0.5,0,\"1,200.5\",-12'000,10.100.200.100,\"1,20\",1200\n",
            "2 field values",
        ),
        ("id;x;y;a;b;c;d\nv;0,5;0,5;1.200,5;1 200;1\u{a0}200,5;1200,5\n", "3 field values"),
    ] {
        shell.file("g", file).start(run).wait().assert(0, &[warning, "groups of three"]);
    }
}

#[test]
fn a_filter_or_a_field_at_fault_is_named() {
    let (shell, run) = (small(), "run --updates u --queries");
    shell.refuses(&format!("{run} q --fields all --where sped>1"), &["\"sped\"", "\"speed\""]);
    shell.refuses(&format!("{run} q --where speed>1"), &["--fields"]);
    shell.refuses(&format!("{run} q --fields all --where speed>"), &["`speed>`", "character 7"]);
    shell.refuses(&format!("{run} q --fields speed,sped"), &["no column \"sped\""]);
    shell.refuses(&format!("{run} q --with speed"), &["position, kind"]);
    shell.file("w", "x,y,where\n0,0,\n0,0,speed = 7\n0,0,sped = 7\n");
    shell.refuses(&format!("{run} w --fields speed"), &["line 4", "sped"]);
    shell.start(&format!("{run} w")).wait().assert(0, &["`where` is ignored"]);
    shell.file("long", format!("id,x,y,note\na,0,0,{}\n", "x".repeat(4097)));
    shell.refuses("run --updates long --queries q --fields all", &["line 2", "note", "4096"]);
    let wide = Vec::from_iter((0..257).map(|number| format!("c{number}"))).join(",");
    shell.file("wide", format!("id,x,y,{wide}\na,0,0,{wide}\n"));
    shell.refuses("run --updates wide --queries q --fields all", &["256 names"]);
}

#[test]
fn watch_and_join_filter_and_give_details() {
    let shell = small();
    shell.file("w", "id,x,y\nq,0,0\n");
    let due = "time,query,change,id,distance,x,y,speed\n1,q,enter,a,1.0,1,0,12.5\n3,q,leave,a,,1,0,12.5\n3,q,enter,b,2.0,2,0,7\n";
    let options = "--updates u --every 1 -k 1 --fields speed --where speed>0";
    assert_eq!(shell.output(&format!("watch {options} --queries w --with position,fields")), due);
    let due = "time,query,change,id,distance\n1,a,enter,b,1.0\n1,b,enter,a,1.0\n3,b,leave,a,\n";
    assert_eq!(shell.output(&format!("watch {options} --all -w 2")), due);
    let options = "--fields speed --where speed>0 --with fields";
    assert_eq!(
        shell.output(&format!("join u {options}")),
        format!("{HEADER},speed\n,a,1,b,1.0,7\n")
    );
    assert_eq!(
        shell.output(&format!("join w u {options}")),
        format!("{HEADER},speed\n,q,1,b,2.0,7\n")
    );
}

/// Writes a history in JSON Lines, in two halves, and queries of its end. Returns their answers.
fn write_history(shell: &Shell, seed: u64) -> Vec<Vec<(String, Value)>> {
    let mut fleet = Fleet::new(seed, 700);
    fleet.has_late = true;
    for half in ["u0", "u1"] {
        let mut text = String::new();
        for _ in 0..1000 {
            fleet.wait(1);
            let (id, edit) = fleet.edit();
            let row = match (fleet.vehicles.get_mut(&id), edit) {
                (Some(own), _) => {
                    own.time = fleet.now;
                    json!({"id": id, "time": own.time, "x": own.at.0, "y": own.at.1, "kind": own.kind, "fields": own.values})
                }
                (None, Edit::Delete) => json!({"id": id, "time": fleet.now, "op": "delete"}),
                _ => continue,
            };
            text += &format!("{row}\n");
        }
        shell.file(half, text);
    }
    let searches = Vec::from_iter((0..150).map(|_| fleet.search()));
    let rows = searches.iter().map(|search| {
        let mut row = json!({"k": search.k, "kind": search.kind, "where": search.rule.map(|rule| rule.0), "of": search.of});
        if search.of.is_none() {
            (row["x"], row["y"]) = (json!(search.at.0), json!(search.at.1));
        }
        format!("{row}\n")
    });
    shell.file("q", String::from_iter(rows));
    let details =
        |(id, own): (&str, &super::model::Vehicle)| (id.to_owned(), json!([own.kind, own.values]));
    searches.iter().map(|search| fleet.answer(search).into_iter().map(details).collect()).collect()
}

fn answers(output: &str) -> Vec<Vec<(String, Value)>> {
    let details = |near: &Value| {
        (
            near["id"].as_str().unwrap().to_owned(),
            json!([near["kind"].as_str().unwrap_or_default(), values_of(&near["fields"])]),
        )
    };
    let lines = output.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    lines.map(|line| line["neighbors"].as_array().unwrap().iter().map(details).collect()).collect()
}

const ASKING: &str = "--queries q --with kind,fields --format jsonl";

#[test]
fn two_processes_filter_as_brute_force_does() {
    for (seed, topology) in
        (0..).zip([Topology::Dknn, Topology::DknnClassic, Topology::VihcoSequential])
    {
        let shell = Shell::new();
        let due = write_history(&shell, seed);
        shell.hosts(2);
        let common = format!("run --hostfile hosts -w 2 --fields all --topology {topology}");
        let second = shell.start(&format!("{common} -p 1 --updates u1"));
        assert_eq!(
            answers(&shell.output(&format!("{common} --updates u0 {ASKING}"))),
            due,
            "{topology}"
        );
        second.wait().assert(0, &[]);
    }
}

#[test]
fn a_store_keeps_fields_and_filters_by_them() {
    for (seed, layout) in (0..).zip(["kr --max-points 20", "cowi --alpha 30", "coni --alpha 30"]) {
        let shell = Shell::new();
        let due = write_history(&shell, seed);
        shell.output(&format!("store build s --layout {layout} --updates u0 --fields all"));
        shell.refuses("store apply s --updates u1", &["has fields", "--fields"]);
        shell.output("store apply s --updates u1 --fields all");
        assert_eq!(answers(&shell.output(&format!("run --store s {ASKING}"))), due, "{layout}");
        shell.refuses("run --store s --queries q --where sped>1", &["sped"]);
    }
}

#[test]
fn a_store_of_format_1_gains_fields_and_loses_nothing() {
    let shell = small();
    shell
        .file("old", "id,time,x,y,kind\nc,2020-01-01T00:00:00.5Z,3,0,bike\n")
        .file("any", "x,y\n0,0\n");
    shell.output("store build s --updates old");
    assert!(shell.output("store info s").starts_with("format        1\n"));
    shell.output("store apply s --updates u --fields speed");
    let info = shell.output("store info s");
    assert!(
        info.starts_with("format        2\n") && info.contains("fields        speed\n"),
        "{info}"
    );
    let due = ",kind,reported,speed\n,1,1,a,1.0,van,1970-01-01T00:00:03Z,\n,1,2,c,3.0,bike,2020-01-01T00:00:00.5Z,\n";
    let run = "run --store s --queries any --where speed~IS~NULL --with kind,reported,fields";
    assert_eq!(shell.output(run), format!("{HEADER}{due}"));
}
