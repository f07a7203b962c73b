//! Cutting a stream into chunks of whole records, which can then be parsed in parallel.

use std::io::{ErrorKind, Read};

use super::chunk::Chunk;
use super::delimited::{count_lines, whole_records};
use super::format::Syntax;
use super::framer::JsonFramer;
use crate::read::bytes::ByteStream;
use crate::read::error::{ReadError, too_long};
use crate::read::limits::MAX_RECORD_BYTES;

/// Small enough to stay in cache between being read and being parsed.
const CHUNK_BYTES: usize = 512 << 10;

/// Reads a stream. On a live one, a chunk is whatever has arrived.
pub(crate) struct Chunker {
    stream: ByteStream,
    is_live: bool,
    pub buffer: Vec<u8>,
    pub ended: bool,
    syntax: Syntax,
    framer: JsonFramer,
    line: u64,
    /// The last chunk ended in `\r`, so a `\n` that follows is not another line.
    after_return: bool,
}

impl Chunker {
    pub fn new(stream: ByteStream, is_live: bool) -> Self {
        let (buffer, syntax, framer) = (Vec::new(), Syntax::JsonLines, JsonFramer::default());
        Self { stream, is_live, buffer, ended: false, syntax, framer, line: 1, after_return: false }
    }

    /// Reads at least one more byte, unless the stream has ended.
    pub fn fill(&mut self) -> Result<(), ReadError> {
        let held = self.buffer.len();
        if self.is_live {
            self.buffer.resize(held + (64 << 10), 0);
            let length = loop {
                match self.stream.read(&mut self.buffer[held..]) {
                    Err(cause) if cause.kind() == ErrorKind::Interrupted => {}
                    other => break other,
                }
            };
            self.buffer.truncate(held + length.as_ref().map_or(0, |length| *length));
            self.ended = length? == 0;
        } else {
            self.buffer.reserve(CHUNK_BYTES);
            let length =
                self.stream.by_ref().take(CHUNK_BYTES as u64).read_to_end(&mut self.buffer)?;
            self.ended = length < CHUNK_BYTES;
        }
        Ok(())
    }

    /// Starts on the records, which come after `skipped` bytes.
    pub fn begin(mut self, syntax: Syntax, skipped: usize) -> Result<Self, ReadError> {
        while self.buffer.len() < skipped && !self.ended {
            self.fill()?;
        }
        self.syntax = syntax;
        self.split_off(skipped.min(self.buffer.len()));
        Ok(self)
    }

    fn split_off(&mut self, length: usize) -> Chunk {
        let rest = self.buffer.split_off(length);
        let (text, mut line) = (std::mem::replace(&mut self.buffer, rest), self.line);
        if !text.is_empty() {
            line -= u64::from(self.after_return && text[0] == b'\n');
            (self.line, self.after_return) = (line + count_lines(&text), text.ends_with(b"\r"));
        }
        Chunk { text, line, objects: None }
    }

    fn next_chunk(&mut self) -> Result<Option<Chunk>, ReadError> {
        loop {
            let mut objects = None;
            let whole = match self.syntax {
                Syntax::Json => {
                    let framed =
                        self.framer.frame(&self.buffer, self.ended, objects.insert(Vec::new()));
                    let line = |at: usize| self.line + count_lines(&self.buffer[..at]);
                    framed.map_err(|(at, fault)| ReadError::at_line(line(at), fault))?
                }
                _ if self.ended => self.buffer.len(),
                Syntax::JsonLines => {
                    memchr::memrchr2(b'\n', b'\r', &self.buffer).map_or(0, |end| end + 1)
                }
                Syntax::Delimited(delimiter) => whole_records(&self.buffer, delimiter),
            };
            if whole > 0 {
                return Ok(Some(Chunk { objects, ..self.split_off(whole) }));
            }
            if self.ended {
                return Ok(None);
            }
            if self.buffer.len() > MAX_RECORD_BYTES {
                let hint =
                    if count_lines(&self.buffer) > 0 { "; a quote may be left open" } else { "" };
                return Err(ReadError::at_line(self.line, format_args!("{}{hint}", too_long())));
            }
            self.fill()?;
        }
    }
}

impl Iterator for Chunker {
    type Item = Result<Chunk, ReadError>;

    fn next(&mut self) -> Option<Self::Item> {
        let next = self.next_chunk();
        if next.is_err() {
            (self.ended, self.syntax, self.buffer) = (true, Syntax::JsonLines, Vec::new());
        }
        next.transpose()
    }
}
