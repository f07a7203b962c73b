//! Stores on disk, through the command. `STORE_POINTS` sets their size.

use std::io::{BufRead, BufReader, BufWriter, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use nearflow_spatial::Space;
use nearflow_workloads::generate::Scenario;

use crate::binary::nearflow;
use crate::events::{PLACEMENTS, STANDARD, Workload};
use crate::median_ms;
use crate::memory::peak_bytes;

const USUAL_POINTS: u32 = 5_000_000;

pub fn layouts() {
    let objects =
        std::env::var("STORE_POINTS").map_or(USUAL_POINTS, |points| points.parse().unwrap());
    for (name, placement) in PLACEMENTS {
        let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let mut scenario = Workload { objects, ..STANDARD }.scenario(placement, Space::Plane);
        let file = folder.path().join("points.csv");
        let mut out = BufWriter::new(std::fs::File::create(&file).unwrap());
        writeln!(out, "id,time,x,y").unwrap();
        scenario.write_updates(0..objects, &mut out).unwrap();
        out.flush().unwrap();
        if let Some(rate) = (name == "uniform" && objects == USUAL_POINTS)
            .then(|| crate::postgis::rates(&file, None, &["true"])?.pop())
            .flatten()
        {
            println!("{:<26} 10-NN {rate:.0}/s, one at a time", "PostGIS, uniform");
        }
        for layout in ["kr", "cowi", "coni"] {
            let (store, mut build, start) =
                (folder.path().join(layout), nearflow(), Instant::now());
            let building = peak_mb(
                build
                    .args(["store", "build", "--layout", layout, "--updates"])
                    .args([&file, &store])
                    .spawn()
                    .unwrap(),
            );
            let rate = f64::from(objects) / start.elapsed().as_secs_f64() / 1e3;
            let bytes = store.join("store.redb").metadata().unwrap().len() / u64::from(objects);
            let (median, queries, asking) = one_at_a_time(&store, &mut scenario, 20_000);
            // This has Linux forget the file's pages.
            let forget = format!("if={}", store.join("store.redb").display());
            assert!(
                Command::new("dd")
                    .args([&forget, "iflag=nocache", "count=0", "status=none"])
                    .status()
                    .unwrap()
                    .success()
            );
            let (cold, ..) = one_at_a_time(&store, &mut scenario, 200);
            println!(
                "{:<26} build {rate:.0}k/s in {building:.0} MB, {bytes} bytes a point, 10-NN {median:.3} ms ({queries:.0}/s) in {asking:.0} MB, cold {cold:.3} ms",
                format!("{layout}, {name}")
            );
            if layout == "coni" && name == "uniform" {
                let [few, many] = [10, 1000].map(|k| rows_read(&store, &mut scenario, k));
                println!(
                    "{:<26} {few} rows a query at k = 10, {many} at k = 1,000",
                    "coni, uniform"
                );
            }
            std::fs::remove_dir_all(store).unwrap();
        }
    }
}

/// The mean rows that a query reads, as `--report` gives it.
fn rows_read(store: &Path, scenario: &mut Scenario, k: usize) -> String {
    let mut queries = tempfile::NamedTempFile::new().unwrap();
    writeln!(queries, "x,y").unwrap();
    (0..5000)
        .map(|_| scenario.query())
        .for_each(|at| writeln!(queries, "{},{}", at.x, at.y).unwrap());
    let mut run = nearflow();
    run.args(["run", "--report", "-k", &k.to_string(), "--store"])
        .arg(store)
        .arg("--queries")
        .arg(queries.path());
    let report = run.stdout(Stdio::null()).stderr(Stdio::piped()).output().unwrap().stderr;
    let report = String::from_utf8(report).unwrap();
    report.split_once("read per query").unwrap().1.split_whitespace().next().unwrap().to_owned()
}

fn peak_mb(mut child: Child) -> f64 {
    let mut peak = 0.0_f64;
    while child.try_wait().unwrap().is_none() {
        peak = peak.max(peak_bytes(child.id()) / 1e6);
        std::thread::sleep(Duration::from_millis(20));
    }
    assert!(child.wait().unwrap().success());
    peak
}

/// The median milliseconds from writing a query to reading its answer, the queries a second, and
/// the peak megabytes.
fn one_at_a_time(store: &Path, scenario: &mut Scenario, count: usize) -> (f64, f64, f64) {
    let mut run = nearflow();
    run.args(["run", "-w", "1", "--queries", "-", "--store"]).arg(store);
    let mut child = run.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let (mut input, mut lines) =
        (child.stdin.take().unwrap(), BufReader::new(child.stdout.take().unwrap()).lines());
    input.write_all(b"x,y\n").unwrap();
    let ask = |number| {
        let (at, start) = (scenario.query(), Instant::now());
        input.write_all(format!("{},{}\n", at.x, at.y).as_bytes()).unwrap();
        lines.nth(if number == 0 { 10 } else { 9 }).unwrap().unwrap();
        start.elapsed()
    };
    let times: Vec<Duration> = (0..count).map(ask).skip(1).collect();
    let rate = times.len() as f64 / times.iter().sum::<Duration>().as_secs_f64();
    let figures = (median_ms(times), rate, peak_bytes(child.id()) / 1e6);
    drop(input);
    assert!(child.wait().unwrap().success());
    figures
}
