//! The standard workload from files to a CSV file.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use nearflow_spatial::Space;
use nearflow_workloads::generate::{Placement, TickCounts};
use parquet::basic::Compression;
use parquet::column::writer::ColumnWriter;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;

use crate::binary::nearflow;
use crate::events::{PLACEMENTS, STANDARD};
use crate::race::{Side, race, report};
use crate::{WORKERS, median_ms, ours, peers};

const TICKS: u32 = 20;

/// Writes files that load the objects and then take `count` ticks.
fn write_csv(folder: &Path, placement: Placement, count: u32) -> [PathBuf; 2] {
    let paths = ["updates.csv", "queries.csv"].map(|name| folder.join(name));
    let [mut updates, mut queries] =
        paths.each_ref().map(|path| BufWriter::new(File::create(path).unwrap()));
    let ticks = TickCounts { count, moves: STANDARD.moves, queries: STANDARD.queries };
    STANDARD
        .scenario(placement, Space::Plane)
        .write_csv(ticks, &mut updates, &mut queries, &|| {})
        .unwrap();
    paths
}

fn whole_run([updates, queries]: &[PathBuf; 2], k: usize, answers: &Path) -> Duration {
    let mut run = nearflow();
    run.args(["run", "-w", &WORKERS.to_string(), "-k", &k.to_string()]);
    run.arg("--updates").arg(updates).arg("--queries").arg(queries).arg("-o").arg(answers);
    let start = Instant::now();
    assert!(run.status().unwrap().success());
    start.elapsed()
}

/// The time of a whole run into a file, and its answers.
fn run_to_file(files: &[PathBuf; 2], k: usize) -> (Duration, Vec<u8>) {
    let answers = files[0].with_file_name("answers.csv");
    let outcome = (whole_run(files, k, &answers), std::fs::read(&answers).unwrap());
    std::fs::remove_file(&answers).unwrap();
    outcome
}

/// The time to write these bytes to a new file, and to sync it.
fn plain_write(path: &Path, bytes: &[u8]) -> Duration {
    let (mut file, start) = (File::create(path).unwrap(), Instant::now());
    file.write_all(bytes).and_then(|()| file.sync_all()).unwrap();
    let time = start.elapsed();
    std::fs::remove_file(path).unwrap();
    time
}

/// The medians of a whole run into a file, of one whose answers are thrown away, and of only writing them.
fn whole_runs_ms(folder: &Path, placement: Placement, count: u32) -> [f64; 3] {
    let files = write_csv(folder, placement, count);
    let turn = |_| {
        let (elapsed, answers) = run_to_file(&files, STANDARD.k);
        let rows = answers.iter().filter(|&&byte| byte == b'\n').count();
        assert_eq!(rows, 1 + count as usize * STANDARD.queries * STANDARD.k);
        let discarded = whole_run(&files, STANDARD.k, Path::new("/dev/null"));
        [elapsed, discarded, plain_write(&folder.join("copy.csv"), &answers)]
    };
    let turns = Vec::from_iter((0..5).map(turn));
    std::array::from_fn(|way| median_ms(turns.iter().map(|turn| turn[way]).collect()))
}

/// The same table in Parquet, as data frames write it: with Snappy, dictionaries and nullable
/// columns. Ids are text.
fn as_parquet(csv: &Path) -> PathBuf {
    let (text, path) = (std::fs::read_to_string(csv).unwrap(), csv.with_extension("parquet"));
    let lines = Vec::from_iter(text.lines());
    let field = |name: &str| match name {
        "id" => "optional binary id (STRING);".to_owned(),
        "time" => "optional int64 time;".to_owned(),
        _ => format!("optional double {name};"),
    };
    let schema = parse_message_type(&format!(
        "message m {{ {} }}",
        String::from_iter(lines[0].split(',').map(field))
    ));
    let properties = WriterProperties::builder().set_compression(Compression::SNAPPY).build();
    let mut writer = SerializedFileWriter::new(
        File::create(&path).unwrap(),
        schema.unwrap().into(),
        properties.into(),
    )
    .unwrap();
    for rows in lines[1..].chunks(1 << 20) {
        let (mut group, levels) = (writer.next_row_group().unwrap(), vec![1; rows.len()]);
        let mut rows = Vec::from_iter(rows.iter().map(|row| row.split(',')));
        while let Some(mut column) = group.next_column().unwrap() {
            let (cells, levels) =
                (rows.iter_mut().map(|row| row.next().unwrap()), Some(&levels[..]));
            match column.untyped() {
                ColumnWriter::Int64ColumnWriter(to) => to.write_batch(
                    &Vec::from_iter(cells.map(|cell| cell.parse().unwrap())),
                    levels,
                    None,
                ),
                ColumnWriter::DoubleColumnWriter(to) => to.write_batch(
                    &Vec::from_iter(cells.map(|cell| cell.parse().unwrap())),
                    levels,
                    None,
                ),
                ColumnWriter::ByteArrayColumnWriter(to) => {
                    to.write_batch(&Vec::from_iter(cells.map(Into::into)), levels, None)
                }
                _ => unreachable!("the schema has no other type"),
            }
            .unwrap();
            column.close().unwrap();
        }
        group.close().unwrap();
    }
    writer.close().unwrap();
    path
}

/// The standard workload from each format, in turns. The answers are thrown away, as the disk would
/// blur the difference.
pub fn parquet() {
    let folder = tempfile::tempdir().unwrap();
    let csv = write_csv(folder.path(), Placement::Uniform, TICKS);
    let parquet = csv.each_ref().map(|path| as_parquet(path));
    for k in [1, STANDARD.k] {
        assert!(run_to_file(&parquet, k).1 == run_to_file(&csv, k).1, "the answers differ");
        let time = |files: &[PathBuf; 2]| whole_run(files, k, Path::new("/dev/null"));
        let (from_parquet, from_csv) = (0..9).map(|_| (time(&parquet), time(&csv))).unzip();
        let (from_parquet, from_csv) = (median_ms(from_parquet), median_ms(from_csv));
        println!(
            "k = {k:<2}  from Parquet {from_parquet:.0} ms, from CSV {from_csv:.0} ms: {:.2} of its time",
            from_parquet / from_csv
        );
    }
}

pub fn csv() {
    let folder = tempfile::tempdir().unwrap();
    for (name, placement) in PLACEMENTS {
        let [short, long] =
            [1, 1 + TICKS].map(|count| whole_runs_ms(folder.path(), placement, count));
        let events = STANDARD.events(placement, Space::Plane);
        let [tick, discarded, written] =
            std::array::from_fn(|way| (long[way] - short[way]) / f64::from(TICKS));
        println!(
            "{:<26} answers thrown away {discarded:.1} ms, only writing and syncing them {written:.1} ms",
            format!("csv, {name}")
        );
        for sides in [peers::all(&events), Vec::from_iter(peers::scipy(&events))] {
            let ours: Box<dyn Side + '_> =
                Box::new(ours::Snapshots::new(ours::settings(), &events));
            let sides = [ours].into_iter().chain(sides.into_iter().map(|peer| peer as _)).collect();
            match race(&events, sides, 1).into_iter().skip(1).min_by(|a, b| a.1.total_cmp(&b.1)) {
                Some(("SciPy", time)) => {
                    report(&format!("csv, SciPy, {name}"), tick, ("SciPy", time))
                }
                Some(peer) => report(&format!("csv to csv, {name}"), tick, peer),
                None => println!("{:<26} skipped: python3 has no SciPy", "csv, SciPy"),
            }
        }
    }
}
