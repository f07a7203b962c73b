//! The value of one field, and its limits.

use crate::limits::{InputError, MAX_FIELD_NAME_BYTES, MAX_FIELD_TEXT_BYTES};

/// What a field holds.
///
/// ```
/// use nearflow::FieldValue;
///
/// assert_eq!(FieldValue::from(12.5), FieldValue::Number(12.5));
/// assert_eq!(FieldValue::from("van"), FieldValue::Text("van"));
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum FieldValue<'a> {
    /// No value. In an update, it removes the field.
    Null,
    /// A finite number.
    Number(f64),
    /// Text, which is ordered by its bytes.
    Text(&'a str),
    /// True or false.
    Bool(bool),
}

impl From<f64> for FieldValue<'_> {
    fn from(number: f64) -> Self {
        Self::Number(number)
    }
}

impl<'a> From<&'a str> for FieldValue<'a> {
    fn from(text: &'a str) -> Self {
        Self::Text(text)
    }
}

impl From<bool> for FieldValue<'_> {
    fn from(flag: bool) -> Self {
        Self::Bool(flag)
    }
}

/// Checks one field against the limits.
#[inline]
pub fn check_field(name: &str, value: FieldValue<'_>) -> Result<(), InputError> {
    match value {
        _ if !(1..=MAX_FIELD_NAME_BYTES).contains(&name.len()) => Err(InputError::FieldName),
        FieldValue::Number(number) if !number.is_finite() => Err(InputError::FieldNumber),
        FieldValue::Text(text) if text.len() > MAX_FIELD_TEXT_BYTES => Err(InputError::FieldText),
        _ => Ok(()),
    }
}
