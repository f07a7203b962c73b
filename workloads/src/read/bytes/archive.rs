//! The files in a zip archive.

use std::io::{self, BufReader, Cursor, Read};
use std::sync::mpsc::{Receiver, sync_channel};

use zip::ZipArchive;
use zip::result::ZipError;

use super::compression::{ByteStream, blame_data};
use super::file::FileReader;
use crate::read::error::ReadError;

const PIECE_BYTES: u64 = 256 << 10;

/// How the names inside end in formats that are zip archives only on the outside.
const DISGUISED: [(&str, &str); 5] = [
    ("xl/workbook.xml", "a spreadsheet; save it as CSV"),
    ("xl/workbook.bin", "a spreadsheet; save it as CSV"),
    ("META-INF/manifest.xml", "a spreadsheet or a document; save it as CSV"),
    (".shp", "a zipped shapefile; convert it to GeoJSON or CSV"),
    ("doc.kml", "KMZ; convert it to GeoJSON or CSV"),
];

fn open(file: &FileReader) -> io::Result<ZipArchive<BufReader<FileReader>>> {
    ZipArchive::new(BufReader::new(file.clone())).map_err(zip_error)
}

fn zip_error(error: ZipError) -> io::Error {
    let cause = match error {
        ZipError::Io(cause) => cause,
        other => io::Error::other(other),
    };
    blame_data(cause, "zip archive")
}

/// The number and name of the member that is `wanted`, or else of each that a user put there.
pub(super) fn members(
    file: &FileReader,
    wanted: Option<&str>,
) -> Result<Vec<(usize, String)>, ReadError> {
    let archive = open(file)?;
    let names = archive.file_names().map(|name| name.map(String::from).map_err(zip_error));
    let mut members: Vec<_> =
        names.collect::<io::Result<Vec<_>>>()?.into_iter().enumerate().collect();
    if let Some(wanted) = wanted {
        members.retain(|(_, name)| name == wanted);
        members.truncate(1);
    }
    let has = |end: &str| members.iter().any(|(_, name)| name.ends_with(end));
    if let Some((_, what)) = DISGUISED.iter().find(|(end, _)| has(end)) {
        return Err(ReadError::new(format_args!("this file is {what}")));
    }
    members.retain(|(_, name)| {
        let last = name.rsplit('/').next().unwrap_or_default();
        !(last.is_empty() || last.starts_with('.') || name.starts_with("__MACOSX/"))
    });
    match (members.is_empty(), wanted) {
        (false, _) => Ok(members),
        (true, None) => Err(ReadError::new("the zip archive is empty")),
        (true, Some(_)) => Err(ReadError::new("the zip archive has no such file")),
    }
}

/// Unpacks a member as it is read. The library's reader borrows its archive, so both live on a
/// thread of their own.
pub(super) fn member(file: FileReader, number: usize) -> ByteStream {
    let (sender, pieces) = sync_channel(2);
    std::thread::spawn(move || {
        let unpack = || -> io::Result<()> {
            let mut archive = open(&file)?;
            let mut member = archive.by_index(number).map_err(zip_error)?;
            loop {
                let mut piece = Vec::new();
                let read = member.by_ref().take(PIECE_BYTES).read_to_end(&mut piece);
                let length = read.map_err(|cause| blame_data(cause, "zip archive"))?;
                if length == 0 || sender.send(Ok(piece)).is_err() {
                    return Ok(());
                }
            }
        };
        unpack().unwrap_or_else(|error| drop(sender.send(Err(error))));
    });
    Box::new(Unpacked { pieces, piece: Cursor::default() })
}

struct Unpacked {
    pieces: Receiver<io::Result<Vec<u8>>>,
    piece: Cursor<Vec<u8>>,
}

impl Read for Unpacked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.piece.position() == self.piece.get_ref().len() as u64 {
            self.piece = Cursor::new(self.pieces.recv().unwrap_or(Ok(Vec::new()))?);
        }
        self.piece.read(buffer)
    }
}
