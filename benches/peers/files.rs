//! The standard workload from CSV files to a CSV file.

use std::fs::File;
use std::io::BufWriter;
use std::path::Path;
use std::time::Instant;

use nearflow_spatial::Space;
use nearflow_workloads::generate::{Placement, TickCounts};

use crate::binary::nearflow;
use crate::events::{PLACEMENTS, STANDARD};
use crate::race::{race, report};
use crate::{WORKERS, median_ms, ours, peers};

const TICKS: u32 = 20;

/// The median time of whole runs that load the objects and then take `count` ticks.
fn whole_run_ms(folder: &Path, placement: Placement, count: u32) -> f64 {
    let [updates, queries, answers] =
        ["updates.csv", "queries.csv", "answers.csv"].map(|name| folder.join(name));
    let [mut to_updates, mut to_queries] =
        [&updates, &queries].map(|path| BufWriter::new(File::create(path).unwrap()));
    let ticks = TickCounts { count, moves: STANDARD.moves, queries: STANDARD.queries };
    STANDARD
        .scenario(placement, Space::Plane)
        .write_csv(ticks, &mut to_updates, &mut to_queries, &|| {})
        .unwrap();
    drop((to_updates, to_queries));
    let mut run = nearflow();
    run.args(["run", "-w", &WORKERS.to_string(), "--updates"])
        .arg(updates)
        .arg("--queries")
        .arg(queries)
        .arg("-o")
        .arg(&answers);
    let time = |attempt: usize| {
        let start = Instant::now();
        assert!(run.status().unwrap().success());
        let elapsed = start.elapsed();
        if attempt == 0 {
            let rows =
                std::fs::read(&answers).unwrap().iter().filter(|&&byte| byte == b'\n').count();
            assert_eq!(rows, 1 + count as usize * STANDARD.queries * STANDARD.k);
        }
        std::fs::remove_file(&answers).unwrap();
        elapsed
    };
    median_ms((0..5).map(time).collect())
}

pub fn csv() {
    let folder = tempfile::tempdir().unwrap();
    for (name, placement) in PLACEMENTS {
        let [short, long] =
            [1, 1 + TICKS].map(|count| whole_run_ms(folder.path(), placement, count));
        let events = STANDARD.events(placement, Space::Plane);
        let mut sides = peers::all(&events).into_iter().map(|peer| peer as _).collect::<Vec<_>>();
        sides.insert(
            0,
            Box::new(ours::Snapshots::new(ours::settings(), &events))
                as Box<dyn crate::race::Side + '_>,
        );
        let peer =
            race(&events, sides, 1).into_iter().skip(1).min_by(|a, b| a.1.total_cmp(&b.1)).unwrap();
        report(&format!("csv to csv, {name}"), (long - short) / f64::from(TICKS), peer);
    }
}
