//! Finding the records of an array inside JSON documents, so that documents of any size stream.
//!
//! A *path* is the keys that lead to the array, joined by dots. Arrays on the way add nothing to it.
//! The *envelope* of a record is the plain values around its array, such as a feed's time.

use std::ops::Range;
use std::sync::Arc;

use super::framer::{Fault, RECORD_SEPARATOR, container_end, string_end, too_deep};
use crate::read::limits::{MAX_DEPTH, MAX_RECORD_BYTES};

/// Records wait for the end of their document, as its time may come last, but only this many bytes.
const MOST_HELD_BYTES: usize = MAX_RECORD_BYTES / 2;
const MOST_ENVELOPE_VALUES: usize = 64;
const LONGEST_ENVELOPE_VALUE: usize = 512;
const MOST_PATHS: usize = 64;

/// Keys that start with a slash, and their values in JSON.
pub(crate) type JsonEnvelope = Arc<Vec<(String, String)>>;

/// An array or an object that is open.
struct Level {
    is_array: bool,
    /// The lengths of the path and of the envelope when it opened.
    path: usize,
    envelope: usize,
}

#[derive(Default)]
pub(crate) struct NestedFramer {
    /// None while it only lists [`paths`](Self::paths).
    wanted: Option<Vec<u8>>,
    /// How much of the text has been scanned.
    at: usize,
    levels: Vec<Level>,
    path: Vec<u8>,
    awaits_value: bool,
    envelope: JsonEnvelope,
    held: Vec<Range<usize>>,
    /// While the wanted array's document or parent record is open: how many levels are outside it.
    owner: Option<usize>,
    /// What the owner's first records were sent with, if they could not wait for its end.
    early_envelope: Option<JsonEnvelope>,
    /// The path of each array that has been seen, and whether it holds objects or arrays.
    pub paths: Vec<(String, bool)>,
    has_found: bool,
}

impl NestedFramer {
    pub fn new(wanted: Option<&str>) -> Self {
        Self { wanted: wanted.map(Vec::from), ..Self::default() }
    }

    /// Lists the next records of `text` in `records`, and in `envelopes` each envelope with the
    /// number of its first record. Returns how much of the text is dealt with: the next call must
    /// start after that.
    pub fn frame(
        &mut self,
        text: &[u8],
        ended: bool,
        records: &mut Vec<Range<usize>>,
        envelopes: &mut Vec<(usize, JsonEnvelope)>,
    ) -> Result<usize, Fault> {
        let mut send = |held: &mut Vec<Range<usize>>, envelope: &JsonEnvelope| {
            envelopes.extend((!held.is_empty()).then(|| (records.len(), Arc::clone(envelope))));
            records.append(held);
        };
        let fault = loop {
            match self.step(text, &mut send) {
                Ok(Some(next)) => self.at = next,
                Ok(None) if ended && (self.at < text.len() || !self.levels.is_empty()) => {
                    break Some((self.at, "the JSON is cut short".to_owned()));
                }
                Ok(None) => break None,
                Err(fault) => break Some(fault),
            }
        };
        if self.held.first().is_some_and(|first| text.len() - first.start > MOST_HELD_BYTES) {
            self.early_envelope.get_or_insert_with(|| Arc::clone(&self.envelope));
        }
        self.early_envelope.iter().for_each(|envelope| send(&mut self.held, envelope));
        let done = self.held.first().map_or(self.at, |first| first.start);
        if done == 0 {
            let missing = self.wanted.as_ref().filter(|_| ended && !self.has_found);
            let missing = missing.map(|path| {
                (0, format!("--records: there is no array at {:?}", String::from_utf8_lossy(path)))
            });
            // What came before a fault has been handed over.
            return fault.or(missing).map_or(Ok(0), Err);
        }
        self.at -= done;
        self.held.iter_mut().for_each(|span| *span = span.start - done..span.end - done);
        Ok(done)
    }

