//! Reading a command's arguments.

use std::borrow::Cow;

use nearflow_model::{Id, MAX_ID_BYTES};
use nearflow_spatial::{Point, Space};

/// A member is the object whose kind is its key and this, and whose id is its kind and its name.
pub const KEY_END: char = '\u{1F}';
pub const SYNTAX: &str = "ERR syntax error";

pub type Arguments<'a> = &'a [Cow<'a, [u8]>];

pub fn is(word: &[u8], name: &str) -> bool {
    word.eq_ignore_ascii_case(name.as_bytes())
}

pub fn member(word: &[u8]) -> Result<Id, String> {
    Id::from_utf8(word).map_err(|_| "ERR keys and members must be UTF-8".to_owned())
}

pub fn key(word: &[u8]) -> Result<Id, String> {
    let mut key = member(word)?;
    if key.contains(KEY_END) || key.len() >= MAX_ID_BYTES {
        return Err(format!(
            "ERR a key must have fewer than {MAX_ID_BYTES} bytes, and not the byte 0x1F"
        ));
    }
    key.push(KEY_END);
    Ok(key)
}

pub fn number(word: &[u8]) -> Option<f64> {
    std::str::from_utf8(word).ok()?.parse().ok().filter(|number: &f64| !number.is_nan())
}

pub fn position(lon: &[u8], lat: &[u8]) -> Result<Point, String> {
    let (lon, lat) = number(lon).zip(number(lat)).ok_or("ERR value is not a valid float")?;
    let at = Point::checked(Space::Sphere, lon, lat).ok().filter(|_| lon <= 180.0);
    at.ok_or_else(|| format!("ERR invalid longitude,latitude pair {lon:.6},{lat:.6}"))
}
