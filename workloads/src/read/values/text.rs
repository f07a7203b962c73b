//! Cells that may not be in UTF-8.

use std::borrow::Cow;

/// A cell as text: UTF-8 if it is that, and Windows-1252 otherwise.
pub(crate) fn decode(cell: &[u8]) -> Cow<'_, str> {
    match std::str::from_utf8(cell) {
        Ok(text) => Cow::Borrowed(text),
        Err(_) => encoding_rs::WINDOWS_1252.decode_without_bom_handling(cell).0,
    }
}
