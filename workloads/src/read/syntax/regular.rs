//! The usual chunk of CSV, which has no quotes and the same number of cells on every line.
//!
//! One list of offsets then gives any cell of any row, so a column can be read in a loop of its own.

use std::ops::Range;

use fearless_simd::{prelude::*, u8x64};
use nearflow_spatial::with_simd;

use super::cells::Cells;

/// A chunk's lines, each of `width` cells.
pub(crate) struct RegularRows<'a> {
    text: &'a [u8],
    /// The line that `text` starts on.
    line: u64,
    width: usize,
    /// Where each cell starts, and then the end of the text.
    starts: Vec<u32>,
    /// Whether its lines end in `\r\n`.
    has_returns: bool,
}

/// One of them.
#[derive(Clone, Copy)]
pub(crate) struct RegularRow<'a> {
    rows: &'a RegularRows<'a>,
    /// From 0.
    pub number: usize,
}

/// Appends the offset after each bit of `marks`, where the first stands for `base`.
#[inline(always)]
fn list_starts(mut marks: u64, base: u32, starts: &mut Vec<u32>) {
    let end = starts.len() + marks.count_ones() as usize;
    // Listing a few too many spares a branch that cannot be predicted.
    while starts.len() < end {
        starts.extend_from_slice(&std::array::from_fn::<_, 8, _>(|_| {
            let start = base + marks.trailing_zeros() + 1;
            marks &= marks.wrapping_sub(1);
            start
        }));
    }
    starts.truncate(end);
}

impl<'a> RegularRows<'a> {
    /// None unless `text`, which starts on `line`, is regular and ends with a line's end.
    pub fn of(text: &'a [u8], line: u64, delimiter: u8, width: usize) -> Option<Self> {
        if delimiter == b' ' || !text.ends_with(b"\n") || text.len() > i32::MAX as usize {
            return None;
        }
        let ((blocks, rest), mut last) = (text.as_chunks::<64>(), [0; 64]);
        last[..rest.len()].copy_from_slice(rest);
        let (mut starts, has_returns) =
            (Vec::with_capacity(text.len() / 8), text.ends_with(b"\r\n"));
        starts.push(0);
        let lines = with_simd!(|simd| {
            let (mut lines, mut carried) = (0, 0);
            for (base, block) in (0..).step_by(64).zip(blocks.iter().chain([&last])) {
                let bytes = u8x64::from_slice(simd, block);
                let (ends, returns) =
                    (bytes.simd_eq(b'\n').to_bitmask(), bytes.simd_eq(b'\r').to_bitmask());
                let after_returns = returns << 1 | std::mem::replace(&mut carried, returns >> 63);
                if bytes.simd_eq(b'"').any_true()
                    || after_returns != if has_returns { ends } else { 0 }
                {
                    return None;
                }
                lines += ends.count_ones() as usize;
                list_starts(ends | bytes.simd_eq(delimiter).to_bitmask(), base, &mut starts);
            }
            Some(lines)
        })?;
        let starts_line = |&start: &u32| text[start as usize - 1] == b'\n';
        (starts.len() == lines * width + 1
            && starts[width..].iter().step_by(width).all(starts_line))
        .then_some(Self { text, line, width, starts, has_returns })
    }

