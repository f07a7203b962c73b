//! A file of any format, as chunks of records that can be read again and again.

use std::path::Path;
use std::sync::Arc;

use super::foreign::{check_not_nmea, check_not_xml, check_signature, xml_root};
use super::parquet::ParquetFile;
use super::table::MemoryTable;
use super::{delimited, gpx, gtfs_realtime, json};
use crate::parallel::map_ahead;
use crate::read::bytes::Source;
use crate::read::columns::Role;
use crate::read::error::{ReadError, too_long};
use crate::read::limits::{MAX_COLUMNS, MAX_MEMBERS_TRIED, MAX_RECORD_BYTES};
use crate::read::options::ReadOptions;
use crate::read::roles::finds_position;
use crate::read::syntax::{Chunk, Chunker, Chunks, FileStart, collect_keys};

enum Decoder {
    Text,
    Gpx,
    GtfsRealtime,
    Parquet(ParquetFile),
    Table(Arc<MemoryTable>),
}

pub(crate) struct RecordFile {
    pub source: Source,
    pub start: FileStart,
    decoder: Decoder,
    /// The reading that found the format, which a live stream must go on with.
    unread: Option<Chunks>,
}

impl RecordFile {
    /// Of a zip archive with several files, opens the one that has positions.
    pub fn open(path: &Path, options: &ReadOptions) -> Result<Self, ReadError> {
        let blame = |error: ReadError| match path.to_str() {
            Some("-") => error.of("standard input"),
            _ => error.of(&path.display().to_string()),
        };
        let mut sources = Source::open(path).map_err(blame)?;
        let names = Vec::from_iter(sources.iter().map(|source| source.status.file().to_owned()));
        if let [name] = &names[..] {
            return Self::look_at(sources.remove(0), options).map_err(|error| error.of(name));
        }
        // What is left unread must be a note or a table of something else, and not damaged data.
        let (mut placed, mut doubtful) = (Vec::new(), Vec::new());
        for (source, name) in sources.into_iter().zip(&names).take(MAX_MEMBERS_TRIED) {
            match Self::look_at(source, options) {
                Ok(file) if finds_position(&file.start, options) => placed.push((file, name)),
                Err(_) if has_data_extension(name) => doubtful.push(name),
                _ => {}
            }
        }
        let choices = placed.iter().map(|placed| placed.1).chain(doubtful);
        let mut choices = Vec::from_iter(choices.map(String::as_str));
        if choices.len() == 1 && names.len() <= MAX_MEMBERS_TRIED && !placed.is_empty() {
            return Ok(placed.remove(0).0);
        }
        if choices.is_empty() {
            choices.extend(names.iter().map(String::as_str));
        }
        Err(blame(ReadError::new(format_args!(
            "the zip archive has {} files; name the one to read in its place: {}{}",
            names.len(),
            choices[..choices.len().min(10)].join(" or "),
            if choices.len() > 10 { ", or another" } else { "" }
        ))))
    }

    pub fn of_table(table: Arc<MemoryTable>) -> Result<Self, ReadError> {
        let (source, start) = (Source::without_bytes(table.name.clone()), table.start()?);
        let file = Self { source, start, decoder: Decoder::Table(table), unread: None };
        file.check_width("columns").map(|()| file)
    }

