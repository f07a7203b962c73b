//! Answers as CSV.

use std::ops::Range;

use fearless_simd::{Level, prelude::*, u8x16};
use nearflow_model::{AnswerRef, FieldValue};
use nearflow_spatial::{InlineStr, StringArena};

use super::decimal::put_decimal;
use super::details::put_json_value;

/// The ranks of plain rows, each with its comma, and with its length for a last byte.
pub(super) const RANKS: [[u8; 4]; 99] = {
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

#[inline(always)]
pub fn cell(out: &mut Vec<u8>, text: &[u8], raw_ids: bool) {
    match InlineStr::of_short(text).as_ref().and_then(plain_name) {
        Some((bytes, length)) => put(out, bytes, length),
        None => careful_cell(out, text, raw_ids),
    }
}

fn careful_cell(out: &mut Vec<u8>, text: &[u8], raw_ids: bool) {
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
pub(super) fn plain_name(name: &InlineStr) -> Option<(&[u8; 16], usize)> {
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
        None => careful_cell(out, arena.bytes(name), raw_ids),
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
pub(super) fn prefix(out: &mut Vec<u8>, labels: [&[u8]; 2], raw_ids: bool) {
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
pub(super) fn rows_from(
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

#[cfg(test)]
mod tests {
    use super::*;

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
