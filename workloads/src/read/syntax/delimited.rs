//! Splitting CSV and its relatives into cells.
//!
//! A chunk without quotes is split 64 bytes at a time, and damaged quoting is a fault.
//! `docs/performance.md` says why the `csv` crate is not used.

use std::ops::ControlFlow;

use fearless_simd::{prelude::*, u8x64};
use memchr::{memchr, memrchr2};
use nearflow_spatial::with_simd;

use super::cells::Cells;

#[inline]
fn is_line_end(byte: u8) -> bool {
    byte == b'\n' || byte == b'\r'
}

/// The lines that `text` ends, where `\r\n` is one end.
pub(crate) fn count_lines(text: &[u8]) -> u64 {
    let lone_returns =
        memchr::memchr_iter(b'\r', text).filter(|&at| text.get(at + 1) != Some(&b'\n'));
    (memchr::memchr_iter(b'\n', text).count() + lone_returns.count()) as u64
}

/// The offset of the quote that closes the one at `open`.
fn closing_quote(text: &[u8], open: usize) -> Option<usize> {
    let mut at = open + 1;
    loop {
        at += memchr(b'"', &text[at..])?;
        if text.get(at + 1) != Some(&b'"') {
            return Some(at);
        }
        at += 2;
    }
}

/// The length of the whole records at the start of `text`.
pub(crate) fn whole_records(text: &[u8], delimiter: u8) -> usize {
    let (mut at, mut whole) = (0, 0);
    loop {
        let quote = memchr(b'"', &text[at..]).map(|offset| at + offset);
        if let Some(end) = memrchr2(b'\n', b'\r', &text[at..quote.unwrap_or(text.len())]) {
            whole = at + end + 1;
        }
        let Some(quote) = quote else { return whole };
        // Only a quote that starts a cell opens anything: `5" pipe` is plain text.
        let mut before =
            text[..quote].iter().rev().skip_while(|&&byte| byte == b' ' && delimiter != b' ');
        let starts_cell = |&byte: &u8| is_line_end(byte) || separates(byte, delimiter);
        at = match before.next().is_none_or(starts_cell).then(|| closing_quote(text, quote)) {
            Some(Some(close)) => close + 1,
            Some(None) => return whole,
            None => quote + 1,
        };
    }
}

#[inline]
fn separates(byte: u8, delimiter: u8) -> bool {
    byte == delimiter || delimiter == b' ' && byte == b'\t'
}

