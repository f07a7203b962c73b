//! Finding the delimiter and the header of a table, from its first lines.

use crate::read::error::ReadError;
use crate::read::limits::MAX_COLUMNS;
use crate::read::options::ReadOptions;
use crate::read::roles::{names_a_position, numbered_position};
use crate::read::syntax::{
    Cells, Chunk, ColumnNames, FileStart, LEAST_SAMPLE_ROWS, OwnedCells, Syntax, count_lines,
    record, whole_records,
};
use crate::read::values::{
    coordinate_pair, decode, geometry_point, is_missing, looks_numeric, spelled_degrees,
};

/// In order of trust: a tab is rarely anything else, while commas and spaces turn up in values.
const DELIMITERS: [u8; 5] = [b'\t', b';', b'|', b',', b' '];
/// How many lines may come above the header.
const MOST_TITLE_LINES: usize = 200;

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
    while start < text.len() && lines.len() < MOST_TITLE_LINES + LEAST_SAMPLE_ROWS {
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

/// None if more text is needed.
pub(super) fn start(
    text: &[u8],
    ended: bool,
    is_last_try: bool,
    options: &ReadOptions,
) -> Result<Option<FileStart>, ReadError> {
    let declared = match text.strip_prefix(b"\"").unwrap_or(text) {
        [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', delimiter, ..]
            if !b"\r\n\"\0".contains(delimiter) =>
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
    let (mut likely, mut unlikely) = (None, None);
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
            let Some((columns, is_placed)) =
                names_a_position(&names, next.map(|line| &line.cells), options)
            else {
                continue;
            };
            let holds_data = |next: &SplitLine| {
                let width =
                    next.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
                let is_value = |&column: &usize| {
                    next.cells.get(column).is_none_or(|cell| {
                        is_missing(cell) || looks_numeric(cell) || spelled_degrees(cell).is_some()
                    })
                };
                width <= names.len()
                    && columns.iter().any(|&column| column < next.cells.len()) | columns.is_empty()
                    && columns.iter().all(is_value)
            };
            let candidate = (*delimiter, &lines[i..]);
            if next.is_some_and(holds_data) {
                // A title such as "List of ships" names the role `of`, so a position counts for more.
                let rank = (!is_placed, line.start);
                likely = likely.filter(|&(best, _)| best <= rank).or(Some((rank, candidate)));
                if !is_placed {
                    continue;
                }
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
        (Some((_, (delimiter, lines))), ..) => (delimiter, lines, true),
        (None, _, Some(found @ (_, _, false))) if numbered_position(options).is_some() => found,
        _ if is_patient => return Ok(None),
        (None, Some((delimiter, lines)), _) => (delimiter, lines, true),
        (None, None, Some(found)) => found,
        (None, None, None) if ended => {
            return Err(ReadError::new("there are no rows; a quote may be left open"));
        }
        (None, None, None) => return Ok(None),
    };
    Ok(Some(sampled(text, ended, chosen)))
}

/// The delimiter that gives the most lines one width, the lines from the first of the table, and
/// whether that one is a header.
fn by_shape<'a>(
    readings: &'a [(u8, Vec<SplitLine>)],
    options: &ReadOptions,
) -> Option<(u8, &'a [SplitLine], bool)> {
    let position = numbered_position(options).unwrap_or_default();
    let least_width = position.iter().max().map_or(2, |last| last + 1);
    let has_position = |line: &SplitLine| {
        !position.is_empty() && position.iter().all(|&column| numeric(line, column))
    };
    let shapes = readings.iter().rev().filter_map(|(delimiter, lines)| {
        // Title rows may outnumber the table's, but have no position.
        let placed = lines.iter().filter(|line| has_position(line)).count();
        let rows = lines.iter().filter(|line| placed == 0 || has_position(line));
        let count = |width: usize| rows.clone().filter(|line| line.cells.len() == width).count();
        let widths =
            rows.clone().map(|line| line.cells.len()).filter(|&width| width >= least_width);
        let width = widths.max_by_key(|&width| count(width))?;
        let score = if 2 * count(width) > lines.len() && *delimiter != b' ' {
            usize::MAX
        } else {
            count(width)
        };
        Some(((placed > 0, score), *delimiter, &lines[..], width))
    });
    let fallback = || {
        readings
            .iter()
            .find(|reading| !reading.1.is_empty())
            .map(|(delimiter, lines)| ((false, 0), *delimiter, &lines[..], lines[0].cells.len()))
    };
    let (_, delimiter, lines, width) = shapes.max_by_key(|shape| shape.0).or_else(fallback)?;
    let is_row =
        |line: &SplitLine| has_position(line) || line.cells.len() == width && !is_comment(line);
    let model = lines.iter().position(|line| line.cells.len() == width && has_position(line));
    // Above the first whole row, a line of another width is a row only if it is like one, and one
    // without a number only if the table follows it at once.
    let is_title = |i: usize| {
        let (line, model) = (&lines[i], model.filter(|&model| i < model)?);
        let unlike = (0..width).filter(|&column| {
            let is_filled =
                |line: &SplitLine| line.cells.get(column).is_some_and(|cell| !is_missing(cell));
            is_filled(line)
                && is_filled(&lines[model])
                && numeric(line, column) != numeric(&lines[model], column)
        });
        let is_cut_off = || lines[i..model].iter().any(|line| !is_row(line) && !is_comment(line));
        Some(match line.cells.len() == width {
            true => {
                !has_number(line) && !has_number(&lines[i + 1])
                    || !has_position(line) && is_cut_off()
            }
            false => unlike.count() > 1 || is_cut_off(),
        })
    };
    let first =
        (0..lines.len()).find(|&i| is_row(&lines[i]) && is_title(i) != Some(true)).unwrap_or(0);
    Some((delimiter, &lines[first..], !has_number(&lines[first])))
}

fn numeric(line: &SplitLine, column: usize) -> bool {
    line.cells.get(column).is_some_and(|cell| {
        looks_numeric(cell)
            || spelled_degrees(cell).is_some() && cell.contains(&b'.')
            || is_point(cell)
    })
}

fn has_number(line: &SplitLine) -> bool {
    (0..line.cells.len()).any(|column| numeric(line, column))
}

fn is_point(cell: &[u8]) -> bool {
    geometry_point(cell).is_some() || cell.contains(&b'.') && coordinate_pair(cell).is_some()
}

fn sampled(
    text: &[u8],
    ended: bool,
    (delimiter, lines, has_header): (u8, &[SplitLine], bool),
) -> FileStart {
    let first = &lines[0];
    let mut keys = ColumnNames::default();
    keys.names = if has_header {
        names(&first.cells, delimiter)
    } else {
        vec![String::new(); first.cells.len()]
    };
    let is_padded = |cell: &Vec<u8>| cell.trim_ascii().len() < cell.len();
    let rows = lines[usize::from(has_header)..]
        .iter()
        .filter(|line| !is_comment(line))
        .take(LEAST_SAMPLE_ROWS);
    // A space beside a number cannot be part of the value, so it shows how the file is written.
    let pads_numbers =
        rows.flat_map(|line| &line.cells).any(|cell| is_padded(cell) && looks_numeric(cell));
    let skipped = if has_header { first.end } else { first.start };
    let rest = &text[skipped..];
    let whole = if ended { rest.len() } else { whole_records(rest, delimiter) };
    let chunk = Chunk {
        text: rest[..whole].to_vec(),
        line: 1 + count_lines(&text[..skipped]),
        ..Chunk::default()
    };
    let separator = match delimiter {
        b'\t' => "tabs".to_owned(),
        b' ' => "spaces".to_owned(),
        other => format!("{:?}", char::from(other)),
    };
    let format = format!(
        "text separated by {separator}, {} line {}",
        if has_header { "with a header on" } else { "without a header, from" },
        1 + count_lines(&text[..first.start])
    );
    FileStart {
        skipped,
        has_header,
        padded: pads_numbers || has_header && first.cells.iter().any(is_padded),
        ..FileStart::new(&format, Syntax::Delimited(delimiter), keys, &chunk)
    }
}

/// For a text that shows no position: refuses it if it is not even a table.
pub(super) fn check_is_table(start: FileStart) -> Result<FileStart, ReadError> {
    let (width, rows) = (start.keys.names.len(), &start.sample.rows);
    let regular = rows.iter().filter(|row| row.len() == width).count();
    let has_digits = rows.is_empty() || rows.iter().flatten().flatten().any(u8::is_ascii_digit);
    let is_spaced = start.syntax == Syntax::Delimited(b' ');
    if width == 1 || 2 * regular < rows.len() || is_spaced && !has_digits {
        return Err(ReadError::new(
            "this text is not a table: no separator gives its lines the same columns",
        ));
    }
    Ok(start)
}
