//! Telling a file's format, and finding its header, from its first lines.

use std::ops::ControlFlow;

use super::error::{ReadError, too_long};
use super::limits::{MAX_COLUMNS, MAX_RECORD_BYTES};
use super::options::ReadOptions;
use super::roles::{names_a_position, numbered_position};
use super::syntax::{
    Cells, Chunk, Chunker, ColumnNames, FileStart, JsonFramer, OwnedCells, RECORD_SEPARATOR,
    Syntax, collect_keys, record, whole_records,
};
use super::values::{decode, is_missing, looks_numeric};

/// In order of trust: a tab is rarely anything else, while commas and spaces turn up in values.
const DELIMITERS: [u8; 5] = [b'\t', b';', b'|', b',', b' '];
/// How many lines may come above the header.
const MOST_TITLE_LINES: usize = 200;
const SAMPLE_ROWS: usize = 200;

/// Reads until the format is plain: on a live stream, up to the first record.
pub(super) fn sniff(chunker: &mut Chunker, options: &ReadOptions) -> Result<FileStart, ReadError> {
    loop {
        chunker.fill()?;
        let (text, ended) = (&chunker.buffer[..], chunker.ended);
        let is_last_try = ended || text.len() > MAX_RECORD_BYTES;
        let start = match text.trim_ascii_start() {
            [] if is_last_try => return Err(ReadError::new("the file is empty")),
            [] => None,
            content if is_json(content) => json(text, ended)?,
            _ => delimited(text, ended, is_last_try, options)?,
        };
        match start {
            Some(start) if start.keys.names.len() > MAX_COLUMNS => {
                return Err(ReadError::new(format_args!(
                    "there are more than {MAX_COLUMNS} columns"
                )));
            }
            Some(start) => return Ok(start),
            None if is_last_try => return Err(ReadError::new(too_long())),
            None => {}
        }
    }
}

/// A CSV may start with a bracket too, as in `[id],[lon]` or a `{GUID}`.
fn is_json(content: &[u8]) -> bool {
    let next = content[1..].trim_ascii_start().first();
    match content[0] {
        b'{' => next.is_none_or(|next| b"\"}".contains(next)),
        b'[' => next.is_none_or(|next| b"{[]".contains(next)),
        first => first == RECORD_SEPARATOR,
    }
}

fn json(text: &[u8], ended: bool) -> Result<Option<FileStart>, ReadError> {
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
    objects.truncate(SAMPLE_ROWS);
    let (preface, first) =
        objects.first().map_or((text, text), |first| (&text[..first.start], &text[first.clone()]));
    let is_lines = !preface.contains(&b'[') && !first.contains(&b'\n') && !framer.is_inside() && {
        let after = text[preface.len()..].get(first.len()..).unwrap_or_default();
        after.iter().find(|&&byte| byte != b' ').is_none_or(|byte| b"\r\n".contains(byte))
    };
    let has = |word: &str| memchr::memmem::find(preface, word.as_bytes()).is_some();
    let projected = has("\"crs\"")
        && has("EPSG")
        && !["4326", "4269", "4258", "4979"].iter().any(|code| has(code));
    let chunk = Chunk { text: text[..framed].to_vec(), line: 1, objects: Some(objects) };
    let (keys, mut sample) = (collect_keys(&chunk), Vec::new());
    let mut first_fault = None;
    Syntax::Json.records(&chunk, &keys, |cells| {
        match &cells.fault {
            Some(fault) => drop(first_fault.get_or_insert(ReadError::at_line(cells.line, fault))),
            None => sample.push(cells.iter().map(<[u8]>::to_vec).collect()),
        }
        ControlFlow::Continue(())
    });
    if let Some(fault) = first_fault.filter(|_| sample.is_empty()) {
        return Err(fault);
    }
    let syntax = if is_lines { Syntax::JsonLines } else { Syntax::Json };
    Ok(Some(FileStart {
        syntax,
        skipped: 0,
        keys,
        has_header: true,
        padded: false,
        projected,
        sample,
    }))
}

