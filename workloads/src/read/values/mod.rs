//! From a cell to its value.

mod dates;
mod numbers;
mod span;
mod times;

use std::borrow::Cow;

pub(crate) use dates::DateOrder;
pub(crate) use numbers::{Decimal, is_missing, looks_numeric, wkt_point};
pub use span::parse_span;
pub(crate) use times::{TimeFault, TimeParser};
pub use times::{TimeStyle, parse_time, parse_zone};

/// A cell as text: UTF-8 if it is that, and Windows-1252 otherwise.
pub(super) fn decode(cell: &[u8]) -> Cow<'_, str> {
    match std::str::from_utf8(cell) {
        Ok(text) => Cow::Borrowed(text),
        Err(_) => encoding_rs::WINDOWS_1252.decode_without_bom_handling(cell).0,
    }
}
