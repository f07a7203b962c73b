//! A client's side of the JSON protocol: updates and queries as requests, and replies as answers.

use std::borrow::Cow;

use nearflow_model::flat::Sparse;
use nearflow_model::{AnswerTable, EventTime, QueryRow, UpdateRows, put_field, put_time, reserved};
use nearflow_spatial::{Hit, Hits, Point, Space, StringArena, axis_names};
use nearflow_workloads::read::parse_time;
use nearflow_workloads::write::json::put;
use nearflow_workloads::write::{put_json_fields, rfc3339};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::error::{Result, ServiceError};
use crate::json_fields::JsonFields;
use crate::json_query::query_keys;

/// Appends the request for one row of `batch`. Unless `keep_times`, the service dates it on
/// arrival. Those of the `field_names` that it lacks are removed.
pub fn write_update(
    line: &mut Vec<u8>,
    batch: &UpdateRows,
    row: usize,
    (space, field_names): (Space, &[String]),
    keep_times: bool,
) {
    let (update, kind) = (&batch.rows[row], batch.kinds.at(row));
    line.extend_from_slice(if update.at.exists() {
        br#"{"op":"set""#
    } else {
        br#"{"op":"delete""#
    });
    let mut member = |key: &str, value: Value| {
        line.extend([",\"", key, "\":"].iter().flat_map(|part| part.bytes()));
        put(line, &value);
    };
    member("id", batch.arena.str(&update.id).into());
    if update.at.exists() {
        axis_names(space)
            .into_iter()
            .zip([update.at.x, update.at.y])
            .for_each(|(key, value)| member(key, value.into()));
        member("kind", batch.arena.str(&kind).into());
    }
    if keep_times && update.time.is_given() {
        member("time", rfc3339(update.time).unwrap_or_default().into());
    }
    if update.at.exists() && !field_names.is_empty() {
        let record = batch.fields_of(row).1;
        put_json_fields(
            line,
            field_names.iter().map(|name| (name.as_str(), record.get(name.as_bytes()))),
        );
    }
    line.push(b'}');
}

/// Appends the request for a query whose long strings are in `arena`.
pub fn write_query(line: &mut Vec<u8>, query: &QueryRow, arena: &StringArena, space: Space) {
    let mut request = query_keys(query, arena, space);
    request.insert("op".to_owned(), json!("query"));
    put(line, &request);
}

/// A neighbour, or an object of a listing.
#[derive(Deserialize)]
pub(super) struct JsonNeighbor<'a> {
    #[serde(borrow)]
    id: Cow<'a, str>,
    distance: Option<f64>,
    pub lon: Option<f64>,
    lat: Option<f64>,
    x: Option<f64>,
    y: Option<f64>,
    pub kind: Option<String>,
    reported: Option<String>,
    expires: Option<String>,
    #[serde(default, borrow)]
    pub fields: JsonFields<'a>,
}

impl JsonNeighbor<'_> {
    pub fn push_to(&self, hits: &mut Hits) {
        let hit =
            Hit { id: hits.arena.add(self.id.as_bytes()), distance: self.distance.unwrap_or(0.0) };
        hits.rows.push(hit);
        let at = self.lon.zip(self.lat).or(self.x.zip(self.y));
        hits.positions.push(at.map_or(Point::NOWHERE, |(x, y)| Point::new(x, y)));
        let record = hits.arena.build(|out| {
            self.fields.iter().for_each(|(name, value)| put_field(out, name.as_bytes(), value));
            self.kind.iter().for_each(|kind| put_field(out, reserved::KIND, kind.as_str().into()));
            for (names, time) in
                [(reserved::REPORTED, &self.reported), (reserved::DEADLINE, &self.expires)]
            {
                time.as_deref()
                    .and_then(parse_time)
                    .into_iter()
                    .for_each(|time| put_time(out, names, EventTime::of(time)));
            }
        });
        hits.records.push(record);
    }
}

/// One line from the service.
#[derive(Deserialize)]
pub struct JsonReply<'a> {
    error: Option<String>,
    #[serde(default)]
    retry: bool,
    #[serde(default, borrow)]
    neighbors: Vec<JsonNeighbor<'a>>,
    /// These two are those of a listing.
    #[serde(default, borrow)]
    pub(super) objects: Vec<JsonNeighbor<'a>>,
    pub(super) cursor: Option<String>,
    /// That of a Redis key.
    pub(super) expires: Option<String>,
    /// These three are those of a piece of a backup.
    pub(super) stage: Option<u64>,
    pub(super) file: Option<String>,
    pub(super) bytes: Option<String>,
}

pub(crate) fn parse_reply<'a>(line: &'a [u8], address: &str) -> Result<JsonReply<'a>> {
    match serde_json::from_slice(line) {
        Ok(JsonReply { error: Some(error), retry: true, .. }) => {
            Err(ServiceError::Failed(format!("the service at {address} asks for a retry: {error}")))
        }
        Ok(JsonReply { error: Some(error), .. }) => {
            Err(ServiceError::Refused(format!("the service refused a request: {error}")))
        }
        Ok(reply) => Ok(reply),
        Err(_) => Err(ServiceError::Failed(format!(
            "the service at {address} has gone, is silent, or wants TLS"
        ))),
    }
}

impl JsonReply<'_> {
    /// The reply to a query, as the one answer of a table.
    pub fn to_answer(&self, is_box: bool) -> AnswerTable {
        let mut hits = Hits::default();
        self.neighbors.iter().for_each(|near| near.push_to(&mut hits));
        AnswerTable::of_one(hits, if is_box { Point::NOWHERE } else { Point::default() })
    }
}
