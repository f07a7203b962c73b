//! zip and zstd.

use std::io::{Cursor, Write};

use nearflow_workloads::read::{InputFile, ReadOptions};
use zip::write::SimpleFileOptions;

use crate::nested::{DOCUMENTS, DUE};
use crate::reader::{refused, rows};
use crate::{feeds, parquet};

pub const CSV: &str = "id,time,lon,lat\na,1777881600,1,2\nb,1777881605,3,4\n";

pub fn zipped(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in members {
        archive.start_file(*name, SimpleFileOptions::default()).unwrap();
        archive.write_all(content).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

pub fn zstd(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = zstd::Encoder::new(Vec::new(), 1).unwrap();
    encoder.include_checksum(true).unwrap();
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn every_format_in_every_wrapping() {
    for bytes in [
        CSV.into(),
        DOCUMENTS[2].into(),
        feeds::GPX.into(),
        feeds::protobuf(),
        parquet::samples().remove(0),
    ] {
        let (first, second) = bytes.split_at(20);
        let noise: [(&str, &[u8]); 3] = [
            ("d/README.txt", b"About the data"),
            ("__MACOSX/d/._x", b"\0"),
            ("d/routes.csv", b"route,name\n1,a\n"),
        ];
        let forms = [
            zstd(&bytes),
            [zstd(first), zstd(second)].concat(),
            zipped(&[("x", &bytes)]),
            zipped(&[noise[0], noise[1], ("d/x.zst", &zstd(&bytes)), noise[2]]),
        ];
        for form in forms {
            assert_eq!(rows(form), DUE);
        }
    }
}

#[test]
fn the_user_chooses_between_members() {
    let archive = zipped(&[
        ("stops.txt", CSV.as_bytes()),
        ("agency.txt", b"a,b\n1,2\n"),
        ("d/shapes.txt", b"pt_lat,pt_lon\n1,2\n"),
    ]);
    let message = refused(&archive, "in/stops.txt or ");
    assert!(message.ends_with("in/d/shapes.txt") && !message.contains("agency"), "{message}");
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("feed.zip"), archive).unwrap();
    let open = |member: &str| {
        InputFile::open(&folder.path().join("feed.zip").join(member), ReadOptions::default())
    };
    assert!(
        open("d/shapes.txt")
            .unwrap()
            .roles(nearflow_spatial::Space::Sphere)
            .starts_with("lon=pt_lon")
    );
    assert!(open("trips.txt").err().unwrap().to_string().contains("no such file"));
    // A file of data that cannot be opened is not passed over.
    refused(zipped(&[("1.csv", CSV.as_bytes()), ("2.csv", b"\0\0\0")]), "2.csv");
    refused(zipped(&[("xl/workbook.xml", b"")]), "spreadsheet");
    refused(zipped(&[("a.dbf", b""), ("a.shp", b"")]), "shapefile");
    refused(zipped(&[]), "empty");
}
