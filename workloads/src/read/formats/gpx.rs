//! The points of a GPX file. A track is one object, and each waypoint or route point is another.

use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use encoding_rs::Encoding;
use encoding_rs_io::DecodeReaderBytesBuilder;
use hashbrown::HashMap;
use nearflow_spatial::Space;
use quick_xml::escape::resolve_predefined_entity;
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use crate::read::bytes::{ByteStream, Source};
use crate::read::columns::Role;
use crate::read::error::{ReadError, too_long};
use crate::read::limits::{MAX_DEPTH, MAX_RECORD_BYTES};
use crate::read::syntax::{Chunk, Chunker, Chunks, ColumnNames, FileStart, Syntax, chunks_of};

const CHUNK_BYTES: usize = 256 << 10;

/// `element` is `trkpt`, `rtept` or `wpt`.
const COLUMNS: [&str; 7] = ["name", "time", "lon", "lat", "type", "fix", "element"];
const NAME: usize = 0;
const TYPE: usize = 4;
const ROLES: [Role; 4] = [Role::Id, Role::Time, Role::X, Role::Y];

pub(super) fn start(first: &Chunk) -> FileStart {
    let start = FileStart::new("GPX", Syntax::Decoded("line"), ColumnNames::of(COLUMNS), first);
    let declared = ROLES.into_iter().zip(COLUMNS.map(String::from)).collect();
    FileStart { declared, space: Some(Space::Sphere), ..start }
}

pub(super) fn chunks(mut chunker: Chunker, source: &Source) -> Chunks {
    let filled = if chunker.buffer.is_empty() { chunker.fill() } else { Ok(()) };
    let encoding = declared_encoding(&chunker.buffer).filter(|_| !source.is_unicode);
    let mut text = chunker.into_stream();
    if encoding.is_some_and(|encoding| encoding.output_encoding() != encoding_rs::UTF_8) {
        text = Box::new(DecodeReaderBytesBuilder::new().encoding(encoding).build(text));
    }
    let mut xml =
        Reader::from_reader(CountedInput { input: BufReader::new(text), line: 1, taken: 0 });
    xml.config_mut().expand_empty_elements = true;
    let stem = Path::new(source.status.file()).file_stem().unwrap_or_default().to_string_lossy();
    let mut points =
        GpxPoints { file: stem.trim_end_matches(".gpx").to_owned(), ..GpxPoints::default() };
    let (is_live, mut buffer) = (source.is_live(), Vec::new());
    chunks_of(move || {
        filled.clone()?;
        let mut chunk = Chunk::default();
        while chunk.text.len() < if is_live { 1 } else { CHUNK_BYTES } {
            buffer.clear();
            xml.get_mut().taken = 0;
            let line = xml.get_ref().line;
            let outcome = match xml.read_event_into(&mut buffer) {
                Ok(Event::Eof) if points.open.is_empty() => break,
                Ok(Event::Eof) => Err("the GPX is cut short".to_owned()),
                Ok(event) => points.take(event, line, &mut chunk),
                Err(quick_xml::Error::Io(cause)) => {
                    return Err(io::Error::new(cause.kind(), cause.to_string()).into());
                }
                Err(fault) => Err(format!("bad XML: {fault}")),
            };
            outcome.map_err(|fault| ReadError::at_line(line, format_args!("{fault:.300}")))?;
        }
        Ok((chunk.decoded.len > 0).then_some(chunk))
    })
}

fn declared_encoding(text: &[u8]) -> Option<&'static Encoding> {
    let Ok(Event::Decl(declaration)) = Reader::from_reader(text.trim_ascii_start()).read_event()
    else {
        return None;
    };
    Encoding::for_label(declaration.encoding()?.ok()?.as_bytes())
}

/// Counts lines, and keeps the parser from holding a tag or a text of any length.
struct CountedInput {
    input: BufReader<ByteStream>,
    line: u64,
    taken: usize,
}

impl Read for CountedInput {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.fill_buf()?.read(buffer)?;
        self.consume(length);
        Ok(length)
    }
}

impl BufRead for CountedInput {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.taken > MAX_RECORD_BYTES {
            return Err(io::Error::new(io::ErrorKind::InvalidData, too_long()));
        }
        self.input.fill_buf()
    }

    fn consume(&mut self, length: usize) {
        self.line += memchr::memchr_iter(b'\n', &self.input.buffer()[..length]).count() as u64;
        self.taken += length;
        self.input.consume(length);
    }
}

#[derive(Clone, Copy)]
enum Element {
    Root,
    Track,
    /// A track's segment, or a route.
    Points,
    Point,
    /// Its text goes to this column, of the point or of the track.
    PointValue(usize),
    TrackValue(usize),
    Other,
}

