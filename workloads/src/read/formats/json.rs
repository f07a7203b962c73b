//! Finding the records of a JSON text: its objects, its features, or an array inside it.

use nearflow_spatial::Space;

use super::gtfs_realtime;
use crate::read::columns::{Role, for_a_shell};
use crate::read::error::ReadError;
use crate::read::options::ReadOptions;
use crate::read::roles::{RoleChoice, choose_roles, finds_position};
use crate::read::syntax::{
    Chunk, ColumnNames, FileStart, JsonFramer, MOST_SAMPLE_ROWS, NestedFramer, RECORD_SEPARATOR,
    Syntax, collect_keys, count_lines,
};
use crate::read::values::GEOGRAPHIC_CODES;

/// A CSV may start with a bracket too, as in `[id],[lon]` or a `{GUID}`.
pub(super) fn is_json(content: &[u8]) -> bool {
    let next = content[1..].trim_ascii_start().first();
    match content[0] {
        b'{' => next.is_none_or(|next| b"\"}".contains(next)),
        b'[' => next.is_none_or(|next| b"{[]".contains(next)),
        first => first == RECORD_SEPARATOR,
    }
}

/// None if more text is needed.
pub(super) fn start(
    text: &[u8],
    ended: bool,
    is_last_try: bool,
    options: &ReadOptions,
) -> Result<Option<FileStart>, ReadError> {
    if let Some(path) = &options.records {
        let start = nested(text, ended, path)?;
        return Ok((is_last_try || !start.sample.rows.is_empty()).then_some(start));
    }
    let (outer, first_end) = outermost(text, ended)?.unzip();
    match outer {
        None if !is_last_try => Ok(None),
        Some(outer) if outer.space.is_some() || outer.sample.rows.is_empty() => Ok(Some(outer)),
        Some(outer) if ended && is_keyed(&outer, options) => Err(ReadError::new(
            "this is one JSON document with a member for each object; put those in an array, or one on each line",
        )),
        Some(mut outer) if finds_position(&outer, options) => {
            let first = &text[..first_end.unwrap_or(0)];
            let inner = arrays(first).into_iter().find(|path| has_positions(first, path, options));
            // A lone document that is no object itself, though it has a place, is a city or a receiver.
            let is_an_object = |found: RoleChoice| {
                found.problems.is_empty() && found.role_columns.get(Role::Id).is_some()
            };
            if inner.is_some()
                && outer.sample.rows.len() == 1
                && ended
                && !choose_roles(&outer, options).is_ok_and(is_an_object)
            {
                return choose_array(text, true, options)?
                    .map(|path| nested(text, ended, &path))
                    .transpose();
            }
            outer.suspicion = inner.map(|path| {
                format!(
                    "the outer objects are read; for the positions inside them, add {}",
                    hint(&path, options)
                )
            });
            Ok(Some(outer))
        }
        _ => {
            let is_one_document = outer.as_ref().is_none_or(|outer| outer.sample.rows.len() == 1);
            match (choose_array(text, is_one_document, options)?, outer) {
                (Some(path), _) => nested(text, ended, &path).map(Some),
                // A live feed may start with documents that have nothing to report.
                _ if !is_last_try && is_empty_so_far(text) => Ok(None),
                (_, Some(outer)) if is_one_document && ended && is_nested(&outer) => {
                    Err(ReadError::new(
                        "this is one JSON document, with neither a position nor an array of records",
                    ))
                }
                (_, outer) => Ok(outer),
            }
        }
    }
}

/// The paths of the arrays that hold objects or arrays.
fn arrays(text: &[u8]) -> Vec<String> {
    let mut lister = NestedFramer::new(None);
    // A fault is for the reading proper to report.
    let _ = lister.frame(text, false, &mut Vec::new(), &mut Vec::new());
    lister.paths.into_iter().filter(|path| path.1).map(|path| path.0).collect()
}

fn has_positions(text: &[u8], path: &str, options: &ReadOptions) -> bool {
    nested(text, false, path).is_ok_and(|start| finds_position(&start, options))
}

/// The array with positions. A lone document's outermost array will do without, so that its columns
/// can be asked about.
fn choose_array(
    text: &[u8],
    is_one_document: bool,
    options: &ReadOptions,
) -> Result<Option<String>, ReadError> {
    let listed =
        |paths: &[&String]| Vec::from_iter(paths.iter().map(|path| format!("{path:?}"))).join(", ");
    let arrays = arrays(text);
    let mut choices =
        Vec::from_iter(arrays.iter().filter(|path| has_positions(text, path, options)));
    if choices.is_empty() && is_one_document {
        let is_outermost =
            |path: &&String| !arrays.iter().any(|other| path.starts_with(&format!("{other}.")));
        choices.extend(arrays.iter().filter(is_outermost));
        if choices.len() > 1 {
            return Err(ReadError::new(format_args!(
                "none of the arrays {} plainly has positions; name the one with the records by {} PATH",
                listed(&choices),
                options.purpose.records_option()
            )));
        }
    }
    match choices[..] {
        [first, _, ..] => Err(ReadError::new(format_args!(
            "the arrays {} could each hold the records; add {}, or another",
            listed(&choices),
            hint(first, options)
        ))),
        _ => Ok(choices.pop().cloned()),
    }
}

fn hint(path: &str, options: &ReadOptions) -> String {
    format!("{} {}", options.purpose.records_option(), for_a_shell(path))
}

