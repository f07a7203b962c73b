//! Fields as bytes, in batches, logs and stores.
//!
//! Each is the length of its name in one byte, the name, a tag, and then a number's eight bytes, or a
//! text's length in two bytes and the text. All are little-endian.

use std::fmt;

use super::value::FieldValue;
use crate::event_time::EventTime;

const NULL: u8 = 0;
const FALSE: u8 = 1;
const TRUE: u8 = 2;
const NUMBER: u8 = 3;
const TEXT: u8 = 4;
const NANOS_A_SECOND: i128 = 1_000_000_000;

/// The names under which a record holds what is not a field. None is UTF-8, so no field can have one.
pub mod reserved {
    /// The object's kind.
    pub const KIND: &[u8] = &[0xF6];
    /// Its position.
    pub const POSITION: [&[u8]; 2] = [&[0xF7], &[0xF8]];
    /// The greatest corner of a rectangle.
    pub const CORNER: [&[u8]; 2] = [&[0xF9], &[0xFA]];
    /// The time of its last update, in seconds and nanoseconds.
    pub const REPORTED: [&[u8]; 2] = [&[0xFB], &[0xFC]];
    /// The last time at which it is seen, likewise.
    pub const DEADLINE: [&[u8]; 2] = [&[0xFD], &[0xFE]];
}

/// What an update does to the fields that it does not name. It is the byte before the update's record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FieldMode {
    /// They keep their values.
    Merge,
    /// They go.
    Replace,
    /// They keep their values, and so does all else about the object.
    Patch,
    /// The row is a [`FenceCommand`](crate::FenceCommand), whose definition takes the place of a record.
    Fence,
}

impl FieldMode {
    /// The mode and the record of an update, which may have no bytes.
    #[inline]
    pub fn split(bytes: &[u8]) -> (Self, FieldRecord<'_>) {
        match bytes {
            [1, rest @ ..] => (Self::Replace, FieldRecord(rest)),
            [2, rest @ ..] => (Self::Patch, FieldRecord(rest)),
            [3, ..] => (Self::Fence, FieldRecord::default()),
            _ => (Self::Merge, FieldRecord(bytes.get(1..).unwrap_or_default())),
        }
    }
}

/// Appends a field that is within the limits to a record.
#[inline]
pub fn put_field(out: &mut Vec<u8>, name: &[u8], value: FieldValue<'_>) {
    out.push(name.len() as u8);
    out.extend_from_slice(name);
    match value {
        FieldValue::Null => out.push(NULL),
        FieldValue::Bool(flag) => out.push(if flag { TRUE } else { FALSE }),
        FieldValue::Number(number) => {
            out.push(NUMBER);
            out.extend_from_slice(&number.to_le_bytes());
        }
        FieldValue::Text(text) => {
            out.push(TEXT);
            out.extend_from_slice(&(text.len() as u16).to_le_bytes());
            out.extend_from_slice(text.as_bytes());
        }
    }
}

/// Appends a time, if it is given, as two numbers: one would lose its nanoseconds.
pub fn put_time(out: &mut Vec<u8>, [seconds, nanos]: [&[u8]; 2], time: EventTime) {
    if time.is_given() {
        let all = time.as_nanos();
        put_field(out, seconds, (all.div_euclid(NANOS_A_SECOND) as f64).into());
        put_field(out, nanos, (all.rem_euclid(NANOS_A_SECOND) as f64).into());
    }
}

/// The bytes of some fields. As an iterator, it gives each name and value.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct FieldRecord<'a>(pub &'a [u8]);

impl<'a> Iterator for FieldRecord<'a> {
    type Item = (&'a [u8], FieldValue<'a>);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        let (&length, rest) = self.0.split_first()?;
        let (name, rest) = rest.split_at_checked(length.into())?;
        let (value, rest) = match rest.split_first()? {
            (&NUMBER, rest) => {
                let (bytes, rest) = rest.split_first_chunk()?;
                (FieldValue::Number(f64::from_le_bytes(*bytes)), rest)
            }
            (&TEXT, rest) => {
                let (length, rest) = rest.split_first_chunk()?;
                let (text, rest) = rest.split_at_checked(u16::from_le_bytes(*length).into())?;
                (FieldValue::Text(str::from_utf8(text).ok()?), rest)
            }
            (&NULL, rest) => (FieldValue::Null, rest),
            (&tag @ (FALSE | TRUE), rest) => (FieldValue::Bool(tag == TRUE), rest),
            _ => return None,
        };
        self.0 = rest;
        Some((name, value))
    }
}

