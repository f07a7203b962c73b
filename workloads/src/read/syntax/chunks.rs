//! Cutting a stream into chunks of whole records, which can then be parsed in parallel.

use std::io::{Cursor, ErrorKind, Read};

use super::chunk::{Chunk, Chunks, chunks_of};
use super::delimited::{count_lines, whole_records};
use super::format::Syntax;
use super::framer::JsonFramer;
use super::nested::NestedFramer;
use super::start::FileStart;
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
    /// In its place, if the records are inside documents.
    nested: Option<NestedFramer>,
    line: u64,
    /// The last chunk ended in `\r`, so a `\n` that follows is not another line.
    after_return: bool,
}

impl Chunker {
    pub fn new(stream: ByteStream, is_live: bool) -> Self {
        let (buffer, syntax, framer) = (Vec::new(), Syntax::JsonLines, JsonFramer::default());
        Self {
            stream,
            is_live,
            buffer,
            ended: false,
            syntax,
            framer,
            nested: None,
            line: 1,
            after_return: false,
        }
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

    /// All the bytes, for a decoder to read.
    pub fn into_stream(self) -> ByteStream {
        Box::new(Cursor::new(self.buffer).chain(self.stream))
    }

    /// The records, which come after the bytes that `start` skips.
    pub fn begin(mut self, start: &FileStart) -> Result<Chunks, ReadError> {
        while self.buffer.len() < start.skipped && !self.ended {
            self.fill()?;
        }
        self.syntax = start.syntax;
        self.nested = start.records_path.as_deref().map(|path| NestedFramer::new(Some(path)));
        self.split_off(start.skipped.min(self.buffer.len()));
        Ok(chunks_of(move || self.next_chunk()))
    }

    fn split_off(&mut self, length: usize) -> Chunk {
        let rest = self.buffer.split_off(length);
        let (text, mut line) = (std::mem::replace(&mut self.buffer, rest), self.line);
        if !text.is_empty() {
            line -= u64::from(self.after_return && text[0] == b'\n');
            (self.line, self.after_return) = (line + count_lines(&text), text.ends_with(b"\r"));
        }
        Chunk { text, line, ..Chunk::default() }
    }

    fn next_chunk(&mut self) -> Result<Option<Chunk>, ReadError> {
        loop {
            let (mut objects, mut envelopes) = (None, Vec::new());
            let whole = match self.syntax {
                Syntax::Json => {
                    let objects = objects.insert(Vec::new());
                    let framed = match &mut self.nested {
                        Some(nested) => {
                            nested.frame(&self.buffer, self.ended, objects, &mut envelopes)
                        }
                        None => self.framer.frame(&self.buffer, self.ended, objects),
                    };
                    let line = |at: usize| self.line + count_lines(&self.buffer[..at]);
                    framed.map_err(|(at, fault)| ReadError::at_line(line(at), fault))?
                }
                _ if self.ended => self.buffer.len(),
                Syntax::JsonLines | Syntax::Decoded(_) => {
                    memchr::memrchr2(b'\n', b'\r', &self.buffer).map_or(0, |end| end + 1)
                }
                Syntax::Delimited(delimiter) => whole_records(&self.buffer, delimiter),
            };
            if whole > 0 {
                return Ok(Some(Chunk { objects, envelopes, ..self.split_off(whole) }));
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
