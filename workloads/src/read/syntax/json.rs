//! JSON objects and GeoJSON features as records.
//!
//! A nested key is named by its path, as `position.lat`, and an array's values by their numbers. Numbers keep their spelling, so a long
//! numeric id loses no digits.

use std::borrow::Cow;
use std::fmt::{self, Debug};
use std::ops::{ControlFlow, Range};

use hashbrown::HashMap;
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::cells::Cells;
use super::chunk::Chunk;
use super::delimited::count_lines;
use super::framer::{RECORD_SEPARATOR, check_depth, string_end};
use crate::read::limits::MAX_COLUMNS;

/// Objects deeper than this are not looked into.
const MOST_LEVELS: usize = 4;

/// The keys of a file's objects, numbered as columns in the order first seen.
#[derive(Clone, Debug, Default)]
pub(crate) struct ColumnNames {
    pub names: Vec<String>,
    /// The columns that the format itself says are text, whatever they look like.
    pub text_columns: Vec<usize>,
    columns: HashMap<String, usize>,
}

impl ColumnNames {
    /// The key of a feature's own id.
    pub const FEATURE_ID: &str = "feature.id";
    /// The keys of a feature's coordinates.
    pub const FEATURE_POSITION: [&str; 2] = ["geometry.0", "geometry.1"];

    pub fn of<'a>(names: impl IntoIterator<Item = &'a str>) -> Self {
        let mut keys = Self::default();
        names.into_iter().for_each(|name| _ = keys.add(name));
        keys
    }

    /// The column of a key, which is added if it is new.
    pub fn add(&mut self, name: &str) -> usize {
        *self.columns.entry_ref(name).or_insert_with(|| {
            self.names.push(name.to_owned());
            self.names.len() - 1
        })
    }
}

/// An object's members, with their values unparsed.
struct Members<'a>(Vec<(Cow<'a, str>, &'a RawValue)>);

#[derive(serde::Deserialize)]
struct JsonString<'a>(#[serde(borrow)] Cow<'a, str>);

impl<'a> Deserialize<'a> for Members<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Members(Vec::with_capacity(8)))
    }
}

impl<'a> Visitor<'a> for Members<'a> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some((JsonString(key), value)) = map.next_entry()? {
            self.0.push((key, value));
        }
        Ok(self)
    }
}

/// The line that serde_json gives is within the record, which would mislead.
fn bad_json(fault: serde_json::Error) -> String {
    format!("bad JSON: {}", fault.to_string().split(" at line ").next().unwrap_or_default())
}

impl<'a> Members<'a> {
    fn parse(text: &'a str) -> Result<Self, String> {
        serde_json::from_str(text).map_err(bad_json)
    }

    fn get(&self, key: &str) -> Option<&'a str> {
        self.0.iter().find(|member| member.0 == key).map(|member| member.1.get())
    }
}

type EmitValue<'e> = &'e mut dyn FnMut(&str, &str) -> Result<(), String>;

/// Calls `emit` with the path and the text of each value that is not an object.
fn flatten(text: &[u8], emit: EmitValue<'_>) -> Result<(), String> {
    check_depth(text)?;
    let text = std::str::from_utf8(text).map_err(|_| "JSON must be in UTF-8")?;
    if text.starts_with('[') {
        let values: Vec<&RawValue> = serde_json::from_str(text).map_err(bad_json)?;
        return (1_usize..)
            .zip(values)
            .try_for_each(|(number, value)| emit(itoa::Buffer::new().format(number), value.get()));
    }
    let members = match Members::parse(text) {
        Ok(members) => members,
        Err(fault) => return flatten(&without_nans(text.as_bytes()).ok_or(fault)?, emit),
    };
    if members.get("type") != Some("\"Feature\"") {
        return descend(&members, &mut String::new(), 1, emit);
    }
    if let Some(id) = members.get("id") {
        emit(ColumnNames::FEATURE_ID, id)?;
    }
    let mut position = ["null"; 2];
    if let Some(geometry) = members.get("geometry").filter(|&geometry| geometry != "null") {
        position = position_of(geometry)?;
    }
    ColumnNames::FEATURE_POSITION
        .iter()
        .zip(position)
        .try_for_each(|(key, value)| emit(key, value))?;
    match members.get("properties").filter(|&properties| properties != "null") {
        Some(properties) => descend(&Members::parse(properties)?, &mut String::new(), 1, emit),
        None => Ok(()),
    }
}

fn is_polygon_type(members: &Members<'_>) -> bool {
    matches!(members.get("type"), Some("\"Polygon\"" | "\"MultiPolygon\""))
}