/// Calls `visit` with each record of `text` that is not blank. The text starts on `line`.
#[inline]
pub fn delimited_records(
    text: &[u8],
    line: u64,
    delimiter: u8,
    mut visit: impl FnMut(&Cells<'_>) -> ControlFlow<()>,
) {
    let mut cells = Cells::new(text, line);
    let mut at = 0;
    if delimiter != b' ' && memchr(b'"', text).is_none() {
        for (base, mut marks) in (0..).step_by(64).zip(separators(text, delimiter)) {
            while marks != 0 {
                let end = base + marks.trailing_zeros() as usize;
                marks &= marks - 1;
                cells.spans.push(at..end);
                at = end + 1;
                if text.get(end) != Some(&delimiter) {
                    if !cells.is_blank() && visit(&cells).is_break() {
                        return;
                    }
                    cells.spans.clear();
                    cells.line += u64::from(!text[end..].starts_with(b"\r\n"));
                }
            }
        }
        return;
    }
    while at < text.len() {
        let end = record(&mut cells, at, delimiter);
        if !cells.is_blank() && visit(&cells).is_break() {
            return;
        }
        cells.line += count_lines(&text[at..end]);
        at = end;
    }
}

/// A bit for each delimiter and line end, and one for the end of the text.
fn separators(text: &[u8], delimiter: u8) -> Vec<u64> {
    let (blocks, rest) = text.as_chunks::<64>();
    let mut last = [0; 64];
    last[..rest.len()].copy_from_slice(rest);
    last[rest.len()] = b'\n';
    let mut marks = vec![0; blocks.len() + 1];
    with_simd!(|simd| {
        for (mark, block) in marks.iter_mut().zip(blocks.iter().chain([&last])) {
            let bytes = u8x64::from_slice(simd, block);
            *mark = (bytes.simd_eq(delimiter) | bytes.simd_eq(b'\n') | bytes.simd_eq(b'\r'))
                .to_bitmask();
        }
    });
    marks
}

/// Reads the record at `at`, and returns where the next starts.
pub(crate) fn record(cells: &mut Cells<'_>, mut at: usize, delimiter: u8) -> usize {
    let text = cells.text;
    let skip = |from: usize, skipped: &dyn Fn(u8) -> bool| {
        from + text[from..].iter().take_while(|&&byte| skipped(byte)).count()
    };
    let blank = |byte: u8| byte == b' ' || delimiter == b' ' && byte == b'\t';
    let plain = |byte: u8| !separates(byte, delimiter) && !is_line_end(byte);
    cells.clear();
    loop {
        let start = skip(at, &blank);
        if text.get(start) == Some(&b'"') {
            let Some(close) = closing_quote(text, start) else {
                cells.fault = Some("a quote opens here and never closes".to_owned());
                return text.len();
            };
            push_quoted(cells, start + 1, close);
            at = skip(close + 1, &plain);
            if !text[close + 1..at].trim_ascii().is_empty() {
                cells.fault =
                    Some(format!("cell {} has text after its closing quote", cells.len()));
            }
        } else {
            let from = if delimiter == b' ' { start } else { at };
            at = start + text[start..].iter().take_while(|&&byte| plain(byte)).count();
            if delimiter != b' ' || from < at {
                cells.spans.push(from..at);
            }
        }
        match text[at..] {
            [] => return at,
            [b'\r', b'\n', ..] => return at + 2,
            [b'\r' | b'\n', ..] => return at + 1,
            _ => at += 1,
        }
    }
}

fn push_quoted(cells: &mut Cells<'_>, start: usize, end: usize) {
    let content = &cells.text[start..end];
    if !content.contains(&b'"') {
        return cells.spans.push(start..end);
    }
    let (from, mut doubled) = (cells.unescaped.len(), false);
    for &byte in content {
        doubled = byte == b'"' && !doubled;
        if !doubled {
            cells.unescaped.push(byte);
        }
    }
    cells.spans.push(cells.unescaped_since(from));
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn reads_back_what_the_csv_crate_writes_wherever_a_chunk_ends(
            rows in prop::collection::vec(prop::collection::vec("a[a ]{0,30}|[a,;\"\r\n ]{0,4}b", 3), 1..9),
            end in prop::sample::select(vec![b'\n', b'\r', 0]),
            cut in any::<prop::sample::Index>(),
        ) {
            let terminator = if end == 0 { csv::Terminator::CRLF } else { csv::Terminator::Any(end) };
            let quoted = rows.iter().flatten().any(|cell| cell.contains(['\r', '\n']));
            let style = if quoted { csv::QuoteStyle::Always } else { csv::QuoteStyle::Necessary };
            let mut writer = csv::WriterBuilder::new().terminator(terminator).quote_style(style).from_writer(vec![]);
            rows.iter().for_each(|row| writer.write_record(row).unwrap());
            let text = writer.into_inner().unwrap();
            let (first, second) = text.split_at(whole_records(&text[..cut.index(text.len())], b','));
            let mut read: Vec<Vec<String>> = Vec::new();
            for chunk in [first, second] {
                delimited_records(chunk, 1, b',', |cells| {
                    read.push(cells.iter().map(|cell| String::from_utf8_lossy(cell).into()).collect());
                    ControlFlow::Continue(())
                });
            }
            prop_assert_eq!(read, rows);
        }
    }
}
