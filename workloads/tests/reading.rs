//! The reader on damaged input, and on more rows than it sorts in memory.

use nearflow_model::{EventTime, UpdateRows};
use nearflow_workloads::read::{InputFile, Purpose, ReadError, ReadOptions};
use proptest::prelude::*;

const SAMPLES: [&str; 6] = [
    "id,time,lon,lat,kind,op\na,2020-06-30T12:00:00+01:00,10.5,54.8,free,\n\"b,\"\"c\",30/06/2020 1:05 PM,,,,delete\n",
    "sep=;\r\n# Title\r\nMMSI;Date;Time;x;y;k;radius\r\nÆrø;30.06.2020;12:00;1,5;2,5;3;1e3\r\n",
    "id time  geom\n7 1.5e9 \"POINT Z (1 2 3)\"\n",
    "id\tof\tmin_x\tmin_y\tmax_x\tmax_y\nq\t\t0\t0\t1\t1\nr\ta\t\t\t\t\n",
    "{\"id\":\"a\\u00e6\",\"time\":5,\"at\":{\"lon\":1,\"lat\":2},\"tags\":[1,{}]}\n{\"id\":7,\"op\":\"delete\"}\n",
    r#"{"type":"FeatureCollection","features":[{"type":"Feature","id":1,"geometry":{"type":"Point","coordinates":[1,2]},"properties":{"time":3}}]}"#,
];

fn open(
    bytes: &[u8],
    options: ReadOptions,
) -> Result<(InputFile, nearflow_spatial::Space), ReadError> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    let table = InputFile::open(file.path(), options)?;
    let space = InputFile::common_space([&table].into_iter())?.unwrap_or_default();
    assert!(!table.describe(space).contains('\n'));
    Ok((table, space))
}

fn updates(bytes: &[u8], options: ReadOptions) -> Result<UpdateRows, ReadError> {
    let (table, space) = open(bytes, options)?;
    let (mut cursor, mut all) = (InputFile::updates(vec![table], space)?, UpdateRows::default());
    while let Some((batch, rows)) = cursor.take_until(EventTime::END)? {
        rows.for_each(|row| all.copy(&batch, row));
    }
    Ok(all)
}

fn damage() -> impl Strategy<Value = Vec<u8>> {
    let marks = prop::sample::select(b"\"\r\n,;\t {}[]:\\#-+.e09\0\xFF\xC3\x1E".to_vec());
    let edit = (
        any::<prop::sample::Index>(),
        0..12_usize,
        prop::collection::vec(prop_oneof![4 => marks, 1 => any::<u8>()], 0..3),
    );
    (prop::sample::select(SAMPLES.to_vec()), prop::collection::vec(edit, 0..4)).prop_map(
        |(sample, edits)| {
            let mut bytes = sample.as_bytes().to_vec();
            for (i, length, new) in edits {
                let start = i.index(bytes.len() + 1);
                bytes.splice(start..bytes.len().min(start + length * length / 20), new);
            }
            bytes
        },
    )
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 4000,
        rng_seed: proptest::test_runner::RngSeed::Fixed(3),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn damage_gives_sound_rows_or_blames_the_input(bytes in damage(), skip_bad: bool, numbered in prop::bool::weighted(0.1)) {
        let columns = if numbered { "id=1,time=2,x=3,y=4".parse().unwrap() } else { Default::default() };
        let options = ReadOptions { skip_bad, columns, ..ReadOptions::default() };
        match updates(&bytes, options.clone()) {
            Ok(all) => {
                prop_assert!(all.rows.is_sorted_by_key(|row| row.time));
                for row in &all.rows {
                    prop_assert!(std::str::from_utf8(all.arena.bytes(&row.id)).is_ok_and(|id| !id.is_empty()));
                    prop_assert!(!row.at.exists() || row.at.x.is_finite() && row.at.y.is_finite());
                }
            }
            Err(error) => prop_assert!(matches!(error, ReadError::Input(_)), "{error}"),
        }
        let opened = open(&bytes, ReadOptions { purpose: Purpose::Queries, ..options });
        let outcome = opened.and_then(|(table, space)| table.queries(space)?.drain());
        prop_assert!(!matches!(outcome, Err(ReadError::System(_))));
    }
}

#[test]
fn sorting_through_disk_is_stable_and_loses_nothing() {
    let time = |row: u64| row * 7919 % 101;
    let rows: String = (0..120_000)
        .map(|row| format!("an id too long to be inline {row},{},{row},0\n", time(row)))
        .collect();
    let options = ReadOptions { sort_rows: Some(10_000), ..ReadOptions::default() };
    let all = updates(format!("id,time,x,y\n{rows}").as_bytes(), options).unwrap();
    let mut due: Vec<u64> = (0..120_000).collect();
    due.sort_by_key(|&row| time(row));
    assert!(all.rows.iter().map(|row| row.at.x as u64).eq(due));
    assert!(all.rows.iter().all(|row| all.arena.str(&row.id).ends_with(&format!(" {}", row.at.x))));
}