/// The cells of a geometry's x and y. A polygon is whole in the first.
fn position_of(text: &str) -> Result<[&str; 2], String> {
    let geometry = Members::parse(text)?;
    if is_polygon_type(&geometry) {
        return Ok([text, "null"]);
    }
    let shape = geometry.get("type").unwrap_or("missing");
    if shape != "\"Point\"" {
        return Err(format!("the geometry's type is {shape:.40}, and only a Point is a position"));
    }
    match serde_json::from_str::<Vec<&RawValue>>(geometry.get("coordinates").unwrap_or_default())
        .as_deref()
    {
        Ok([x, y, ..]) => Ok([x.get(), y.get()]),
        Ok([]) => Ok(["null"; 2]),
        _ => Err("a Point needs two coordinates".to_owned()),
    }
}

/// With `null` for each bare `NaN`, which Python writes although JSON has none. None if there is none.
fn without_nans(text: &[u8]) -> Option<Vec<u8>> {
    let (mut mended, mut at) = (Vec::new(), 0);
    while let Some(&byte) = text.get(at) {
        let is_nan = text[at..].starts_with(b"NaN");
        let end =
            if byte == b'"' { string_end(text, at + 1)? } else { at + if is_nan { 3 } else { 1 } };
        mended.extend_from_slice(if is_nan { b"null" } else { &text[at..end] });
        at = end;
    }
    (mended.len() > text.len()).then_some(mended)
}

fn descend(
    members: &Members<'_>,
    path: &mut String,
    level: usize,
    emit: EmitValue<'_>,
) -> Result<(), String> {
    let prefix = path.len();
    for (key, value) in &members.0 {
        path.truncate(prefix);
        path.push_str(key);
        let is_nested = value.get().starts_with('{') && level < MOST_LEVELS;
        match is_nested.then(|| Members::parse(value.get())).transpose()? {
            Some(inner) if !is_polygon_type(&inner) => {
                path.push('.');
                descend(&inner, path, level + 1, emit)?;
            }
            _ => emit(path, value.get())?,
        }
    }
    Ok(())
}

fn objects(chunk: &Chunk) -> Cow<'_, [Range<usize>]> {
    if let Some(objects) = &chunk.objects {
        return Cow::Borrowed(objects);
    }
    let (text, mut start) = (&chunk.text, 0);
    let ends = memchr::memchr2_iter(b'\n', b'\r', text).chain([text.len()]);
    let lines = ends.filter_map(|end| {
        let from = std::mem::replace(&mut start, end + 1);
        let first = (from..end)
            .find(|&at| !text[at].is_ascii_whitespace() && text[at] != RECORD_SEPARATOR)?;
        Some(first..end)
    });
    Cow::Owned(lines.collect())
}

/// The keys of a chunk, up to just past the limit. Faults are left for the pass that reads values.
pub(crate) fn collect_keys(chunk: &Chunk) -> ColumnNames {
    let mut keys = ColumnNames::default();
    for object in objects(chunk).iter() {
        let _ = flatten(&chunk.text[object.clone()], &mut |key, _| {
            if keys.names.len() <= MAX_COLUMNS {
                keys.add(key);
            }
            Ok(())
        });
    }
    chunk
        .envelopes
        .iter()
        .flat_map(|envelope| envelope.1.iter())
        .for_each(|(key, _)| _ = keys.add(key));
    keys
}

pub(super) fn records(
    chunk: &Chunk,
    keys: &ColumnNames,
    mut visit: impl FnMut(&Cells<'_>) -> ControlFlow<()>,
) {
    let (mut cells, mut counted) = (Cells::new(&chunk.text, chunk.line), 0);
    let (mut filled, mut envelopes, mut envelope) =
        (Vec::new(), chunk.envelopes.iter().peekable(), &[][..]);
    cells.spans.resize(keys.names.len(), 0..0);
    cells.strings.resize(keys.names.len(), false);
    for (number, object) in objects(chunk).iter().enumerate() {
        envelope = envelopes.next_if(|next| next.0 == number).map_or(envelope, |next| &next.1);
        cells.line +=
            count_lines(&chunk.text[std::mem::replace(&mut counted, object.start)..object.start]);
        cells.unescaped.clear();
        filled
            .drain(..)
            .for_each(|column: usize| (cells.spans[column], cells.strings[column]) = (0..0, false));
        let mut fill = |key: &str, value: &str| {
            let Some(&column) = keys.columns.get(key) else { return Ok(()) };
            if cells.spans[column] != (0..0) {
                return Err(format!("the key {key:?} comes twice"));
            }
            let from = cells.unescaped.len();
            cells.strings[column] = value.starts_with('"');
            if cells.strings[column] {
                let JsonString(text) =
                    serde_json::from_str(value).map_err(|_| format!("{key:?} has a bad escape"))?;
                cells.unescaped.extend_from_slice(text.as_bytes());
            } else if value != "null" {
                cells.unescaped.extend_from_slice(value.as_bytes());
            }
            cells.spans[column] = cells.unescaped_since(from);
            filled.push(column);
            Ok(())
        };
        let outcome = flatten(&chunk.text[object.clone()], &mut fill);
        cells.fault = outcome
            .and_then(|()| envelope.iter().try_for_each(|(key, value)| fill(key, value)))
            .err();
        if visit(&cells).is_break() {
            return;
        }
    }
}