    /// The whole chunk.
    pub fn text(&self) -> &'a [u8] {
        self.text
    }

    /// The number of rows, with any that are blank.
    pub fn count(&self) -> usize {
        (self.starts.len() - 1) / self.width
    }

    /// A way to each row's cell in one column, which must exist.
    #[inline(always)]
    pub fn spans(&self, column: usize) -> impl Fn(usize) -> Range<usize> {
        let (starts, width) = (&self.starts[column..], self.width);
        let separator = 1 + usize::from(self.has_returns && column + 1 == width);
        #[inline(always)]
        move |row| {
            let end = starts[row * width + 1] as usize;
            starts[row * width] as usize..end - separator
        }
    }

    /// The cell that every row has in this column, if there is one of under 64 bytes. The column must exist.
    pub fn only_cell(&self, column: usize) -> Option<&'a [u8]> {
        let first = self.spans(column)(0);
        // With its separator, it cannot be the mere start of another cell.
        let (wanted, mut padded) = (&self.text[first.start..=first.end], [0; 64]);
        padded.get_mut(..wanted.len())?.copy_from_slice(wanted);
        let lanes = u64::MAX >> (64 - wanted.len());
        let starts = self.starts[column..self.starts.len() - 1].iter().step_by(self.width);
        with_simd!(|simd| {
            let padded = u8x64::from_slice(simd, &padded);
            for rest in starts.map(|&start| &self.text[start as usize..]) {
                let is_same = match rest.get(..64) {
                    Some(bytes) => {
                        u8x64::from_slice(simd, bytes).simd_eq(padded).to_bitmask() & lanes == lanes
                    }
                    None => rest.starts_with(wanted),
                };
                is_same.then_some(())?;
            }
            Some(&self.text[first])
        })
    }

    /// The rows in turn.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = RegularRow<'_>> {
        (0..self.count()).map(|number| RegularRow { rows: self, number })
    }
}

impl<'a> RegularRow<'a> {
    #[inline(always)]
    fn span(self, column: usize) -> Range<usize> {
        self.rows.spans(column)(self.number)
    }

    /// A cell. The column must exist.
    #[inline(always)]
    pub fn get(self, column: usize) -> &'a [u8] {
        &self.rows.text[self.span(column)]
    }

    /// Makes `cells`, which must be of the same text, this row's.
    pub(crate) fn copy_to(self, cells: &mut Cells<'_>) {
        cells.spans.clear();
        cells.spans.extend((0..self.rows.width).map(|column| self.span(column)));
        cells.line = self.rows.line + self.number as u64;
    }
}

#[cfg(test)]
mod tests {
    use std::ops::ControlFlow;

    use rand::{RngExt, SeedableRng};

    use super::super::delimited_records;
    use super::*;
    use crate::generate::Random;

    #[test]
    fn a_chunk_that_counts_as_regular_has_the_records_of_the_general_way() {
        let (mut random, mut regular) = (Random::seed_from_u64(1), 0);
        for case in 0..4000 {
            let (width, end) = (random.random_range(1..12), ["\n", "\r\n"][case % 2]);
            let mut text = Vec::new();
            for _ in 0..random.random_range(1..20) {
                let cells = (0..width).map(|_| "x".repeat(random.random_range(0..1 + case % 30)));
                text.extend((Vec::from_iter(cells).join(";") + end).bytes());
            }
            let damages = case / 2 % 3;
            for _ in 0..damages {
                let at = random.random_range(0..text.len());
                text[at] = b";\n\r\"x"[random.random_range(0..5)];
            }
            let Some(rows) = RegularRows::of(&text, 7, b';', width) else {
                assert!(damages > 0);
                continue;
            };
            let owned =
                |cells: &Cells<'_>| (cells.line, Vec::from_iter(cells.iter().map(Vec::from)));
            let (mut cells, mut got, mut due) = (Cells::new(&text, 0), Vec::new(), Vec::new());
            for row in rows.iter() {
                row.copy_to(&mut cells);
                got.extend((!cells.is_blank()).then(|| owned(&cells)));
            }
            delimited_records(&text, 7, b';', |cells| {
                due.push(owned(cells));
                ControlFlow::Continue(())
            });
            assert_eq!(got, due);
            for column in 0..width {
                let first = rows.iter().next().unwrap().get(column);
                let is_only = rows.iter().all(|row| row.get(column) == first);
                assert_eq!(rows.only_cell(column), (is_only && first.len() < 64).then_some(first));
            }
            regular += 1;
        }
        assert!(regular > 1400, "{regular}");
    }
}
