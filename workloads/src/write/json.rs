//! Answers as JSON Lines and as GeoJSON.

use nearflow_model::{AnswerRef, Neighbor, NeighborChange, change_word};
use nearflow_spatial::{Point, read_wkb};
use serde::Serialize;
use serde_json::json;

use super::details::DetailColumns;
use super::geometry::Geometry;

/// What comes before the first feature of a GeoJSON file.
pub const OPENING: &str = "{\"type\":\"FeatureCollection\",\"features\":[";
/// What comes after its last feature.
pub const CLOSING: &str = "\n]}\n";

/// Appends a value.
pub fn put(out: &mut Vec<u8>, value: &impl Serialize) {
    serde_json::to_writer(out, value).expect("plain data can be written to memory");
}

/// Text, or null if there is none.
pub fn text(bytes: &[u8]) -> Option<&str> {
    std::str::from_utf8(bytes).ok().filter(|text| !text.is_empty())
}

/// Appends an answer as an array of ids, distances and details.
pub fn neighbors(out: &mut Vec<u8>, answer: AnswerRef<'_>, columns: &DetailColumns) {
    #[derive(Serialize)]
    struct One<'a> {
        id: &'a str,
        distance: Option<f64>,
    }
    out.push(b'[');
    for (number, near) in answer.iter().enumerate() {
        out.extend((number > 0).then_some(b','));
        put(out, &One { id: near.id, distance: near.distance });
        columns.add_to_json(out, &near);
    }
    out.push(b']');
}

/// Appends one answer as a line.
pub fn answer(
    out: &mut Vec<u8>,
    time: &[u8],
    query: &[u8],
    answer: AnswerRef<'_>,
    columns: &DetailColumns,
) {
    out.extend_from_slice(br#"{"time":"#);
    put(out, &text(time));
    out.extend_from_slice(br#","query":"#);
    put(out, &text(query));
    out.extend_from_slice(br#","neighbors":"#);
    neighbors(out, answer, columns);
    out.extend_from_slice(b"}\n");
}

/// Appends one change of a standing query as a line.
pub fn change(out: &mut Vec<u8>, time: &str, change: NeighborChange<'_>, columns: &DetailColumns) {
    #[derive(Serialize)]
    struct ChangeLine<'a> {
        time: &'a str,
        query: &'a str,
        change: &'a str,
        id: &'a str,
        distance: Option<f64>,
    }
    let NeighborChange { query, id, distance, .. } = change;
    put(out, &ChangeLine { time, query, change: change_word(change.entered), id, distance });
    columns.add_to_json(out, &change.neighbor());
    out.push(b'\n');
}

/// Appends an event or a count as a line.
pub(super) fn fence_row<'a>(
    out: &mut Vec<u8>,
    texts: impl Iterator<Item = (&'a str, &'a [u8])>,
    count: Option<usize>,
) {
    for (number, (key, value)) in texts.enumerate() {
        out.push(if number == 0 { b'{' } else { b',' });
        put(out, &key);
        out.push(b':');
        put(out, &text(value));
    }
    count.inspect(|count| out.extend(format!(r#","count":{count}"#).bytes()));
    out.extend_from_slice(b"}\n");
}

/// A feature for each neighbour, each after a comma: a line from the query, or a point in a box.
pub fn features(
    out: &mut Vec<u8>,
    time: &[u8],
    query: &[u8],
    answer: AnswerRef<'_>,
    columns: &DetailColumns,
) {
    #[derive(Serialize)]
    struct Properties<'a> {
        time: Option<&'a str>,
        query: Option<&'a str>,
        rank: usize,
        id: &'a str,
        distance: Option<f64>,
    }
    #[derive(Serialize)]
    #[serde(tag = "type")]
    struct Feature<'a> {
        geometry: Option<Geometry>,
        properties: Properties<'a>,
    }
    for (rank, near @ Neighbor { id, distance, position, .. }) in (1..).zip(answer.iter()) {
        let shape = |(x, y)| Geometry::of_neighbor(answer.centre(), [x, y], columns.space);
        let properties = Properties { time: text(time), query: text(query), rank, id, distance };
        out.extend_from_slice(b",\n");
        put(out, &Feature { geometry: position.map(shape), properties });
        out.pop();
        columns.add_to_json(out, &near);
        out.push(b'}');
    }
}

/// Appends an object as a GeoJSON point, with its id. `properties` appends members, each after a comma.
pub fn point_feature(
    out: &mut Vec<u8>,
    near: &Neighbor<'_>,
    properties: impl FnOnce(&mut Vec<u8>),
) {
    out.extend_from_slice(br#"{"type":"Feature","id":"#);
    put(out, &near.id);
    out.extend_from_slice(br#","geometry":{"type":"Point","coordinates":"#);
    put(out, &near.position);
    out.extend_from_slice(br#"},"properties":{"id":"#);
    put(out, &near.id);
    properties(out);
    out.extend_from_slice(b"}}");
}

/// A polygon in well-known binary, as a GeoJSON geometry.
pub fn polygon(wkb: &[u8]) -> serde_json::Value {
    let ring = |ring: &Vec<Point>| Vec::from_iter(ring.iter().map(|at| [at.x, at.y]));
    let parts = read_wkb(wkb).unwrap_or_default().0;
    match &Vec::from_iter(parts.iter().map(|rings| Vec::from_iter(rings.iter().map(ring))))[..] {
        [rings] => json!({"type": "Polygon", "coordinates": rings}),
        parts => json!({"type": "MultiPolygon", "coordinates": parts}),
    }
}
