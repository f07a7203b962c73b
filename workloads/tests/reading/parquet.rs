//! Parquet and GeoParquet.

use std::sync::Arc;

use nearflow_model::{EventTime, Selector};
use nearflow_spatial::{Point, Space, write_wkb};
use nearflow_workloads::read::{Purpose, ReadError, ReadOptions};
use parquet::basic::{Compression, Encoding};
use parquet::column::writer::ColumnWriter;
use parquet::data_type::{ByteArray, Int96};
use parquet::file::metadata::KeyValue;
use parquet::file::properties::{WriterProperties, WriterPropertiesBuilder, WriterVersion};
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;

use crate::nested::DUE;
use crate::reader::{open, read_with, refused, rows, warned};

fn triangle() -> Vec<u8> {
    write_wkb(&[vec![
        [(0.0, 0.0), (2.0, 0.0), (0.0, 2.0), (0.0, 0.0)].map(|(x, y)| Point::new(x, y)).to_vec(),
    ]])
}

/// Well-known binary for `x y`, a line for `line`, a polygon for `triangle`, and other text as it is.
fn binary(cell: &str) -> ByteArray {
    let numbers = cell.split(' ').filter_map(|number| number.parse().ok());
    match Vec::from_iter(numbers.flat_map(f64::to_le_bytes)) {
        point if point.len() == 16 => [&[1, 1, 0, 0, 0], &point[..]].concat().into(),
        _ if cell == "line" => vec![1, 2, 0, 0, 0, 0, 0, 0, 0].into(),
        _ if cell == "triangle" => triangle().into(),
        _ => cell.into(),
    }
}

/// A row group for each of `groups`, whose rows are as in CSV. An empty cell is null.
fn file(fields: &str, groups: &[&str], properties: WriterPropertiesBuilder) -> Vec<u8> {
    let schema = Arc::new(parse_message_type(&format!("message m {{ {fields} }}")).unwrap());
    let mut writer =
        SerializedFileWriter::new(Vec::new(), schema, Arc::new(properties.build())).unwrap();
    let leaves = writer.schema_descr().columns().to_vec();
    for rows in groups {
        let mut group = writer.next_row_group().unwrap();
        for (i, leaf) in leaves.iter().enumerate() {
            let cells = Vec::from_iter(rows.lines().map(|row| row.split(',').nth(i).unwrap()));
            let levels = Vec::from_iter(
                cells.iter().map(|cell| leaf.max_def_level() * i16::from(!cell.is_empty())),
            );
            let (values, starts) =
                (cells.iter().filter(|cell| !cell.is_empty()), vec![0; cells.len()]);
            let mut column = group.next_column().unwrap().unwrap();
            macro_rules! put {
                ($writer:ident, $parse:expr) => {
                    $writer
                        .write_batch(
                            &Vec::from_iter(values.copied().map($parse)),
                            Some(&levels),
                            Some(&starts),
                        )
                        .unwrap()
                };
            }
            match column.untyped() {
                ColumnWriter::BoolColumnWriter(to) => put!(to, |cell| cell == "true"),
                ColumnWriter::Int32ColumnWriter(to) => put!(to, |cell| cell.parse().unwrap()),
                ColumnWriter::Int64ColumnWriter(to) => put!(to, |cell| cell.parse().unwrap()),
                ColumnWriter::FloatColumnWriter(to) => put!(to, |cell| cell.parse().unwrap()),
                ColumnWriter::DoubleColumnWriter(to) => put!(to, |cell| cell.parse().unwrap()),
                ColumnWriter::ByteArrayColumnWriter(to) => put!(to, binary),
                ColumnWriter::FixedLenByteArrayColumnWriter(to) => {
                    put!(to, |cell| Vec::from(cell.parse::<i128>().unwrap().to_be_bytes()).into())
                }
                ColumnWriter::Int96ColumnWriter(to) => put!(to, |seconds| {
                    let nanoseconds = seconds.parse::<u64>().unwrap() * 1_000_000_000;
                    Int96::from(vec![nanoseconds as u32, (nanoseconds >> 32) as u32, 2_461_165])
                }),
            };
            column.close().unwrap();
        }
        group.close().unwrap();
    }
    writer.into_inner().unwrap()
}