#[derive(Default)]
struct GpxPoints {
    file: String,
    open: Vec<Element>,
    point: [String; COLUMNS.len()],
    point_line: u64,
    track: [String; COLUMNS.len()],
    track_has_points: bool,
    /// How often each name has been given to something other than a track.
    names: HashMap<String, u64>,
}

impl GpxPoints {
    fn take(&mut self, event: Event<'_>, line: u64, chunk: &mut Chunk) -> Result<(), String> {
        match event {
            Event::Start(tag) if self.open.len() < MAX_DEPTH => {
                let element = self.begin(&tag, line)?;
                self.open.push(element);
            }
            Event::Start(_) => {
                return Err(format!("the XML nests deeper than the limit of {MAX_DEPTH}"));
            }
            Event::End(_) => {
                if let Some(Element::Point) = self.open.pop() {
                    self.name_point();
                    let cells = self.point.iter().map(|cell| cell.trim());
                    chunk.decoded.push(&mut chunk.text, self.point_line, cells);
                }
            }
            Event::Text(text) => self.add_text(&text)?,
            Event::CData(text) => self.add_text(&text)?,
            Event::GeneralRef(reference) => {
                let character = reference.resolve_char_ref().ok().flatten().map(String::from);
                match character.as_deref().or_else(|| resolve_predefined_entity(&reference)) {
                    Some(text) => self.add_text(text)?,
                    None if self.value().is_none() => {}
                    None => {
                        return Err(format!(
                            "the entity &{}; is not known",
                            reference.escape_debug()
                        ));
                    }
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn begin(&mut self, tag: &BytesStart<'_>, line: u64) -> Result<Element, String> {
        let name = tag.local_name().into_inner();
        let column = ["name", "time", "type", "fix"]
            .contains(&name)
            .then(|| COLUMNS.iter().position(|&known| known == name));
        Ok(match (self.open.last(), name, column.flatten()) {
            (None, "gpx", _) => Element::Root,
            (Some(Element::Root), "trk", _) => {
                (self.track, self.track_has_points) = Default::default();
                Element::Track
            }
            (Some(Element::Root), "rte", _) | (Some(Element::Track), "trkseg", _) => {
                Element::Points
            }
            (Some(Element::Root), "wpt", _)
            | (Some(Element::Points | Element::Track), "trkpt" | "rtept", _) => {
                self.point.iter_mut().for_each(String::clear);
                for column in [2, 3] {
                    let found = tag
                        .try_get_attribute(COLUMNS[column])
                        .map_err(|fault| format!("bad XML: {fault}"))?;
                    let found =
                        found.ok_or_else(|| format!("a {name} has no {}", COLUMNS[column]))?;
                    let value = found.normalized_value(XmlVersion::Implicit1_0);
                    self.point[column]
                        .push_str(&value.map_err(|fault| format!("bad XML: {fault}"))?);
                }
                self.point[COLUMNS.len() - 1].push_str(name);
                self.point_line = line;
                Element::Point
            }
            (Some(Element::Track), "name", _) if self.track_has_points => {
                return Err("a track's name must come before its points".to_owned());
            }
            (Some(Element::Track), _, Some(column)) => Element::TrackValue(column),
            (Some(Element::Point), _, Some(column)) => Element::PointValue(column),
            (None, ..) | (Some(Element::Root), "trkseg" | "trkpt" | "rtept", _) => {
                return Err(format!("a {name} has no place here in GPX"));
            }
            _ => Element::Other,
        })
    }

    fn value(&mut self) -> Option<&mut String> {
        match *self.open.last()? {
            Element::PointValue(column) => Some(&mut self.point[column]),
            Element::TrackValue(column) => Some(&mut self.track[column]),
            _ => None,
        }
    }

    fn add_text(&mut self, text: &str) -> Result<(), String> {
        let Some(value) = self.value() else { return Ok(()) };
        value.push_str(text);
        if value.len() > MAX_RECORD_BYTES { Err(too_long()) } else { Ok(()) }
    }

    fn name_point(&mut self) {
        if self.point[COLUMNS.len() - 1] != "trkpt" {
            self.point[NAME] = self.unique(self.point[NAME].trim().to_owned());
            return;
        }
        if self.track[NAME].trim().is_empty() {
            self.track[NAME] = self.unique(String::new());
        }
        self.track_has_points = true;
        // An id is at most a few hundred bytes, so more need not be copied to have it refused.
        for column in [NAME, TYPE] {
            let shared = self.track[column].trim();
            self.point[column].clear();
            self.point[column].push_str(&shared[..shared.floor_char_boundary(1024)]);
        }
    }

    /// Two waypoints called "Bridge" are two places, and tracks without names in several files are
    /// several objects.
    fn unique(&mut self, name: String) -> String {
        let name = if name.is_empty() { self.file.clone() } else { name };
        let count = self.names.entry_ref(&name).or_default();
        *count += 1;
        if *count == 1 { name } else { format!("{name} #{count}") }
    }
}