fn is_empty_so_far(text: &[u8]) -> bool {
    let is_empty = |open: usize| text[open + 1..].trim_ascii_start().starts_with(b"]");
    text.contains(&b'[') && memchr::memchr_iter(b'[', text).all(is_empty)
}

/// Whether its one record has several positions of one form, and none of its own.
fn is_keyed(start: &FileStart, options: &ReadOptions) -> bool {
    let inner = start
        .keys
        .names
        .iter()
        .filter_map(|key| Some(key.rsplit_once('.')?.1.to_ascii_lowercase()));
    start.sample.rows.len() == 1
        && inner.filter(|key| key.starts_with("lat")).count() > 1
        && choose_roles(start, options).is_ok_and(|found| found.advises("lat"))
}

/// Whether its one record is less like a row than like a tree.
fn is_nested(start: &FileStart) -> bool {
    let mut values = start.keys.names.iter().zip(&start.sample.rows[0]);
    values.any(|(key, value)| key.contains('.') || value.starts_with(b"["))
}

/// With the outermost objects or the features as records, and where the first of them ends.
fn outermost(text: &[u8], ended: bool) -> Result<Option<(FileStart, usize)>, ReadError> {
    let (mut framer, mut objects) = (JsonFramer::default(), Vec::new());
    let mut framed = 0;
    // A second call reports the fault that stopped the first.
    while objects.is_empty() {
        match framer.frame(&text[framed..], ended, &mut objects) {
            Ok(0) if ended => break,
            Ok(0) => return Ok(None),
            Ok(more) => framed += more,
            Err((_, fault)) => return Err(ReadError::new(fault)),
        }
    }
    objects.truncate(MOST_SAMPLE_ROWS);
    let (preface, first) =
        objects.first().map_or((text, text), |first| (&text[..first.start], &text[first.clone()]));
    let is_lines = !preface.contains(&b'[') && !first.contains(&b'\n') && !framer.is_inside() && {
        let after = text[preface.len()..].get(first.len()..).unwrap_or_default();
        after.iter().find(|&&byte| byte != b' ').is_none_or(|byte| b"\r\n".contains(byte))
    };
    let end = objects.first().map_or(0, |first| first.end);
    let chunk = Chunk {
        text: text[..framed].to_vec(),
        line: 1,
        objects: Some(objects),
        ..Chunk::default()
    };
    let (format, syntax) =
        if is_lines { ("JSON Lines", Syntax::JsonLines) } else { ("JSON", Syntax::Json) };
    Ok(Some((sampled(format, syntax, &chunk, preface)?, end)))
}

/// With the elements of the arrays at `path` as records.
fn nested(text: &[u8], ended: bool, path: &str) -> Result<FileStart, ReadError> {
    let (mut framer, mut chunk) =
        (NestedFramer::new(Some(path)), Chunk { line: 1, ..Chunk::default() });
    let objects = chunk.objects.insert(Vec::new());
    let fault = |from: usize| {
        move |(at, fault): (usize, String)| {
            ReadError::at_line(1 + count_lines(&text[..from + at]), fault)
        }
    };
    let framed = framer.frame(text, ended, objects, &mut chunk.envelopes).map_err(fault(0))?;
    if objects.is_empty() && ended {
        framer.frame(&text[framed..], ended, &mut vec![], &mut vec![]).map_err(fault(framed))?;
    }
    objects.truncate(MOST_SAMPLE_ROWS);
    let span =
        objects.first().zip(objects.last()).map_or(0..0, |(first, last)| first.start..last.end);
    chunk.text = text[..span.end].to_vec();
    let mut start = sampled("JSON", Syntax::Json, &chunk, &text[..span.start])?;
    start.records_path = Some(path.to_owned());
    start.has_header = !chunk.text[span.start..].starts_with(b"[");
    Ok(start)
}

fn sampled(
    format: &str,
    syntax: Syntax,
    chunk: &Chunk,
    preface: &[u8],
) -> Result<FileStart, ReadError> {
    let mut start = FileStart::new(format, syntax, collect_keys(chunk), chunk);
    if let Some(fault) = start.sample.first_fault.take().filter(|_| start.sample.rows.is_empty()) {
        return Err(fault);
    }
    let has = |word: &str| memchr::memmem::find(preface, word.as_bytes()).is_some();
    let is_projected = has("\"crs\"")
        && has("EPSG")
        && !GEOGRAPHIC_CODES.iter().any(|code| has(&code.to_string()));
    start.space = is_projected.then_some(Space::Plane);
    declare_roles(&mut start);
    Ok(start)
}

/// Gives GeoJSON and GTFS-realtime their roles, going by the keys that are known.
pub(super) fn declare_roles(start: &mut FileStart) {
    let [x, y] = ColumnNames::FEATURE_POSITION;
    if start.keys.names.iter().any(|key| key == x) {
        let roles = [(Role::X, x), (Role::Y, y), (Role::Id, ColumnNames::FEATURE_ID)];
        start.declared = roles.map(|(role, key)| (role, key.to_owned())).into();
        start.format = "GeoJSON".to_owned();
    } else if let Some(roles) = gtfs_realtime::roles_among(&start.keys.names) {
        (start.declared, start.format) = (roles, "GTFS-realtime as JSON".to_owned());
    } else {
        return;
    }
    start.space.get_or_insert(Space::Sphere);
}
