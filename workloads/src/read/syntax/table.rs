//! Records that a decoder has already split into columns: those of Parquet, GPX and protobuf.

use std::ops::{ControlFlow, Range};

use super::cells::Cells;

/// One column's value in each row.
pub(crate) enum ColumnValues {
    /// Spans of the chunk's text.
    Text(Vec<Range<u32>>),
    /// NaN where there is none.
    Numbers(Vec<f64>),
}

#[derive(Default)]
pub(crate) struct DecodedRows {
    pub len: usize,
    /// By their numbers in the file. A column that is left out is empty.
    pub columns: Vec<(usize, ColumnValues)>,
    /// What is wrong with some rows, in their order.
    pub faults: Vec<(usize, String)>,
    /// The line of each row. Without these, rows are numbered on from the chunk's line.
    pub lines: Vec<u64>,
}

impl DecodedRows {
    /// Adds a row whose cells go into `text`. Every row must have as many.
    pub fn push<C: AsRef<[u8]>>(
        &mut self,
        text: &mut Vec<u8>,
        line: u64,
        cells: impl IntoIterator<Item = C>,
    ) {
        for (column, cell) in cells.into_iter().enumerate() {
            if column == self.columns.len() {
                self.columns.push((column, ColumnValues::Text(Vec::new())));
            }
            let start = text.len() as u32;
            text.extend_from_slice(cell.as_ref());
            if let ColumnValues::Text(spans) = &mut self.columns[column].1 {
                spans.push(start..text.len() as u32);
            }
        }
        self.lines.push(line);
        self.len += 1;
    }

    /// Keeps only the first of each run of rows that share their one cell's text.
    pub fn drop_repeats(&mut self) {
        if let [(_, ColumnValues::Text(spans))] = &mut self.columns[..] {
            spans.dedup();
            self.len = spans.len();
        }
    }

    #[inline]
    pub(super) fn records(
        &self,
        mut cells: Cells<'_>,
        width: usize,
        mut visit: impl FnMut(&Cells<'_>) -> ControlFlow<()>,
    ) {
        let (first, mut faults) = (cells.line, self.faults.iter().peekable());
        cells.spans.resize(width, 0..0);
        cells.numbers.resize(width, f64::NAN);
        for row in 0..self.len {
            for (column, values) in &self.columns {
                match values {
                    ColumnValues::Text(spans) => {
                        cells.spans[*column] = spans[row].start as usize..spans[row].end as usize
                    }
                    ColumnValues::Numbers(numbers) => cells.numbers[*column] = numbers[row],
                }
            }
            cells.line = self.lines.get(row).copied().unwrap_or(first + row as u64);
            cells.fault = None;
            while let Some((_, fault)) = faults.next_if(|fault| fault.0 == row) {
                cells.fault = Some(fault.clone());
            }
            if visit(&cells).is_break() {
                return;
            }
        }
    }
}
