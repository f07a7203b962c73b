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
use crate::events::{Digest, Events, PLACEMENTS, STANDARD};
use crate::race::{Side, race, report};
use crate::{WORKERS, median_ms, ours, peers};

const TICKS: u32 = 20;

/// Of updates, and of queries.
type Files = [PathBuf; 2];

/// Writes files that load the objects and then take `count` ticks.
fn write_csv(folder: &Path, placement: Placement, count: u32) -> Files {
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

fn whole_run([updates, queries]: &Files, k: usize, answers: &Path) -> Duration {
    let mut run = nearflow();
    run.args(["run", "-w", &WORKERS.to_string(), "-k", &k.to_string()]);
    run.arg("--updates").arg(updates).arg("--queries").arg(queries).arg("-o").arg(answers);
    let start = Instant::now();
    assert!(run.status().unwrap().success());
    start.elapsed()
}

/// The time of a whole run into a new file, and what `inspect` makes of that.
fn run_to_file<T>(files: &Files, k: usize, inspect: impl Fn(&Path) -> T) -> (Duration, T) {
    let answers = files[0].with_file_name("answers.csv");
    let outcome = (whole_run(files, k, &answers), inspect(&answers));
    std::fs::remove_file(&answers).unwrap();
    outcome
}

fn answers_to(files: &Files, k: usize) -> Vec<u8> {
    run_to_file(files, k, |answers| std::fs::read(answers).unwrap()).1
}

/// The time to write these bytes to a new file, and to sync it.
fn plain_write(path: &Path, bytes: &[u8]) -> Duration {
    let (mut file, start) = (File::create(path).unwrap(), Instant::now());
    file.write_all(bytes).and_then(|()| file.sync_all()).unwrap();
    let time = start.elapsed();
    std::fs::remove_file(path).unwrap();
    time
}

/// A side whose tick is the difference between a short run and a long one, over the ticks between them.
struct WholeRuns<'a> {
    files: &'a [Files; 2],
    time: fn(&Files) -> Duration,
}

impl Side for WholeRuns<'_> {
    fn name(&self) -> &'static str {
        "nearflow"
    }

    fn tick(&mut self, _: &Events, _: usize, _: Duration) -> Option<(Duration, Vec<Digest>)> {
        let [short, long] = self.files.each_ref().map(self.time);
        Some((long.saturating_sub(short) / TICKS, Vec::new()))
    }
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
        assert!(answers_to(&parquet, k) == answers_to(&csv, k), "the answers differ");
        let time = |files: &Files| whole_run(files, k, Path::new("/dev/null"));
        let (from_parquet, from_csv) = (0..9).map(|_| (time(&parquet), time(&csv))).unzip();
        let (from_parquet, from_csv) = (median_ms(from_parquet), median_ms(from_csv));
        println!(
            "k = {k:<2}  from Parquet {from_parquet:.0} ms, from CSV {from_csv:.0} ms: {:.2} of its time",
            from_parquet / from_csv
        );
    }
}

/// The answers to files of this many ticks, which must have all their rows.
fn checked_answers(files: &Files, ticks: u32) -> Vec<u8> {
    let answers = answers_to(files, STANDARD.k);
    let rows = answers.iter().filter(|&&byte| byte == b'\n').count();
    assert_eq!(rows, 1 + ticks as usize * STANDARD.queries * STANDARD.k);
    answers
}

/// The time that a tick's answers take to write and sync, with no other work.
fn only_writing_ms(long: &Files) -> f64 {
    let (answers, ticks) = (checked_answers(long, 1 + TICKS), 1 + TICKS);
    let copy = long[0].with_file_name("copy.csv");
    median_ms((0..5).map(|_| plain_write(&copy, &answers) / ticks).collect())
}

pub fn csv() {
    let folders = [(); 2].map(|()| tempfile::tempdir().unwrap());
    for (name, placement) in PLACEMENTS {
        let files = &[(&folders[0], 1), (&folders[1], 1 + TICKS)]
            .map(|(folder, count)| write_csv(folder.path(), placement, count));
        checked_answers(&files[0], 1);
        let events = STANDARD.events(placement, Space::Plane);
        // The first side is there for the peers' answers to be compared with.
        let mut sides: Vec<Box<dyn Side + '_>> = vec![
            Box::new(ours::Snapshots::new(ours::settings(), &events)),
            Box::new(WholeRuns { files, time: |own| run_to_file(own, STANDARD.k, |_| ()).0 }),
            Box::new(WholeRuns {
                files,
                time: |own| whole_run(own, STANDARD.k, Path::new("/dev/null")),
            }),
        ];
        // The first peer never drops out.
        sides.extend(
            peers::scipy(&events).into_iter().chain(peers::all(&events)).map(|peer| peer as _),
        );
        let results = race(&events, sides, 3);
        let (tick, discarded) = (results[1].1, results[2].1);
        let (scipy, trees): (Vec<_>, Vec<_>) =
            results[3..].iter().partition(|peer| peer.0 == "SciPy");
        for (title, peers, cause) in [
            ("csv to csv", trees, "SciPy outran every tree"),
            ("csv, SciPy", scipy, "python3 has no SciPy"),
        ] {
            match peers.into_iter().min_by(|a: &(&str, f64), b| a.1.total_cmp(&b.1)) {
                Some(peer) => report(&format!("{title}, {name}"), tick, peer),
                None => println!("{title:<26} skipped: {cause}"),
            }
        }
        println!(
            "{:<26} answers thrown away {discarded:.1} ms, only writing and syncing them {:.1} ms",
            format!("csv, {name}"),
            only_writing_ms(&files[1])
        );
    }
}
