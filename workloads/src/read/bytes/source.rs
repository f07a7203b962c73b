//! Where a file's bytes come from.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;

use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::archive;
use super::compression::{ByteStream, decompressed, peek};
use super::file::FileReader;
use crate::read::error::ReadError;
use crate::read::limits::MAX_PARQUET_EXPANSION;
use crate::read::status::ReadStatus;

const ZIP: [&[u8]; 2] = [b"PK\x03\x04", b"PK\x05\x06"];
const PARQUET: &[u8] = b"PAR1";

enum Origin {
    /// Standard input, which can be read only once.
    Live(ByteStream),
    File(FileReader),
    /// An archive, and the number of a file in it.
    Member(FileReader, usize),
    /// Records that are in memory, and so have no bytes.
    Memory,
}

pub(crate) struct Source {
    origin: Origin,
    pub status: Arc<ReadStatus>,
    /// What the last reading went through, such as `gzip` and `UTF-16`, from the outside in.
    pub layers: Vec<&'static str>,
    /// Whether the text is marked as Unicode.
    pub is_unicode: bool,
}

impl Source {
    /// The file, or each file of a zip archive. `feed.zip/stops.txt` is one of those.
    pub fn open(path: &Path) -> Result<Vec<Self>, ReadError> {
        let (mut name, mut wanted) = (path.display().to_string(), None);
        let file = if path == Path::new("-") {
            name = "standard input".to_owned();
            let (start, stream) = peek(Box::new(io::stdin()))?;
            // Both formats keep their index at their end.
            if start != PARQUET && !ZIP.contains(&&start[..]) {
                return Ok(vec![Self::new(name, Origin::Live(stream))]);
            }
            FileReader::copy_of(stream)?
        } else {
            let archive = path.ancestors().skip(1).find(|folder| folder.is_file());
            wanted = archive.and_then(|archive| path.strip_prefix(archive).ok()?.to_str());
            let file = File::open(archive.unwrap_or(path))?;
            match file.metadata()? {
                about if about.is_dir() => {
                    return Err(ReadError::new("this is a folder, not a file"));
                }
                about if about.is_file() => FileReader::new(file)?,
                // A pipe is a file to its user, and a file is read more than once.
                _ => FileReader::copy_of(file)?,
            }
        };
        if !ZIP.contains(&&peek(Box::new(file.clone()))?.0[..]) {
            return match wanted {
                Some(_) => Err(io::Error::from(io::ErrorKind::NotADirectory).into()),
                None => Ok(vec![Self::new(name, Origin::File(file))]),
            };
        }
        let source = |(number, member): (usize, String)| {
            let whole =
                wanted.map_or(format!("{name}/{}", member.escape_debug()), |_| name.clone());
            Self::new(whole, Origin::Member(file.clone(), number))
        };
        Ok(archive::members(&file, wanted)?.into_iter().map(source).collect())
    }

    pub fn without_bytes(name: String) -> Self {
        Self { is_unicode: true, ..Self::new(name, Origin::Memory) }
    }

    fn new(name: String, mut origin: Origin) -> Self {
        let file = match &mut origin {
            Origin::Live(_) | Origin::Memory => None,
            Origin::File(file) | Origin::Member(file, _) => Some(file),
        };
        let status = Arc::new(ReadStatus::new(name, file.as_ref().map(|file| file.size)));
        file.into_iter().for_each(|file| file.status = Some(Arc::clone(&status)));
        Self { origin, status, layers: Vec::new(), is_unicode: false }
    }

    pub fn is_live(&self) -> bool {
        matches!(self.origin, Origin::Live(_))
    }

    /// The bytes from their start, unpacked, and in UTF-8 if they were in UTF-16.
    pub fn stream(&mut self) -> Result<ByteStream, ReadError> {
        let (raw, archive): (ByteStream, _) = match &mut self.origin {
            Origin::Live(stream) => (std::mem::replace(stream, Box::new(io::empty())), None),
            Origin::Memory => (Box::new(io::empty()), None),
            Origin::File(file) => (Box::new(file.clone()), None),
            Origin::Member(file, number) => (archive::member(file.clone(), *number), Some("zip")),
        };
        let (stream, compression) = decompressed(raw)?;
        let (start, mut stream) = peek(stream)?;
        let (utf16, mark) = match start[..] {
            [0xFF, 0xFE, 0, 0] | [0, 0, 0xFE, 0xFF] => {
                return Err(ReadError::new("this file is UTF-32; save it as UTF-8"));
            }
            [0xEF, 0xBB, 0xBF, ..] => (None, 3),
            [0xFF, 0xFE, ..] => (Some(UTF_16LE), 2),
            [0xFE, 0xFF, ..] => (Some(UTF_16BE), 2),
            [1..=255, 0, 1..=255, 0] => (Some(UTF_16LE), 0),
            [0, 1..=255, 0, 1..=255] => (Some(UTF_16BE), 0),
            _ => (None, 0),
        };
        stream.read_exact(&mut [0; 3][..mark])?;
        self.layers =
            archive.into_iter().chain(compression).chain(utf16.map(|_| "UTF-16")).collect();
        self.is_unicode = utf16.is_some() || mark > 0;
        Ok(match utf16 {
            Some(_) => Box::new(DecodeReaderBytesBuilder::new().encoding(utf16).build(stream)),
            None => stream,
        })
    }

    /// The bytes of `stream`, which is from [`stream`](Self::stream), in a file that can be read in
    /// any order.
    pub fn seekable(&mut self, stream: ByteStream) -> Result<FileReader, ReadError> {
        let most = match &self.origin {
            Origin::File(file) if self.layers.is_empty() => return Ok(file.clone()),
            Origin::File(file) | Origin::Member(file, _) => {
                file.size.saturating_mul(MAX_PARQUET_EXPANSION)
            }
            Origin::Live(_) | Origin::Memory => 0,
        };
        let copy = FileReader::copy_of(stream.take(most))?;
        if copy.size == most {
            return Err(ReadError::new(format_args!(
                "Parquet is unpacked only from a file, and to at most {MAX_PARQUET_EXPANSION} times its size; unpack it first"
            )));
        }
        Ok(copy)
    }
}
