//! Reading a command's arguments.

use std::borrow::Cow;

use nearflow_spatial::{Point, Space};

pub const SYNTAX: &str = "ERR syntax error";
pub const NOT_A_FLOAT: &str = "ERR value is not a valid float";
/// Ends the errors for what Redis has and nearflow does not.
pub const ONLY_GEO: &str =
    "nearflow serves only GEO keys, so point the GEO connection here and keep Redis for the rest";

pub type Arguments<'a> = &'a [Cow<'a, [u8]>];

pub fn is(word: &[u8], name: &str) -> bool {
    word.eq_ignore_ascii_case(name.as_bytes())
}

/// The start of a word, for an error.
pub fn shown(word: &[u8]) -> Cow<'_, str> {
    String::from_utf8_lossy(&word[..word.len().min(128)])
}

pub fn integer(word: &[u8]) -> Result<i64, String> {
    let number = std::str::from_utf8(word).ok().and_then(|word| word.parse().ok());
    number.ok_or_else(|| "ERR value is not an integer or out of range".to_owned())
}

/// Takes the value of an option.
pub fn value<'a>(words: &mut Arguments<'a>) -> Result<&'a [u8], String> {
    words.split_off_first().map(|word| &**word).ok_or_else(|| SYNTAX.to_owned())
}

pub fn number(word: &[u8]) -> Option<f64> {
    std::str::from_utf8(word).ok()?.parse().ok().filter(|number: &f64| !number.is_nan())
}

pub fn position(lon: &[u8], lat: &[u8]) -> Result<Point, String> {
    let (lon, lat) = number(lon).zip(number(lat)).ok_or(NOT_A_FLOAT)?;
    let at = Point::checked(Space::Sphere, lon, lat).ok().filter(|_| lon <= 180.0);
    at.ok_or_else(|| format!("ERR invalid longitude,latitude pair {lon:.6},{lat:.6}"))
}