    /// Takes one token or record, and returns where the next starts. None if more text is needed.
    fn step(
        &mut self,
        text: &[u8],
        send: &mut impl FnMut(&mut Vec<Range<usize>>, &JsonEnvelope),
    ) -> Result<Option<usize>, Fault> {
        let (at, Some(&byte)) = (self.at, text.get(self.at)) else { return Ok(None) };
        let (is_in_array, is_in_object) =
            self.levels.last().map_or((false, false), |level| (level.is_array, !level.is_array));
        let unexpected = || Err((at, format!("bad JSON: unexpected {:?}", char::from(byte))));
        let is_record = is_in_array && self.wanted.as_ref() == Some(&self.path);
        let end = match byte {
            b' ' | b'\t' | b'\r' | b'\n' | RECORD_SEPARATOR => return Ok(Some(at + 1)),
            b',' if !self.awaits_value => return Ok(Some(at + 1)),
            b':' if self.awaits_value => return Ok(Some(at + 1)),
            b']' | b'}'
                if (byte == b']' && is_in_array || byte == b'}' && is_in_object)
                    && !self.awaits_value =>
            {
                self.close(send);
                return Ok(Some(at + 1));
            }
            b'"' => string_end(text, at + 1),
            _ if is_in_object && !self.awaits_value => return unexpected(),
            b'{' | b'[' if is_record => container_end(text, at)?,
            // An array that leads elsewhere is passed over in one step, if all of it is at hand.
            b'[' if self.awaits_value
                && self.wanted.as_ref().is_some_and(|wanted| !wanted.starts_with(&self.path)) =>
            {
                let Some(end) = container_end(text, at)? else {
                    return self.open(true, false).map(|()| Some(at + 1));
                };
                self.awaits_value = false;
                return Ok(Some(end));
            }
            b'{' | b'[' => return self.open(byte == b'[', is_in_array).map(|()| Some(at + 1)),
            b'-' | b'0'..=b'9' | b't' | b'f' | b'n' | b'N' | b'I' => {
                let is_end = |byte: &u8| !byte.is_ascii_alphanumeric() && !b"+-.".contains(byte);
                text[at..].iter().position(is_end).map(|length| at + length)
            }
            _ => return unexpected(),
        };
        let Some(end) = end else { return Ok(None) };
        let token = &text[at..end];
        match self.levels.last() {
            None => return unexpected(),
            Some(_) if is_record => self.held.extend((token != b"null").then_some(at..end)),
            Some(_) if is_in_array => {}
            Some(_) if std::mem::take(&mut self.awaits_value) => self.add_to_envelope(token),
            Some(level) => {
                self.path.truncate(level.path);
                self.path.extend((level.path > 0).then_some(b'.'));
                self.path.extend(token[1..token.len() - 1].iter().take(LONGEST_ENVELOPE_VALUE));
                self.awaits_value = true;
            }
        }
        Ok(Some(end))
    }

    fn add_to_envelope(&mut self, value: &[u8]) {
        if self.wanted.is_some()
            && self.envelope.len() < MOST_ENVELOPE_VALUES
            && value.len() <= LONGEST_ENVELOPE_VALUE
        {
            let key = format!("/{}", String::from_utf8_lossy(&self.path));
            Arc::make_mut(&mut self.envelope).push((key, String::from_utf8_lossy(value).into()));
        }
    }

    fn open(&mut self, is_array: bool, is_element: bool) -> Result<(), Fault> {
        if self.levels.len() == MAX_DEPTH {
            return Err((self.at, too_deep()));
        }
        if self.wanted.is_none() && (is_array || is_element) && !self.path.is_empty() {
            let (path, has_room) =
                (String::from_utf8_lossy(&self.path), self.paths.len() < MOST_PATHS);
            match self.paths.iter_mut().find(|known| known.0 == path) {
                Some(known) => known.1 |= is_element,
                None => self.paths.extend(has_room.then(|| (path.into_owned(), is_element))),
            }
        }
        if is_array && self.wanted.as_ref() == Some(&self.path) {
            let last_array = self.levels.iter().rposition(|level| level.is_array);
            self.owner.get_or_insert(last_array.map_or(0, |array| array + 1));
            self.has_found = true;
        }
        self.levels.push(Level { is_array, path: self.path.len(), envelope: self.envelope.len() });
        self.awaits_value = false;
        Ok(())
    }

    fn close(&mut self, send: &mut impl FnMut(&mut Vec<Range<usize>>, &JsonEnvelope)) {
        let Some(closed) = self.levels.pop() else { return };
        self.path.truncate(closed.path);
        if self.owner.take_if(|owner| *owner == self.levels.len()).is_some() {
            send(&mut self.held, self.early_envelope.take().as_ref().unwrap_or(&self.envelope));
        }
        // The values of one element say nothing about the next.
        if self.levels.last().is_none_or(|level| level.is_array)
            && self.envelope.len() > closed.envelope
        {
            Arc::make_mut(&mut self.envelope).truncate(closed.envelope);
        }
    }
}
