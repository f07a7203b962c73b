//! Finding the objects of a JSON text without parsing them, so that a file of any size streams.

use std::ops::Range;

use crate::read::limits::MAX_DEPTH;

/// RFC 8142 puts this before each GeoJSON text of a sequence.
pub(crate) const RECORD_SEPARATOR: u8 = 0x1E;

/// An offset in the text, and what is wrong there.
pub(super) type Fault = (usize, String);

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Within {
    #[default]
    Nothing,
    Array,
    Features,
    /// The members of a feature collection that follow its features.
    Trailer,
}

#[derive(Default)]
pub(crate) struct JsonFramer {
    within: Within,
}

enum Scanned {
    /// The object ends before this offset.
    Closed(usize),
    /// It is a feature collection, whose features start here.
    Features(usize),
    Incomplete,
}

impl JsonFramer {
    /// Lists the whole objects at the start of `text`, and returns how much of it is dealt with.
    pub fn frame(
        &mut self,
        text: &[u8],
        ended: bool,
        objects: &mut Vec<Range<usize>>,
    ) -> Result<usize, Fault> {
        let mut at = 0;
        let stop = loop {
            let scanned = match (self.within, text.get(at)) {
                (Within::Trailer, _) => scan(text, at, 1, false),
                (_, None) => break None,
                (_, Some(b'{')) => scan(text, at, 0, self.within == Within::Nothing),
                (within, Some(&byte)) => {
                    self.within = match (within, byte) {
                        (_, b' ' | b'\t' | b'\r' | b'\n' | b',' | RECORD_SEPARATOR) => within,
                        (Within::Nothing, b'[') => Within::Array,
                        (Within::Array, b']') => Within::Nothing,
                        (Within::Features, b']') => Within::Trailer,
                        _ => {
                            break Some((
                                at,
                                format!("expected a JSON object, not {:?}", char::from(byte)),
                            ));
                        }
                    };
                    at += 1;
                    continue;
                }
            };
            match scanned {
                Ok(Scanned::Closed(end)) if self.within == Within::Trailer => {
                    (self.within, at) = (Within::Nothing, end)
                }
                Ok(Scanned::Closed(end)) => objects.push(std::mem::replace(&mut at, end)..end),
                Ok(Scanned::Features(start)) => (self.within, at) = (Within::Features, start),
                Ok(Scanned::Incomplete) => break None,
                Err(fault) => break Some(fault),
            }
        };
        let unfinished = ended && (at < text.len() || self.within != Within::Nothing);
        match stop.or_else(|| unfinished.then(|| (at, "the JSON is cut short".to_owned()))) {
            // What came before a fault is handed over first.
            Some(fault) if at == 0 => Err(fault),
            _ => Ok(at),
        }
    }

    /// Whether the text so far has opened an array of objects.
    pub fn is_inside(&self) -> bool {
        self.within != Within::Nothing
    }
}

pub(super) fn too_deep() -> String {
    format!("the JSON nests deeper than the limit of {MAX_DEPTH}")
}

/// Refuses a text that nests too deeply.
pub(super) fn check_depth(text: &[u8]) -> Result<(), String> {
    if memchr::memchr2_iter(b'[', b'{', text).count() <= MAX_DEPTH {
        return Ok(());
    }
    scan(text, 0, 0, false).map(drop).map_err(|fault| fault.1)
}

/// The offset after the closing quote of the string whose content starts `at`.
#[inline]
pub(super) fn string_end(text: &[u8], mut at: usize) -> Option<usize> {
    loop {
        at += memchr::memchr2(b'"', b'\\', text.get(at..)?)? + 1;
        if text[at - 1] == b'"' {
            return Some(at);
        }
        at += 1;
    }
}

/// The offset after the object or array that opens `at`.
pub(super) fn container_end(text: &[u8], at: usize) -> Result<Option<usize>, Fault> {
    Ok(if let Scanned::Closed(end) = scan(text, at, 0, false)? { Some(end) } else { None })
}

fn scan(
    text: &[u8],
    start: usize,
    mut depth: usize,
    may_be_collection: bool,
) -> Result<Scanned, Fault> {
    let (mut at, mut last_string) = (start, 0..0);
    while let Some(&byte) = text.get(at) {
        at += 1;
        match byte {
            b'"' => {
                let Some(end) = string_end(text, at) else { return Ok(Scanned::Incomplete) };
                last_string = std::mem::replace(&mut at, end)..end - 1;
            }
            b'{' | b'[' => {
                if may_be_collection
                    && depth == 1
                    && byte == b'['
                    && text[last_string.clone()] == *b"features"
                {
                    let is_declared = || {
                        memchr::memmem::find(&text[start..at], b"\"FeatureCollection\"").is_some()
                    };
                    match text[at..].trim_ascii_start().first() {
                        None => return Ok(Scanned::Incomplete),
                        Some(&next) if next == b'{' || is_declared() => {
                            return Ok(Scanned::Features(at));
                        }
                        Some(_) => {}
                    }
                }
                depth += 1;
                if depth > MAX_DEPTH {
                    return Err((at, too_deep()));
                }
            }
            b'}' | b']' if depth <= 1 => return Ok(Scanned::Closed(at)),
            b'}' | b']' => depth -= 1,
            _ => {}
        }
    }
    Ok(Scanned::Incomplete)
}
