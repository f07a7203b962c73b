//! Numbers, with a decimal point or a decimal comma.

use std::fmt::Debug;

use super::text::decode;

/// Whether a cell says that there is no value.
#[inline]
pub(crate) fn is_missing(cell: &[u8]) -> bool {
    let cell = cell.trim_ascii();
    const WORDS: [&str; 10] = ["", "-", "NA", "null", "NaN", "-NaN", "n/a", "#N/A", "None", "\\N"];
    WORDS.iter().any(|word| cell.eq_ignore_ascii_case(word.as_bytes()))
}

/// Whether a cell is a number in any convention.
pub(crate) fn looks_numeric(cell: &[u8]) -> bool {
    let cell = cell.trim_ascii();
    cell.iter().any(u8::is_ascii_digit) && Decimal::Either.parse(cell).is_ok()
}

/// What a file has shown about `1,234` and `1.234`, either of which may be a thousand or so.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Decimal {
    /// Nothing suggests decimal commas.
    Point,
    /// The file has decimal commas.
    Comma,
    /// The value cannot reach a thousand, so any mark is a decimal one.
    Either,
}

/// Whether `mark` is where a thousands separator would be.
fn may_group(cell: &[u8], mark: u8) -> bool {
    let digits = cell.strip_prefix(b"-").unwrap_or(cell);
    let Some(i) = digits.iter().position(|&byte| byte == mark) else { return false };
    (1..=3).contains(&i)
        && digits[0] != b'0'
        && digits.len() == i + 4
        && digits[i + 1..].iter().all(u8::is_ascii_digit)
}

impl Decimal {
    /// The convention of a file with these numeric cells.
    pub fn of<'a>(cells: impl Iterator<Item = &'a [u8]> + Clone, has_semicolons: bool) -> Self {
        let marked = |mark: u8| {
            cells.clone().map(<[u8]>::trim_ascii).filter(move |cell| cell.contains(&mark))
        };
        let shows = |mark: u8| marked(mark).any(|cell| !may_group(cell, mark));
        let is_implied = has_semicolons && marked(b',').next().is_some();
        if shows(b',') || is_implied && !shows(b'.') { Self::Comma } else { Self::Point }
    }

    /// The number in a cell. It may be infinite or NaN.
    #[inline]
    pub fn parse(self, cell: &[u8]) -> Result<f64, &'static str> {
        match fast_float2::parse(cell) {
            Ok(number) if self != Self::Comma => Ok(number),
            _ => self.parse_carefully(cell.trim_ascii()),
        }
    }

    fn parse_carefully(self, cell: &[u8]) -> Result<f64, &'static str> {
        if self == Self::Point && may_group(cell, b',')
            || self == Self::Comma && may_group(cell, b'.')
        {
            return Err(
                "this may be a fraction or a thousands separator; write it without the separator, or with more decimals",
            );
        }
        let mut buffer = [0; 64];
        let pointed = match buffer.get_mut(..cell.len()) {
            Some(pointed) => {
                pointed
                    .iter_mut()
                    .zip(cell)
                    .for_each(|(to, &byte)| *to = if byte == b',' { b'.' } else { byte });
                pointed
            }
            None => cell,
        };
        fast_float2::parse(pointed).or_else(|_| {
            // Some locales have a minus sign of their own, and web pages pad with spaces that do not break.
            let text = Some(decode(cell)).filter(|_| !cell.is_ascii() && cell.len() < 64);
            let plain = text
                .map(|text| text.trim().replacen('\u{2212}', "-", 1))
                .filter(|text| text.is_ascii());
            self.parse_carefully(plain.ok_or("this is not a number")?.as_bytes())
        })
    }
}

/// Appends a float of a typed column as a cell. NaN is an empty one.
pub(crate) fn spell_float(value: f64, text: &mut Vec<u8>) {
    let mut digits = zmij::Buffer::new();
    // A data frame makes floats of whole ids as soon as one is missing.
    let spelled = digits.format(value);
    text.extend(spelled.strip_suffix(".0").unwrap_or(spelled).trim_start_matches("NaN").bytes());
}
