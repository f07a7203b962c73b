//! The reader on damaged input, and on more rows than it sorts in memory.

use nearflow_spatial::Space;
use nearflow_workloads::read::{Purpose, ReadError, ReadOptions};
use proptest::prelude::*;

use crate::archives::{CSV, zipped, zstd};
use crate::reader::{TIMED_QUERY, open, read_with};
use crate::{feeds, nested, parquet};

const SAMPLES: [&str; 10] = [
    "id,vehicle_id,DATE,TIME,lat,N/S,lon,E/W,valid\n1,b7,260504,080000,3330.0,S,07015.0,W,A\n2,b7,260504,80001,0,N,0,E,V\n",
    "name,Ts,observed,Position\na,-1.5,1777881600,\"33°30'S, 70°15'W\"\na,-2.5,1777881601,\"(1.5, 2.5)\"\n",
    "Title\n0\na,46146.5,135000000,525000000\n",
    "id,Lcl Date,Lcl Time,UTCOfst,geom\na,2026-05-04 00:00:00,8:00 PM,-04:00,0101000000000000000000F03F0000000000000040\n",
    "id,time,lon,lat,kind,op\na,2020-06-30T12:00:00+01:00,10.5,54.8,free,\n\"b,\"\"c\",30/06/2020 1:05 PM,,,,delete\n",
    "sep=;\r\n# Title\r\nMMSI;Date;Time;x;y;k;radius\r\nÆrø;30.06.2020;12:00;1,5;2,5;3;1e3\r\n",
    "id time  geom\n7 1.5e9 \"POINT Z (1 2 3)\"\n",
    "id\tof\tmin_x\tmin_y\tmax_x\tmax_y\nq\t\t0\t0\t1\t1\nr\ta\t\t\t\t\n",
    "{\"id\":\"a\\u00e6\",\"time\":5,\"at\":{\"lon\":1,\"lat\":2},\"tags\":[1,{}]}\n{\"id\":7,\"op\":\"delete\"}\n",
    r#"{"type":"FeatureCollection","features":[{"type":"Feature","id":1,"geometry":{"type":"Point","coordinates":[1,2]},"properties":{"time":3}}]}"#,
];

/// Files of one reader, each with a few edits.
fn damaged(samples: Vec<Vec<u8>>) -> impl Strategy<Value = Vec<u8>> {
    let marks = prop::sample::select(b"\"\r\n,;\t {}[]<>/&:\\#-+.e09NS\0\x7F\xFF\xC3\x1E".to_vec());
    let new = prop::collection::vec(prop_oneof![4 => marks, 1 => any::<u8>()], 0..3);
    // An edit that keeps the length gets past the offsets of a binary format.
    let edit = (any::<prop::sample::Index>(), prop::option::of(0..12_usize), new);
    (prop::sample::select(samples), prop::collection::vec(edit, 0..4)).prop_map(
        |(mut bytes, edits)| {
            for (i, length, new) in edits {
                let (start, length) = (
                    i.index(bytes.len() + 1),
                    length.map_or(new.len(), |length| length * length / 20),
                );
                bytes.splice(start..bytes.len().min(start + length), new);
            }
            bytes
        },
    )
}

fn texts(samples: &[&str]) -> Vec<Vec<u8>> {
    samples.iter().map(|&text| text.into()).collect()
}

/// The rows, if there are any. Otherwise the input must be blamed.
fn sound_rows(bytes: &[u8], options: ReadOptions) -> Option<String> {
    let opened = open(bytes, ReadOptions { purpose: Purpose::Queries, ..options.clone() });
    let outcome = opened.and_then(|file| file.queries(Space::Sphere)?.drain());
    assert!(!matches!(outcome, Err(ReadError::System(_))), "{outcome:?}");
    let reading =
        read_with(bytes, options, Some(TIMED_QUERY).filter(|_| bytes.len().is_multiple_of(2)));
    assert!(!matches!(reading, Err(ReadError::System(_))), "{reading:?}");
    let reading = reading.ok()?;
    let all = &reading.updates;
    assert!(all.rows.is_sorted_by_key(|row| row.time));
    for row in &all.rows {
        assert!(std::str::from_utf8(all.arena.bytes(&row.id)).is_ok_and(|id| !id.is_empty()));
        assert!(!row.at.exists() || row.at.x.is_finite() && row.at.y.is_finite());
    }
    Some(reading.rows())
}

fn skipping(skip_bad: bool) -> ReadOptions {
    ReadOptions { skip_bad, ..ReadOptions::default() }
}

proptest! {
    #![proptest_config(ProptestConfig {
        // `PROPTEST_CASES` asks for more.
        cases: 2000,
        rng_seed: proptest::test_runner::RngSeed::Fixed(3),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn tables_and_json(bytes in damaged(texts(&SAMPLES)), skip_bad: bool, numbered in prop::bool::weighted(0.1)) {
        let columns = if numbered { "id=1,time=2,x=3,y=4".parse().unwrap() } else { Default::default() };
        sound_rows(&bytes, ReadOptions { columns, ..skipping(skip_bad) });
    }

    #[test]
    fn nested_json(bytes in damaged(texts(&nested::DOCUMENTS)), skip_bad: bool) {
        sound_rows(&bytes, skipping(skip_bad));
    }

    #[test]
    fn gpx_and_protobuf(bytes in damaged(vec![feeds::GPX.into(), feeds::protobuf()]), skip_bad: bool) {
        sound_rows(&bytes, skipping(skip_bad));
    }

    #[test]
    fn parquet_files(bytes in damaged(parquet::samples()), skip_bad: bool) {
        sound_rows(&bytes, skipping(skip_bad));
    }

    /// These have checksums, so what is read must be right.
    #[test]
    fn zip_and_zstd(bytes in damaged(vec![zipped(&[("a.csv", CSV.as_bytes())]), zstd(CSV.as_bytes())])) {
        let is_wrapped = bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\x28\xB5\x2F\xFD\x04");
        let rows = sound_rows(&bytes, skipping(false)).filter(|_| is_wrapped);
        prop_assert!(rows.as_ref().is_none_or(|rows| rows == nested::DUE), "{rows:?}");
    }
}

#[test]
fn a_zero_is_never_the_declared_delimiter() {
    assert_eq!(sound_rows(b"sep=\0\nx\0y\n1\x002\n", skipping(false)), None);
}

#[test]
fn sorting_through_disk_is_stable_and_loses_nothing() {
    let time = |row: u64| row * 7919 % 101;
    let rows: String = (0..120_000)
        .map(|row| format!("an id too long to be inline {row},{},{row},0\n", time(row)))
        .collect();
    let options = ReadOptions { sort_rows: Some(10_000), ..ReadOptions::default() };
    let all = read_with(format!("id,time,x,y\n{rows}"), options, None).unwrap().updates;
    let mut due: Vec<u64> = (0..120_000).collect();
    due.sort_by_key(|&row| time(row));
    assert!(all.rows.iter().map(|row| row.at.x as u64).eq(due));
    assert!(all.rows.iter().all(|row| all.arena.str(&row.id).ends_with(&format!(" {}", row.at.x))));
}