impl<'a> FieldRecord<'a> {
    /// Whether all its bytes are fields.
    pub fn is_well_formed(mut self) -> bool {
        self.by_ref().for_each(drop);
        self.0.is_empty()
    }

    /// The first value of this name.
    #[inline]
    pub fn get(mut self, name: &[u8]) -> FieldValue<'a> {
        self.find(|field| field.0 == name).map_or(FieldValue::Null, |field| field.1)
    }

    /// The fields, without what is [`reserved`].
    pub fn fields(self) -> impl Iterator<Item = (&'a str, FieldValue<'a>)> {
        self.filter_map(|(name, value)| Some((str::from_utf8(name).ok()?, value)))
    }

    /// The object's kind, if it has one.
    pub fn kind(self) -> Option<&'a str> {
        match self.get(reserved::KIND) {
            FieldValue::Text(kind) => Some(kind),
            _ => None,
        }
    }

    /// Two numbers, if it has both.
    pub fn pair(self, names: [&[u8]; 2]) -> Option<(f64, f64)> {
        match names.map(|name| self.get(name)) {
            [FieldValue::Number(first), FieldValue::Number(second)] => Some((first, second)),
            _ => None,
        }
    }

    /// The inverse of [`put_time`].
    pub fn time(self, names: [&[u8]; 2]) -> Option<EventTime> {
        let (seconds, nanos) = self.pair(names)?;
        Some(EventTime::from_nanos(seconds as i128 * NANOS_A_SECOND + nanos as i128))
    }

    /// Appends these fields as `newer` changes them, in the order of their names and without nulls.
    pub fn merge_into(self, newer: FieldRecord<'_>, out: &mut Vec<u8>) {
        let mut all = Vec::from_iter(self.chain(newer));
        all.sort_by_key(|field| field.0);
        for &(name, value) in all.chunk_by(|a, b| a.0 == b.0).filter_map(<[_]>::last) {
            if value != FieldValue::Null {
                put_field(out, name, value);
            }
        }
    }
}

impl fmt::Debug for FieldRecord<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.fields()).finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn record(fields: &[(&str, FieldValue<'_>)]) -> Vec<u8> {
        let mut out = Vec::new();
        fields.iter().for_each(|&(name, value)| put_field(&mut out, name.as_bytes(), value));
        out
    }

    #[test]
    fn a_merge_keeps_the_last_value_of_each_name() {
        let old = record(&[("type", "van".into()), ("speed", 1.0.into()), ("free", true.into())]);
        let new =
            record(&[("speed", 2.0.into()), ("free", FieldValue::Null), ("speed", "".into())]);
        let mut merged = Vec::new();
        FieldRecord(&old).merge_into(FieldRecord(&new), &mut merged);
        assert_eq!(merged, record(&[("speed", "".into()), ("type", "van".into())]));
    }

    #[test]
    fn a_record_that_is_cut_short_is_not_well_formed() {
        for value in [FieldValue::Null, true.into(), 1.5.into(), "Ærø".into()] {
            let bytes = record(&[("name", value)]);
            assert_eq!(FieldRecord(&bytes).get(b"name"), value);
            assert!((1..bytes.len()).all(|end| !FieldRecord(&bytes[..end]).is_well_formed()));
        }
    }

    #[test]
    fn a_time_keeps_its_nanoseconds() {
        for nanos in [0, -1, 1_780_000_000_123_456_789, i128::MAX, i128::MIN] {
            let (time, mut out) = (EventTime::from_nanos(nanos), Vec::new());
            put_time(&mut out, reserved::REPORTED, time);
            assert_eq!(FieldRecord(&out).time(reserved::REPORTED), Some(time));
        }
    }
}
