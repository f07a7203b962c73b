//! Answers as JSON Lines and as GeoJSON.

use nearflow_model::{AnswerRef, Neighbor};
use nearflow_spatial::Space;
use serde::{Serialize, Serializer};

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

/// An answer as an array of ids and distances.
pub struct Neighbors<'a>(pub AnswerRef<'a>);

impl Serialize for Neighbors<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct One<'a> {
            id: &'a str,
            distance: Option<f64>,
        }
        serializer
            .collect_seq(self.0.iter().map(|Neighbor { id, distance, .. }| One { id, distance }))
    }
}

/// Appends one answer as a line.
pub fn answer(out: &mut Vec<u8>, time: &[u8], query: &[u8], answer: AnswerRef<'_>) {
    #[derive(Serialize)]
    struct AnswerLine<'a> {
        time: Option<&'a str>,
        query: Option<&'a str>,
        neighbors: Neighbors<'a>,
    }
    put(out, &AnswerLine { time: text(time), query: text(query), neighbors: Neighbors(answer) });
    out.push(b'\n');
}

/// Appends one change of a standing query as a line.
pub fn change(
    out: &mut Vec<u8>,
    time: &str,
    query: &str,
    change: &str,
    id: &str,
    distance: Option<f64>,
) {
    #[derive(Serialize)]
    struct ChangeLine<'a> {
        time: &'a str,
        query: &'a str,
        change: &'a str,
        id: &'a str,
        distance: Option<f64>,
    }
    put(out, &ChangeLine { time, query, change, id, distance });
    out.push(b'\n');
}

/// A feature for each neighbour, each after a comma: a line from the query, or a point in a box.
pub fn features(out: &mut Vec<u8>, time: &[u8], query: &[u8], answer: AnswerRef<'_>, space: Space) {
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
    for (rank, Neighbor { id, distance, position, .. }) in (1..).zip(answer.iter()) {
        let shape = |(x, y)| Geometry::of_neighbor(answer.centre(), [x, y], space);
        let properties = Properties { time: text(time), query: text(query), rank, id, distance };
        out.extend_from_slice(b",\n");
        put(out, &Feature { geometry: position.map(shape), properties });
    }
}
