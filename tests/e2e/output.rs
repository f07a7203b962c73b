//! The output formats, and output files.

use serde_json::{Value, json};

use crate::shell::Shell;

const RUN: &str = "run --updates u --queries q";

fn shell() -> Shell {
    let shell = Shell::new();
    shell.file("u", "id,x,y\n=1+1,3,4\n");
    shell.file("q", "id,time,x,y,radius,min_x,min_y,max_x,max_y\nq,5,0,0,,,,,\nnone,,0,0,1,,,,\nbox,,,,,0,0,9,9\n");
    shell
}

#[test]
fn csv_guards_formulas_unless_told_not_to() {
    assert_eq!(
        shell().output(RUN),
        "time,query,rank,id,distance\n5,q,1,'=1+1,5.0\n,box,1,'=1+1,\n"
    );
    assert!(shell().output(&format!("{RUN} --raw-ids")).contains(",=1+1,"));
}

#[test]
fn json_lines_has_an_exact_object_for_every_query() {
    let shell = shell();
    assert_eq!(shell.output(&format!("{RUN} -o out.jsonl")), "");
    let lines: Vec<Value> =
        shell.read("out.jsonl").lines().map(|line| line.parse().unwrap()).collect();
    let due = [
        json!({"time": "5", "query": "q", "neighbors": [{"id": "=1+1", "distance": 5.0}]}),
        json!({"time": null, "query": "none", "neighbors": []}),
        json!({"time": null, "query": "box", "neighbors": [{"id": "=1+1", "distance": null}]}),
    ];
    assert_eq!(lines, due);
}

#[test]
fn geojson_has_a_line_to_each_neighbour() {
    let shell = shell();
    shell.output(&format!("{RUN} -o out.geojson"));
    let feature = |geometry, time, query, distance| {
        let properties =
            json!({"time": time, "query": query, "rank": 1, "id": "=1+1", "distance": distance});
        json!({"type": "Feature", "geometry": geometry, "properties": properties})
    };
    let line = feature(
        json!({"type": "LineString", "coordinates": [[0.0, 0.0], [3.0, 4.0]]}),
        Some("5"),
        "q",
        Some(5.0),
    );
    let point = feature(json!({"type": "Point", "coordinates": [3.0, 4.0]}), None, "box", None);
    assert_eq!(
        shell.read("out.geojson").parse::<Value>().unwrap(),
        json!({"type": "FeatureCollection", "features": [line, point]})
    );
}

#[test]
fn a_failed_run_leaves_the_old_file_and_nothing_else() {
    let shell = shell();
    shell.file("out.csv", "precious").file("u", "id,time,x,y\na,1,0,0\nb,9,0,0\nc,10,0,oops\n");
    shell.refuses(&format!("{RUN} -o out.csv"), &["oops"]);
    assert_eq!(shell.read("out.csv"), "precious");
    assert_eq!(std::fs::read_dir(shell.path("")).unwrap().count(), 3);
    shell.refuses(&format!("{RUN} -o out.xlsx"), &["--format"]);
}