/// One line of the file, read with one delimiter.
struct SplitLine {
    start: usize,
    end: usize,
    cells: OwnedCells,
}

/// The first lines that are not blank. A line with damaged quoting is passed over, as a title.
fn lines(text: &[u8], delimiter: u8) -> Vec<SplitLine> {
    let (mut cells, mut lines, mut start) = (Cells::new(text, 1), Vec::new(), 0);
    let mut faults = 0..MOST_TITLE_LINES;
    while start < text.len() && lines.len() < MOST_TITLE_LINES + SAMPLE_ROWS {
        let mut end = record(&mut cells, start, delimiter);
        if cells.fault.is_some() {
            end = memchr::memchr2(b'\n', b'\r', &text[start..])
                .map_or(end, |offset| start + offset + 1);
            if faults.next().is_none() {
                break;
            }
        } else if !cells.is_blank() {
            lines.push(SplitLine {
                start,
                end,
                cells: cells.iter().take(MAX_COLUMNS + 1).map(<[u8]>::to_vec).collect(),
            });
        }
        start = end;
    }
    lines
}

fn names(cells: &OwnedCells, delimiter: u8) -> Vec<String> {
    let mut names: Vec<String> = cells.iter().map(|cell| decode(cell).trim().to_owned()).collect();
    names[0] =
        names[0].trim_start_matches(['#', '\u{FEFF}']).trim_start().trim_matches('"').to_owned();
    if delimiter == b' ' && cells[0].iter().all(|&byte| byte == b'#') {
        names.remove(0);
    }
    names
}

fn is_comment(line: &SplitLine) -> bool {
    line.cells[0].starts_with(b"#")
}