fn usual() -> WriterPropertiesBuilder {
    WriterProperties::builder()
}

fn geo(column: &str) -> WriterPropertiesBuilder {
    let geo = format!(r#"{{"primary_column":"g","columns":{{"g":{{{column}}}}}}}"#);
    usual().set_key_value_metadata(Some(vec![KeyValue::new("geo".to_owned(), geo)]))
}

/// The same two reports, in many types, encodings and compressions.
pub fn samples() -> Vec<Vec<u8>> {
    const ID: &str = "required binary id (STRING);";
    let plain = format!("{ID} required int64 time; required double lon; optional float lat;");
    let (two, points) =
        ("a,1777881600,1,2\nb,1777881605,3,4", ["a,1777881600,1 2\nb,1777881605,3 4"]);
    let with_geometry =
        |annotation: &str| format!("{ID} required int32 time; optional binary g {annotation};");
    let with_time = |fields: &str, first: &str, second: &str| {
        let rows = format!("a,{first},1,2\nb,{second},3,4");
        file(&format!("{ID} {fields}; required int32 lon; required int64 lat;"), &[&rows], usual())
    };
    let delta =
        usual().set_writer_version(WriterVersion::PARQUET_2_0).set_dictionary_enabled(false);
    let mut samples = vec![
        file(&plain, &["", "b,1777881605,3,4", "a,1777881600,1,2"], usual()),
        file(&plain, &[two], delta.clone()),
        file(
            &plain,
            &[two],
            delta.set_column_encoding("id".into(), Encoding::DELTA_LENGTH_BYTE_ARRAY),
        ),
        file(&with_geometry(""), &points, geo(r#""encoding":"WKB""#)),
        file(&with_geometry("(GEOMETRY)"), &points, usual()),
        file(&with_geometry(""), &points, usual()),
        file(
            &format!(
                "{ID} required int64 time; optional group g {{ required double x; required double y; }}"
            ),
            &[two],
            geo(r#""encoding":"point""#),
        ),
        file(
            &format!(
                "{ID} repeated int32 tags; required double time; required int32 lon (DECIMAL(9,2)); required fixed_len_byte_array(16) lat (DECIMAL(30,1));"
            ),
            &["a,7,1777881600,100,20\nb,7,1777881605,300,40"],
            usual(),
        ),
        with_time("required int64 time (TIMESTAMP(MILLIS,true))", "1777881600000", "1777881605000"),
        with_time(
            "optional int64 time (TIMESTAMP(NANOS,false))",
            "1777881600000000000",
            "1777881605000000000",
        ),
        with_time("required int96 time", "28800", "28805"),
        with_time(
            "required int32 date (DATE); required int32 time (TIME(MILLIS,false))",
            "20577,28800000",
            "20577,28805000",
        ),
    ];
    let codecs = [
        Compression::SNAPPY,
        Compression::LZ4_RAW,
        Compression::ZSTD(Default::default()),
        Compression::GZIP(Default::default()),
        Compression::BROTLI(Default::default()),
    ];
    samples.extend(codecs.map(|codec| file(&plain, &[two], usual().set_compression(codec))));
    samples
}

#[test]
fn every_type_and_encoding() {
    for (number, sample) in samples().iter().enumerate() {
        let reading = read_with(sample, ReadOptions::default(), None).unwrap();
        assert_eq!(
            (&*reading.rows(), reading.space, &*reading.warnings),
            (DUE, Space::Sphere, ""),
            "{number}"
        );
    }
}

#[test]
fn ids_keep_their_digits() {
    let id = |field: &str, value: &str| {
        rows(file(
            &format!("required {field}; required double x; required double y;"),
            &[&format!("{value},1,2")],
            usual(),
        ))
    };
    assert_eq!(id("int64 id (INTEGER(64,false))", "-1"), "18446744073709551615 1 2");
    assert_eq!(id("int32 id", "-1"), "-1 1 2");
    assert_eq!(id("double id", "367000140"), "367000140 1 2");
    assert_eq!(
        id("fixed_len_byte_array(16) id (UUID)", "255"),
        "00000000-0000-0000-0000-0000000000ff 1 2"
    );
}

#[test]
fn nulls_shapes_and_spaces() {
    let fields = "required binary id (STRING); optional double lon; optional double lat; optional boolean valid;";
    assert_eq!(
        warned(
            file(fields, &["a,,,\nb,NaN,1,\nc,0,0,false\nd,1,2,true"], usual()),
            "3 rows skipped"
        ),
        "d 1 2"
    );
    refused(
        file(fields, &["a,1,2,", "b,1,200,"], usual()),
        "row 2, column 3 (lat), value \"200.0\"",
    );
    refused(
        file("optional binary g;", &["1 2\nline"], geo("")),
        "row 2: the geometry's type is LineString",
    );
    let space = |crs: &str, point: &str| {
        read_with(file("optional binary g;", &[point], geo(crs)), ReadOptions::default(), None)
            .unwrap()
            .space
    };
    assert_eq!(
        space(r#""crs":{"type":"ProjectedCRS","base_crs":{"type":"GeographicCRS"}}"#, "1 2"),
        Space::Plane
    );
    assert_eq!(space(r#""crs":{"type":"GeographicCRS"}"#, "1 2"), Space::Sphere);
    assert_eq!(space(r#""crs":null"#, "500000 6000000"), Space::Plane);
}

#[test]
fn rows_past_one_batch_keep_their_columns_together() {
    let row =
        |n: u32| if n.is_multiple_of(7) { format!("{n},,") } else { format!("{n},{n},{}", n + 1) };
    let all = Vec::from_iter((0..40_000).map(row)).join("\n");
    let bytes = file("required int32 id; optional double x; optional int32 y;", &[&all], usual());
    let due = (0..40_000).filter(|n| n % 7 != 0).map(|n| format!("{n} {n} {}", n + 1));
    assert!(warned(bytes, "5715 rows skipped").split("; ").eq(due));
    // The dictionary fills up, and the rest of the ids lie in many pages.
    for version in [WriterVersion::PARQUET_1_0, WriterVersion::PARQUET_2_0] {
        let small = usual()
            .set_writer_version(version)
            .set_dictionary_page_size_limit(9000)
            .set_data_page_row_count_limit(3000);
        let all = Vec::from_iter((0..40_000).map(|n| format!("v{n},{},{n},0", ["", "van"][n % 2])))
            .join("\n");
        let fields = "optional binary id (STRING); optional binary kind (STRING); required int32 x; required int32 y;";
        let reading =
            read_with(file(fields, &[&all], small), ReadOptions::default(), None).unwrap();
        assert!(reading.rows().split("; ").eq((0..40_000).map(|n| format!("v{n} {n} 0"))));
        let kinds = reading.updates.kinds.iter().map(|kind| reading.updates.arena.str(kind));
        assert!(kinds.eq((0..40_000).map(|n| ["", "van"][n % 2])));
    }
}

#[test]
fn polygons_are_read_unless_their_edges_are_spherical() {
    let first = |annotation: &str, properties| -> Result<Vec<u8>, ReadError> {
        let bytes = file(
            &format!("required binary id (STRING); optional binary g {annotation};"),
            &["z,triangle"],
            properties,
        );
        let options = ReadOptions { purpose: Purpose::Fences, ..ReadOptions::default() };
        let (batch, _) =
            open(&bytes, options)?.queries(Space::Sphere)?.take_until(EventTime::END)?.unwrap();
        Ok(Selector::read(batch.arena.bytes(&batch.queries[0].selector)).polygon.to_vec())
    };
    assert_eq!(first("", geo(r#""encoding":"WKB","edges":"planar""#)).unwrap(), triangle());
    assert_eq!(first("(GEOMETRY)", usual()).unwrap(), triangle());
    for curved in
        [first("", geo(r#""encoding":"WKB","edges":"spherical""#)), first("(GEOGRAPHY)", usual())]
    {
        let message = curved.unwrap_err().to_string();
        assert!(message.contains("row 1") && message.contains("spherical edges"), "{message}");
    }
}
