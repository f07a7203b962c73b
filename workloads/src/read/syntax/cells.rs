//! One record, as the spans of its cells.

use std::borrow::Cow;
use std::ops::Range;

use nearflow_spatial::InlineStr;

pub(crate) type OwnedCells = Vec<Vec<u8>>;

/// Whether two cells have the same text. A short one needs no call.
#[inline(always)]
pub(crate) fn same_cell(a: &[u8], b: &[u8]) -> bool {
    match InlineStr::key_of(a) {
        Some(key) if a.len() == b.len() => Some(key) == InlineStr::key_of(b),
        _ => a == b,
    }
}

/// The cells of one record.
pub struct Cells<'a> {
    pub(super) text: &'a [u8],
    /// Cells that had to be unescaped. A span past the end of `text` lies here.
    pub(super) unescaped: Vec<u8>,
    pub(super) spans: Vec<Range<usize>>,
    /// The cells that a decoder has as numbers, and NaN for the others. Those have no text.
    pub(super) numbers: Vec<f64>,
    /// In JSON, whether each cell is a string.
    pub(super) strings: Vec<bool>,
    /// The line that the record starts on.
    pub line: u64,
    /// What is wrong with the way that the record is written.
    pub fault: Option<String>,
}

impl<'a> Cells<'a> {
    pub(crate) fn new(text: &'a [u8], line: u64) -> Self {
        Self {
            text,
            unescaped: Vec::new(),
            spans: Vec::new(),
            numbers: Vec::new(),
            strings: Vec::new(),
            line,
            fault: None,
        }
    }

    #[inline]
    pub(super) fn clear(&mut self) {
        self.unescaped.clear();
        self.spans.clear();
        self.fault = None;
    }

    /// The span of what has been unescaped since there were `from` such bytes.
    pub(super) fn unescaped_since(&self, from: usize) -> Range<usize> {
        self.text.len() + 1 + from..self.text.len() + 1 + self.unescaped.len()
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.spans.len()
    }

    /// A cell. One that the record lacks is empty.
    #[inline]
    pub(crate) fn get(&self, column: usize) -> &[u8] {
        let Some(span) = self.spans.get(column) else { return &[] };
        let offset = self.text.len() + 1;
        self.text
            .get(span.clone())
            .unwrap_or_else(|| &self.unescaped[span.start - offset..span.end - offset])
    }

    #[inline]
    pub(crate) fn number(&self, column: usize) -> Option<f64> {
        self.numbers.get(column).copied().filter(|number| !number.is_nan())
    }

    /// Whether the cell is a JSON string, even an empty one.
    #[inline]
    pub(crate) fn is_string(&self, column: usize) -> bool {
        self.strings.get(column) == Some(&true)
    }

    /// A cell as text, even if it is held as a number.
    pub(crate) fn spelled(&self, column: usize) -> Cow<'_, [u8]> {
        let spell = |number: f64| Cow::Owned(zmij::Buffer::new().format(number).into());
        self.number(column).map_or(Cow::Borrowed(self.get(column)), spell)
    }

    /// Each cell in turn.
    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.len()).map(|column| self.get(column))
    }

    #[inline]
    pub(crate) fn is_blank(&self) -> bool {
        // The first byte mostly settles it.
        !self.get(0).first().is_some_and(u8::is_ascii_graphic)
            && self.fault.is_none()
            && self.iter().all(|cell| cell.trim_ascii().is_empty())
    }
}
