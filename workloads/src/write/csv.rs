//! Answers as CSV.

use nearflow_model::{AnswerRef, FieldValue};
use nearflow_spatial::{InlineStr, StringArena};

use super::details::put_json_value;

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

#[inline]
fn name(out: &mut Vec<u8>, name: &InlineStr, arena: &StringArena, raw_ids: bool) {
    if let Some((bytes, length)) = name.inline() {
        // Everything that needs care sorts before the hyphen, but for the first byte.
        let is_low = |(i, &byte): (usize, &u8)| (i < length) & (byte < b'-');
        if !bytes
            .iter()
            .enumerate()
            .fold(matches!(bytes[0], b'=' | b'-' | b'@'), |any, byte| any | is_low(byte))
        {
            return put(out, bytes, length);
        }
    }
    cell(out, arena.bytes(name), raw_ids);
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

/// `end_row` may append more cells to each row in turn.
#[inline]
pub fn answer(
    out: &mut Vec<u8>,
    [time, query]: [&[u8]; 2],
    answer: AnswerRef<'_>,
    raw_ids: bool,
    mut end_row: impl FnMut(&mut Vec<u8>),
) {
    let (hits, arena) = answer.hits();
    if hits.is_empty() {
        return;
    }
    let start = out.len();
    cell(out, time, raw_ids);
    out.push(b',');
    cell(out, query, raw_ids);
    out.push(b',');
    let (prefix, mut short) = (start..out.len(), [0; 48]);
    let is_short =
        short.get_mut(..prefix.len()).map(|short| short.copy_from_slice(&out[start..])).is_some();
    let (has_distances, mut digits) = (answer.centre().is_some(), zmij::Buffer::new());
    for (rank, hit) in (1_usize..).zip(hits) {
        match rank {
            1 => {}
            _ if is_short => put(out, &short, prefix.len()),
            _ => out.extend_from_within(prefix.clone()),
        }
        match rank as u8 {
            small if rank < 10 => out.extend_from_slice(&[b'0' + small, b',']),
            small if rank < 100 => {
                out.extend_from_slice(&[b'0' + small / 10, b'0' + small % 10, b','])
            }
            _ => out.extend(itoa::Buffer::new().format(rank).bytes().chain([b','])),
        }
        name(out, &hit.id, arena, raw_ids);
        out.push(b',');
        if has_distances {
            out.extend_from_slice(digits.format_finite(hit.distance).as_bytes());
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