    fn look_at(mut source: Source, options: &ReadOptions) -> Result<Self, ReadError> {
        let is_live = source.is_live();
        let mut chunker = Chunker::new(source.stream()?, is_live);
        // On a live stream, this reads no further than the first record.
        let (start, decoder, unread) = loop {
            chunker.fill()?;
            let (text, ended) = (&chunker.buffer[..], chunker.ended);
            let is_last_try = ended || text.len() > MAX_RECORD_BYTES;
            let found = match text.trim_ascii_start() {
                [] if is_last_try => return Err(ReadError::new("the file is empty")),
                [] => None,
                _ if text.starts_with(b"PAR1")
                    && !text.get(4).is_some_and(u8::is_ascii_graphic) =>
                {
                    let file = ParquetFile::open(source.seekable(chunker.into_stream())?)?;
                    break (file.start()?, Decoder::Parquet(file), None);
                }
                _ if gtfs_realtime::is_feed(text) => {
                    let chunks = gtfs_realtime::chunks(chunker.into_stream(), is_live);
                    let (start, chunks) = peek_start(chunks, gtfs_realtime::start)?;
                    break (start, Decoder::GtfsRealtime, Some(chunks));
                }
                _ if xml_root(text) == Some(b"gpx") => {
                    let (start, chunks) = peek_start(gpx::chunks(chunker, &source), gpx::start)?;
                    break (start, Decoder::Gpx, Some(chunks));
                }
                content if json::is_json(content) => {
                    json::start(text, ended, is_last_try, options)?
                }
                _ => table_start(text, ended, is_last_try, options)?,
            };
            match found {
                Some(start) => {
                    let chunks = chunker.begin(&start)?;
                    break (start, Decoder::Text, Some(chunks));
                }
                None if is_last_try => return Err(ReadError::new(too_long())),
                None => {}
            }
        };
        let mut file = Self { source, start, decoder, unread };
        file.check_width("columns")?;
        if file.start.syntax.is_json() && !is_live {
            // A key such as `op` may first turn up on the last line.
            for keys in
                map_ahead(file.chunks(&[])?, |chunk| chunk.map(|chunk| collect_keys(&chunk)))
            {
                keys?.names.iter().for_each(|name| _ = file.start.keys.add(name));
                file.check_width("different keys")?;
            }
            json::declare_roles(&mut file.start);
        }
        Ok(file)
    }

    fn check_width(&self, noun: &str) -> Result<(), ReadError> {
        match self.start.keys.names.len() {
            ..=MAX_COLUMNS => Ok(()),
            _ => Err(ReadError::new(format_args!("there are more than {MAX_COLUMNS} {noun}"))),
        }
    }

    /// The records from the first. Columns that are not `needed`, for some role, may be left empty.
    pub fn chunks(&mut self, needed: &[(Role, usize)]) -> Result<Chunks, ReadError> {
        if let Some(chunks) = self.unread.take() {
            return Ok(chunks);
        }
        Ok(match &self.decoder {
            Decoder::Text => Chunker::new(self.source.stream()?, false).begin(&self.start)?,
            Decoder::Gpx => gpx::chunks(Chunker::new(self.source.stream()?, false), &self.source),
            Decoder::GtfsRealtime => gtfs_realtime::chunks(self.source.stream()?, false),
            Decoder::Parquet(file) => file.chunks(needed),
            Decoder::Table(table) => table.chunks(needed),
        })
    }
}

/// None if more text is needed.
fn table_start(
    text: &[u8],
    ended: bool,
    is_last_try: bool,
    options: &ReadOptions,
) -> Result<Option<FileStart>, ReadError> {
    check_signature(text)?;
    check_not_xml(text)?;
    match delimited::start(text, ended, is_last_try, options)? {
        Some(start) if !finds_position(&start, options) => {
            check_not_nmea(text)?;
            let mut lines = text.split(|&byte| byte == b'\n').take(5).map(<[u8]>::trim_ascii);
            if lines.any(|line| !line.is_empty() && json::is_json(line)) {
                return Err(ReadError::new(
                    "this file is JSON with other text above it; remove that",
                ));
            }
            delimited::check_is_table(start).map(Some)
        }
        found => Ok(found),
    }
}

fn has_data_extension(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    let ends = [".csv", ".tsv", "json", ".jsonl", ".gpx", ".pb", "parquet", ".gz", ".zst", ".zip"];
    ends.iter().any(|end| name.ends_with(end))
}

/// What the first chunk shows, and all the chunks.
fn peek_start(
    mut chunks: Chunks,
    start: fn(&Chunk) -> FileStart,
) -> Result<(FileStart, Chunks), ReadError> {
    let first = chunks.next().transpose()?.unwrap_or_default();
    Ok((start(&first), Box::new([Ok(first)].into_iter().chain(chunks))))
}
