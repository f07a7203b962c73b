//! Answers as CSV.

use std::ops::Range;

use fearless_simd::{Level, prelude::*, u8x16};
use nearflow_model::{AnswerRef, FieldValue};
use nearflow_spatial::{InlineStr, StringArena};

use super::decimal::{DECIMAL_ROOM, ShortestDecimal, put_decimal};
use super::details::put_json_value;

/// A plain row's time and query fit in this many bytes, with their commas.
const PREFIX_ROOM: usize = 64;
/// Its rank and its id, with theirs.
const NAMES_ROOM: usize = 3 + 16;
const ROW_ROOM: usize = PREFIX_ROOM + NAMES_ROOM + DECIMAL_ROOM;
/// All after the prefix, where a distance has at most 24 bytes.
const LONGEST_REST: usize = NAMES_ROOM + 24 + 1;
/// The digits of this many distances are chosen together.
const ROWS_A_RUN: usize = 16;
/// The ranks of plain rows, each with its comma, and with its length for a last byte.
const RANKS: [[u8; 4]; 99] = {
    let (mut ranks, mut rank) = ([[0; 4]; _], 1);
    while rank as usize <= ranks.len() {
        let [tens, ones] = [b'0' + rank / 10, b'0' + rank % 10];
        ranks[rank as usize - 1] =
            if rank < 10 { [ones, b',', 0, 2] } else { [tens, ones, b',', 3] };
        rank += 1;
    }
    ranks
};

/// Whether a spreadsheet would run the text, where a plain number such as `-5` is harmless.
fn is_formula(text: &[u8]) -> bool {
    let is_number = || {
        let is_numeric = |byte: &u8| byte.is_ascii_digit() || b"+-.eE".contains(byte);
        text.iter().all(is_numeric)
            && std::str::from_utf8(text).is_ok_and(|text| text.parse::<f64>().is_ok())
    };
    matches!(text.first(), Some(b'=' | b'+' | b'-' | b'@' | b'\t' | b'\r')) && !is_number()
}

pub fn cell(out: &mut Vec<u8>, text: &[u8], raw_ids: bool) {
    let is_quoted = text.iter().any(|byte| matches!(byte, b',' | b'"' | b'\n' | b'\r'));
    out.extend(is_quoted.then_some(b'"'));
    out.extend((!raw_ids && is_formula(text)).then_some(b'\''));
    if !is_quoted {
        return out.extend_from_slice(text);
    }
    for &byte in text {
        out.extend((byte == b'"').then_some(byte));
        out.push(byte);
    }
    out.push(b'"');
}

/// Appends the first `length` of `bytes`. Copying all of a short array and cutting back is faster
/// than a call that copies exactly.
#[inline(always)]
fn put<const N: usize>(out: &mut Vec<u8>, bytes: &[u8; N], length: usize) {
    let end = out.len() + length;
    out.extend_from_slice(bytes);
    out.truncate(end);
}

/// The bytes and the length of a name that is short, and that a cell holds as it stands.
#[inline(always)]
fn plain_name(name: &InlineStr) -> Option<(&[u8; 16], usize)> {
    let (bytes, length) = name.inline()?;
    // Everything that needs care sorts before the hyphen, but for the first byte. So does the padding.
    let high = fearless_simd::dispatch!(Level::baseline(), simd => {
        u8x16::from_slice(simd, bytes).simd_ge(b'-').to_bitmask()
    });
    (high + 1 == 1 << (length % 16) && !matches!(bytes[0], b'=' | b'-' | b'@'))
        .then_some((bytes, length % 16))
}

#[inline]
fn name(out: &mut Vec<u8>, name: &InlineStr, arena: &StringArena, raw_ids: bool) {
    match plain_name(name) {
        Some((bytes, length)) => put(out, bytes, length),
        None => cell(out, arena.bytes(name), raw_ids),
    }
}

/// Appends a comma and a cell.
pub fn next_value(out: &mut Vec<u8>, value: FieldValue<'_>, raw_ids: bool) {
    out.push(b',');
    match value {
        FieldValue::Null => {}
        FieldValue::Text(text) => cell(out, text.as_bytes(), raw_ids),
        _ => put_json_value(out, value),
    }
}

/// Appends the cells that all of an answer's rows start with.
#[inline(always)]
fn prefix(out: &mut Vec<u8>, labels: [&[u8]; 2], raw_ids: bool) {
    for label in labels {
        cell(out, label, raw_ids);
        out.push(b',');
    }
}

/// `end_row` may append more cells to each row in turn.
#[inline]
pub fn answer(
    out: &mut Vec<u8>,
    labels: [&[u8]; 2],
    answer: AnswerRef<'_>,
    raw_ids: bool,
    end_row: impl FnMut(&mut Vec<u8>),
) {
    rows_from(0, out, labels, answer, raw_ids, end_row);
}

