//! Spelling many answers in turn, which is faster than one by one.

use nearflow_model::{AnswerRef, Details};

use super::format::{Format, Style};
use super::plain_rows::PlainRows;

/// A page of answers in the making.
pub struct AnswerPage<'a> {
    style: &'a Style,
    out: Vec<u8>,
    plain: Option<PlainRows<'a>>,
}

impl<'a> AnswerPage<'a> {
    /// With room for about this many `hits`.
    pub fn new(style: &'a Style, hits: usize) -> Self {
        let is_plain = style.format == Format::Csv && style.columns.details == Details::NONE;
        let plain = is_plain.then(|| PlainRows::new(style.raw_ids));
        Self { style, out: Vec::with_capacity(64 * hits), plain }
    }

    /// Adds what [`Style::answer`] would.
    #[inline(always)]
    pub fn push(&mut self, time: &'a [u8], query: &'a [u8], answer: AnswerRef<'a>) {
        match &mut self.plain {
            Some(plain) => plain.push(&mut self.out, [time, query], answer),
            None => self.style.answer(&mut self.out, time, query, answer),
        }
    }

    /// The page.
    pub fn finish(mut self) -> Vec<u8> {
        self.plain.iter_mut().for_each(|plain| plain.flush(&mut self.out));
        self.out
    }
}
