//! The memory of the whole `nearflow run` process, as Linux counts it.

use std::io::{BufRead, BufReader, BufWriter, Write};
use std::process::Stdio;

use nearflow_spatial::Space;
use nearflow_topologies::Topology;
use nearflow_workloads::generate::Placement;

use crate::WORKERS;
use crate::binary::nearflow;
use crate::events::{STANDARD, Workload};

/// The peak resident bytes of a process.
pub fn peak_bytes(process: u32) -> f64 {
    status_bytes(process, "VmHWM:")
}

pub fn resident_bytes(process: u32) -> f64 {
    status_bytes(process, "VmRSS:")
}

fn status_bytes(process: u32, label: &str) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{process}/status"))
        .expect("this section needs Linux");
    // A process that has just ended has no such line.
    let line = status.lines().find_map(|line| line.strip_prefix(label)).unwrap_or("0");
    line.trim().trim_end_matches(" kB").parse::<f64>().unwrap() * 1024.0
}

pub fn footprint() {
    measure(5_000_000, 500_000, 40, Topology::Dknn);
    measure(10_000_000, STANDARD.moves, 40, Topology::Dknn);
}

pub fn topologies() {
    Topology::ALL.iter().for_each(|&topology| measure(1_000_000, STANDARD.moves, 4, topology));
}

/// Streams ticks of `moves`, and reads the peak as answers come back.
fn measure(objects: u32, moves: usize, ticks: usize, topology: Topology) {
    let mut queries = tempfile::NamedTempFile::new().unwrap();
    writeln!(queries, "id,time,x,y").unwrap();
    (0..=ticks).for_each(|tick| writeln!(queries, "q,{tick},0.5,0.5").unwrap());
    let mut run = nearflow();
    run.args([
        "run",
        "--topology",
        topology.name(),
        "-k",
        "1",
        "-w",
        &WORKERS.to_string(),
        "--updates",
        "-",
        "--queries",
    ])
    .arg(queries.path());
    let mut child = run.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut input = BufWriter::new(child.stdin.take().unwrap());
    let writer = std::thread::spawn(move || {
        let mut scenario =
            Workload { objects, ..STANDARD }.scenario(Placement::Uniform, Space::Plane);
        writeln!(input, "id,time,x,y").unwrap();
        scenario.write_updates(0..objects, &mut input).unwrap();
        for _ in 0..=ticks {
            let movers = scenario.step(moves);
            scenario.write_updates(movers, &mut input).unwrap();
        }
        input.flush().unwrap();
        input
    });
    let answers = BufReader::new(child.stdout.take().unwrap()).lines().skip(1).take(ticks + 1);
    let peaks: Vec<f64> = answers.map(|_| peak_bytes(child.id()) / f64::from(objects)).collect();
    drop(writer.join());
    assert!(child.wait().unwrap().success());
    let [loaded, midway, last] = [0, ticks / 2, ticks].map(|tick| peaks[tick]);
    let title = format!("{topology}, {}M objects", objects / 1_000_000);
    println!(
        "{title:<26} peak bytes an object: {loaded:.0} loaded, {midway:.0} after {} ticks, {last:.0} after {ticks}",
        ticks / 2
    );
}
