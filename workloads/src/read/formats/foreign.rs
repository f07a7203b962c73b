//! Naming the files that are not read, so that nobody is sent looking for their columns.

use crate::read::error::ReadError;

const CONVERT: &str = "convert it to CSV, GeoJSON or Parquet";

/// What they start with, what they are, and what to do.
const SIGNATURES: [(&[u8], &str, &str); 22] = [
    (b"PK\x03\x04", "a zip archive or a spreadsheet inside another archive", "unpack it"),
    (b"\x1F\x8B", "compressed twice", "unpack it"),
    (b"\x28\xB5\x2F\xFD", "compressed twice", "unpack it"),
    (b"\xD0\xCF\x11\xE0", "a spreadsheet", "save it as CSV"),
    (b"\xFD7zX", "compressed with xz", "unpack it"),
    (b"BZh9", "compressed with bzip2", "unpack it"),
    (b"\x04\x22\x4D\x18", "compressed with LZ4", "unpack it"),
    (b"7z\xBC\xAF", "a 7-Zip archive", "unpack it"),
    (b"Rar!\x1A", "a RAR archive", "unpack it"),
    (b"PARE\x15", "encrypted Parquet", "decrypt it"),
    (b"\0\0\x27\x0A", "a shapefile", CONVERT),
    (b"SQLite format 3\0", "an SQLite database or a GeoPackage", CONVERT),
    (b"ARROW1\0", "an Arrow or Feather file", CONVERT),
    (b"Obj\x01", "Avro", CONVERT),
    (b"fgb\x03", "FlatGeobuf", CONVERT),
    (b"\x89HDF", "HDF5 or NetCDF", CONVERT),
    (b"CDF\x01", "NetCDF", CONVERT),
    (b"%PDF-", "a PDF document", CONVERT),
    (b"\x89PNG", "an image", "it has no records"),
    (b"\xFF\xD8\xFF", "an image", "it has no records"),
    (b"version https://git-lfs", "a Git LFS pointer", "fetch the file that it stands for"),
    (b"!AIVD", "raw AIS in NMEA sentences", "decode it to CSV or JSON"),
];

/// Refuses a file that starts as one of a known other format does.
pub(super) fn check_signature(start: &[u8]) -> Result<(), ReadError> {
    let has_at =
        |offset: usize, mark: &[u8]| start.get(offset..).is_some_and(|at| at.starts_with(mark));
    // Some loggers pad their cells with zeros, but write no other odd bytes.
    let is_binary = || {
        let first = &start[..start.len().min(4096)];
        let is_odd = |byte: &u8| matches!(byte, 1..=8 | 14..=25 | 28..=31);
        first.contains(&0) && (first[0] == 0 || !first.contains(&b'\n') || first.iter().any(is_odd))
    };
    let found = SIGNATURES.iter().find(|(mark, ..)| has_at(0, mark));
    let (what, remedy) = match found {
        Some(&(_, what, remedy)) => (what, remedy),
        None if !is_binary() => return Ok(()),
        None if has_at(257, b"ustar") => ("a tar archive", "unpack it"),
        None if has_at(8, b".FIT") => ("a FIT recording", "convert it to GPX or CSV"),
        None => ("not a text file, nor Parquet or GTFS-realtime", CONVERT),
    };
    Err(refusal(what, remedy))
}

/// The name of the first element, if the text starts as XML does.
pub(super) fn xml_root(text: &[u8]) -> Option<&[u8]> {
    let mut rest = text.trim_ascii_start().strip_prefix(b"<")?;
    while let [b'?' | b'!', ..] = rest {
        let end: &[u8] = if rest.starts_with(b"!--") { b"-->" } else { b">" };
        rest = &rest[memchr::memmem::find(rest, end)?..];
        rest = &rest[memchr::memchr(b'<', rest)? + 1..];
    }
    let name = &rest[..rest.iter().position(|byte| b" \t\r\n/>".contains(byte))?];
    name.rsplit(|&byte| byte == b':').next()
}

/// Refuses XML, once it is known not to be GPX.
pub(super) fn check_not_xml(text: &[u8]) -> Result<(), ReadError> {
    // Some tables have their columns' names in angle brackets.
    let is_xml = || {
        text.trim_ascii_start().starts_with(b"<?") || memchr::memmem::find(text, b"</").is_some()
    };
    let Some(root) = xml_root(text).filter(|_| is_xml()) else { return Ok(()) };
    Err(match &root.to_ascii_lowercase()[..] {
        b"html" => refusal("a web page", "download the data that it shows or links to"),
        b"kml" => refusal("KML", CONVERT),
        b"osm" => refusal("OpenStreetMap XML", CONVERT),
        b"siri" => refusal("SIRI XML", CONVERT),
        _ => refusal("XML, and not GPX", CONVERT),
    })
}

/// For a text that shows no position. With its columns' numbers, a log of one sentence can be read.
pub(super) fn check_not_nmea(text: &[u8]) -> Result<(), ReadError> {
    match text {
        [b'$', b'G', name @ ..] if name.get(4) == Some(&b',') => {
            Err(refusal("NMEA sentences", "convert it to GPX or CSV"))
        }
        _ => Ok(()),
    }
}

fn refusal(what: &str, remedy: &str) -> ReadError {
    ReadError::new(format_args!("this file is {what}; {remedy}"))
}