#[inline]
fn rows_from(
    first: usize,
    out: &mut Vec<u8>,
    labels: [&[u8]; 2],
    answer: AnswerRef<'_>,
    raw_ids: bool,
    mut end_row: impl FnMut(&mut Vec<u8>),
) {
    let ((hits, arena), mut written) = (answer.hits(), None::<Range<usize>>);
    for (rank, hit) in (1_usize..).zip(hits).skip(first) {
        match &written {
            Some(prefix) => out.extend_from_within(prefix.clone()),
            None => {
                let start = out.len();
                prefix(out, labels, raw_ids);
                written = Some(start..out.len());
            }
        }
        match RANKS.get(rank - 1) {
            Some(rank) => put(out, rank, rank[3].into()),
            None => out.extend(itoa::Buffer::new().format(rank).bytes().chain([b','])),
        }
        name(out, &hit.id, arena, raw_ids);
        out.push(b',');
        if answer.centre().is_some() {
            put_decimal(out, hit.distance);
        }
        end_row(out);
        out.push(b'\n');
    }
}

/// [`answer`], for rows that end at the distance. While each fits a fixed room, no write needs a test of its own.
#[inline]
pub fn plain_answer(out: &mut Vec<u8>, labels: [&[u8]; 2], answer: AnswerRef<'_>, raw_ids: bool) {
    let (hits, mut end) = (answer.hits().0, out.len());
    prefix(out, labels, raw_ids);
    let (length, mut done) = (out.len() - end, 0);
    if length < PREFIX_ROOM && answer.centre().is_some() && !hits.is_empty() {
        out.resize(end + ROW_ROOM + (length + LONGEST_REST) * (hits.len().min(RANKS.len()) - 1), 0);
        let prefix: [u8; PREFIX_ROOM] = *out[end..].first_chunk().expect("there is room for a row");
        let mut distances = [ShortestDecimal::default(); ROWS_A_RUN];
        for (hit, rank) in hits.iter().zip(&RANKS) {
            if done % ROWS_A_RUN == 0 {
                for (distance, hit) in distances.iter_mut().zip(&hits[done..]) {
                    *distance = ShortestDecimal::of(hit.distance);
                }
            }
            let Some((id, id_length)) = plain_name(&hit.id) else { break };
            let row: &mut [u8; ROW_ROOM] =
                out[end..].first_chunk_mut().expect("there is room for each");
            let id_start = length % PREFIX_ROOM + usize::from(rank[3] % 4);
            let distance_start = id_start + id_length + 1;
            row[..PREFIX_ROOM].copy_from_slice(&prefix);
            row[length % PREFIX_ROOM..][..4].copy_from_slice(rank);
            row[id_start..][..16].copy_from_slice(id);
            row[distance_start - 1] = b',';
            let room = row[distance_start..].first_chunk_mut().expect("the row has room");
            let line_end = distance_start + distances[done % ROWS_A_RUN].spell(room);
            row[line_end] = b'\n';
            (end, done) = (end + line_end + 1, done + 1);
        }
    }
    out.truncate(end);
    if done < hits.len() {
        rows_from(done, out, labels, answer, raw_ids, |_| {});
    }
}

#[cfg(test)]
mod tests {
    use nearflow_model::AnswerTable;
    use nearflow_spatial::{Hit, Hits, Point};

    use super::*;

    #[test]
    fn plain_rows_are_those_of_the_general_way_whatever_fits_their_room() {
        let ids = ["a", "fifteen_letters", "a,b", "more than fifteen letters", "=1"];
        for (label_length, count, odd) in [0, 1, 61, 62, 63]
            .into_iter()
            .flat_map(|length| [0, 1, 10, 99, 101].map(|count| (length, count)))
            .flat_map(|(length, count)| (0..ids.len()).map(move |odd| (length, count, odd)))
        {
            let (mut hits, label) = (Hits::default(), "q".repeat(label_length));
            for row in 0..count {
                let id = hits.arena.add(ids[if row == 7 { odd } else { odd % 2 }].as_bytes());
                hits.rows.push(Hit { id, distance: [1.2345678901234567e-300, 1.0 / 7e4][odd % 2] });
            }
            for centre in [Point::new(0.0, 0.0), Point::NOWHERE] {
                let table = AnswerTable::of_one(hits.clone(), centre);
                let (labels, own) = ([b"", label.as_bytes()], table.get(0).unwrap());
                let (mut plain, mut general) = (b"before".to_vec(), b"before".to_vec());
                plain_answer(&mut plain, labels, own, false);
                answer(&mut general, labels, own, false, |_| {});
                assert_eq!(general.iter().filter(|&&byte| byte == b'\n').count(), count);
                assert_eq!(plain, general);
            }
        }
    }

    #[test]
    fn ids_stay_text_in_a_spreadsheet() {
        let cases = [
            ("007", "007"),
            ("-5", "-5"),
            ("+1.5e3", "+1.5e3"),
            ("a-b", "a-b"),
            ("=1+1", "'=1+1"),
            ("-5+3", "'-5+3"),
            ("@x", "'@x"),
            ("-inf", "'-inf"),
            ("\tx", "'\tx"),
            ("a,b", "\"a,b\""),
            ("=\"a\"", "\"'=\"\"a\"\"\""),
            ("ten bytes!", "ten bytes!"),
            ("a\nb", "\"a\nb\""),
        ];
        for (id, written) in cases {
            let (mut out, mut text) = (Vec::new(), StringArena::default());
            name(&mut out, &text.add(id.as_bytes()), &text, false);
            assert_eq!(String::from_utf8(out).unwrap(), written);
        }
    }
}