fn delimited(
    text: &[u8],
    ended: bool,
    is_last_try: bool,
    options: &ReadOptions,
) -> Result<Option<FileStart>, ReadError> {
    if text.iter().take(4096).any(|&byte| byte == 0) {
        return Err(ReadError::new(
            "this is not a text file; nearflow reads CSV, JSON and GeoJSON",
        ));
    }
    let declared = match text.strip_prefix(b"\"").unwrap_or(text) {
        [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', delimiter, ..]
            if !b"\r\n\"".contains(delimiter) =>
        {
            Some(*delimiter)
        }
        _ => None,
    };
    let readings: Vec<(u8, Vec<SplitLine>)> =
        (declared.as_ref().map_or(&DELIMITERS[..], std::slice::from_ref).iter())
            .map(|&delimiter| {
                let whole = if ended { text.len() } else { whole_records(text, delimiter) };
                let mut lines = lines(&text[..whole], delimiter);
                lines.retain(|line| declared.is_none() || line.start > 0);
                (delimiter, lines)
            })
            .collect();
    // A header is a line that names a position. Where a comment does too, the data tells them
    // apart.
    let (mut likely, mut unlikely) = (None::<(u8, &[SplitLine])>, None);
    for (delimiter, lines) in &readings {
        for (i, line) in lines.iter().enumerate().take(MOST_TITLE_LINES) {
            let names = names(&line.cells, *delimiter);
            if line.cells.iter().any(|cell| looks_numeric(cell))
                && i > 0
                && lines[i - 1].cells.len() == line.cells.len()
            {
                break;
            }
            let next = lines[i + 1..]
                .iter()
                .find(|line| !is_comment(line) || line.cells.len() == names.len());
            let Some(columns) = names_a_position(&names, next.map(|line| &line.cells), options)
            else {
                continue;
            };
            let holds_data = |next: &SplitLine| {
                let width =
                    next.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
                let is_value = |&column: &usize| {
                    next.cells
                        .get(column)
                        .is_none_or(|cell| is_missing(cell) || looks_numeric(cell))
                };
                width <= names.len()
                    && columns.iter().any(|&column| column < next.cells.len()) | columns.is_empty()
                    && columns.iter().all(is_value)
            };
            let candidate = (*delimiter, &lines[i..]);
            if next.is_some_and(holds_data) {
                likely = likely.filter(|(_, best)| best[0].start <= line.start).or(Some(candidate));
                break;
            }
            unlikely = unlikely.or(Some(candidate));
        }
    }
    let seen = readings
        .iter()
        .map(|(_, lines)| lines.iter().filter(|line| !is_comment(line)).count())
        .max();
    let is_patient = !is_last_try && seen.unwrap_or(0) < 8;
    let by_shape = by_shape(&readings, options);
    let chosen = match (likely, unlikely, by_shape) {
        (Some((delimiter, lines)), ..) => (delimiter, lines, true),
        (None, _, Some(found @ (_, _, false))) if numbered_position(options).is_some() => found,
        _ if is_patient => return Ok(None),
        (None, Some((delimiter, lines)), _) => (delimiter, lines, true),
        (None, None, Some(found)) => found,
        (None, None, None) if ended => {
            return Err(ReadError::new("there are no rows; a quote may be left open"));
        }
        (None, None, None) => return Ok(None),
    };
    Ok(Some(start(chosen)))
}

/// The delimiter that gives the most lines one width, the lines from the first of the table, and
/// whether that one is a header.
fn by_shape<'a>(
    readings: &'a [(u8, Vec<SplitLine>)],
    options: &ReadOptions,
) -> Option<(u8, &'a [SplitLine], bool)> {
    let position = numbered_position(options).unwrap_or_default();
    let least_width = position.iter().max().map_or(2, |last| last + 1);
    let shapes = readings.iter().rev().filter_map(|(delimiter, lines)| {
        let count = |width: usize| lines.iter().filter(|line| line.cells.len() == width).count();
        let widths =
            lines.iter().map(|line| line.cells.len()).filter(|&width| width >= least_width);
        let width = widths.max_by_key(|&width| count(width))?;
        let score = if 2 * count(width) > lines.len() && *delimiter != b' ' {
            usize::MAX
        } else {
            count(width)
        };
        Some((score, *delimiter, &lines[..], width))
    });
    let fallback = || {
        readings
            .iter()
            .find(|reading| !reading.1.is_empty())
            .map(|(delimiter, lines)| (0, *delimiter, &lines[..], lines[0].cells.len()))
    };
    let (_, delimiter, lines, width) = shapes.max_by_key(|shape| shape.0).or_else(fallback)?;
    let numeric = |line: &SplitLine, column: usize| {
        line.cells.get(column).is_some_and(|cell| looks_numeric(cell))
    };
    let has_position = |line: &SplitLine| {
        !position.is_empty() && position.iter().all(|&column| numeric(line, column))
    };
    let is_row =
        |line: &SplitLine| has_position(line) || line.cells.len() == width && !is_comment(line);
    let lines = &lines[lines.iter().position(is_row).unwrap_or(0)..];
    Some((delimiter, lines, !(0..width).any(|column| numeric(&lines[0], column))))
}

fn start((delimiter, lines, has_header): (u8, &[SplitLine], bool)) -> FileStart {
    let first = &lines[0];
    let mut keys = ColumnNames::default();
    keys.names = if has_header {
        names(&first.cells, delimiter)
    } else {
        vec![String::new(); first.cells.len()]
    };
    let is_padded = |cell: &Vec<u8>| cell.trim_ascii().len() < cell.len();
    let rows =
        lines[usize::from(has_header)..].iter().filter(|line| !is_comment(line)).take(SAMPLE_ROWS);
    let sample: Vec<OwnedCells> = rows.map(|line| line.cells.clone()).collect();
    // A space beside a number cannot be part of the value, so it shows how the file is written.
    let pads_numbers = sample.iter().flatten().any(|cell| is_padded(cell) && looks_numeric(cell));
    FileStart {
        syntax: Syntax::Delimited(delimiter),
        skipped: if has_header { first.end } else { first.start },
        keys,
        has_header,
        padded: pads_numbers || has_header && first.cells.iter().any(is_padded),
        projected: false,
        sample,
    }
}
