//! Records inside JSON documents.

use nearflow_workloads::read::ReadOptions;

use crate::reader::{columns, read_with, refused, rows, warned};

pub const DOCUMENTS: [&str; 7] = [
    r#"{"network":{"id":"n","location":{"lat":9,"lon":9},"stations":[{"id":"a","time":1777881600,"lon":1,"lat":2},{"id":"b","time":1777881605,"lon":3,"lat":4}]}}"#,
    r#"{"last_updated":1777881699,"data":{"bikes":[{"bike_id":"a","last_reported":1777881600,"lat":2,"lon":1},{"bike_id":"b","last_reported":"2026-05-04T08:00:05Z","lat":4,"lon":3}]}}"#,
    // A time for each document, which may come after its records.
    r#"{"aircraft":[],"now":1777881599}
       {"aircraft":[{"hex":"a","t":"B738","seen":0.2,"lat":2,"lon":1,"mlat":[]}],"now":1777881600.0}
       {"now":1777881605,"aircraft":[{"hex":"b","seen":7,"lat":4,"lon":3}]}"#,
    r#"{"header":{"timestamp":"1777881605"},"entity":[{"id":"e1","vehicle":{"vehicle":{"id":"a"},"timestamp":"1777881600","position":{"latitude":2,"longitude":1}}},{"id":"b","vehicle":{"position":{"latitude":4,"longitude":3}}}]}"#,
    r#"{"notes":[{"text":"]}\""}],"cities":[{"time":1777881600,"places":[{"id":"a","lat":2,"lng":1}]},{"places":[null,{"id":"b","lat":4,"lng":3}],"time":1777881605}]}"#,
    r#"[{"timestamp":1777881600,"items":[{"id":"a","lon":1,"lat":2}]},{"timestamp":1777881605,"items":[{"id":"b","lon":3,"lat":4}]}]"#,
    r#"{"result":{"features":[{"type":"Feature","id":"a","geometry":{"type":"Point","coordinates":[1,2]},"properties":{"time":1777881600}},{"type":"Feature","id":"b","geometry":{"type":"Point","coordinates":[3,4]},"properties":{"time":1777881605}}]}}"#,
];
pub const DUE: &str = "a@0 1 2; b@5 3 4";

fn at(path: &str, options: ReadOptions) -> ReadOptions {
    ReadOptions { records: Some(path.to_owned()), ..options }
}

#[test]
fn the_array_with_positions_is_found() {
    for document in DOCUMENTS {
        assert_eq!(rows(document), DUE, "{document}");
    }
    let states = r#"{"time":1,"states":[["a",1777881600,1,2],["b",1777881605,3,4]]}"#;
    assert_eq!(read_with(states, columns("id=1,time=2,lon=3,lat=4"), None).unwrap().rows(), DUE);
}

#[test]
fn the_user_chooses_between_arrays() {
    let both = r#"{"stops":[{"lon":1,"lat":2}],"data":{"buses":[{"lon":3,"lat":4}]}}"#;
    refused(both, "\"stops\", \"data.buses\" could each hold the records; add --records stops");
    refused(r#"{"a":[{"b":1}],"c":[{"d":1}]}"#, "--records PATH");
    let read = |path: &str| read_with(both, at(path, ReadOptions::default()), None);
    assert_eq!(read("data.buses").unwrap().rows(), "1 3 4");
    assert!(read("buses").unwrap_err().to_string().contains("no array at \"buses\""));
    assert_eq!(
        warned(r#"{"id":"a","lon":1,"lat":2,"stops":[{"lon":3,"lat":4}]}"#, "--records stops"),
        "a 1 2"
    );
    refused(
        r#"[{"id":"a","track":[{"time":1,"lon":1,"lat":2},{"time":2,"lon":1,"lat":2}]}]"#,
        "add --columns id=/id",
    );
}

#[test]
fn a_document_longer_than_any_record_is_streamed() {
    let record =
        |number: usize| format!(r#"{{"id":{number},"lon":1,"lat":2,"note":"{:200}"}}"#, "");
    let records = Vec::from_iter((0..80_000).map(record)).join(",\n");
    let document = format!(r#"{{"now":1777881600,"data":{{"all":[{records}]}}}}"#);
    assert!(document.len() > 16 << 20);
    let read = rows(&document);
    assert!(read.split("; ").eq((0..80_000).map(|number| format!("{number}@0 1 2"))));
    refused(&document[..document.len() - 1], "line 80000: the JSON is cut short");
}
