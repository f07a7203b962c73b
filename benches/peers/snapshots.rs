//! Snapshot queries, from events in memory to answers in memory.

use nearflow_engine::EngineSettings;
use nearflow_spatial::Space;
use nearflow_topologies::Topology;
use nearflow_workloads::generate::Placement;

use crate::events::{LOOKUP, PLACEMENTS, STANDARD, Workload};
use crate::ours::{Snapshots, in_turns, settings};
use crate::peers::against_peers;

pub fn compare(workload: &Workload) {
    for (name, placement) in PLACEMENTS {
        let events = workload.events(placement, Space::Plane);
        against_peers(
            &format!("{}, {name}", workload.name),
            &events,
            Snapshots::new(settings(), &events),
        );
    }
}

pub fn other_k() {
    compare(&Workload { name: "lookup k = 1", k: 1, ticks: 5, ..LOOKUP });
    compare(&Workload { name: "lookup k = 100", k: 100, ticks: 5, ..LOOKUP });
}

pub fn sphere() {
    for (name, placement) in PLACEMENTS {
        let events = [Space::Plane, Space::Sphere].map(|space| STANDARD.events(placement, space));
        let times = in_turns(events.iter().map(|events| (settings(), events)).collect());
        println!(
            "{:<26} plane {:.2} ms, sphere {:.2} ms: {:.2} times as long",
            format!("sphere, {name}"),
            times[0],
            times[1],
            times[1] / times[0]
        );
    }
}

pub fn workers() {
    for (name, placement) in PLACEMENTS {
        let events = STANDARD.events(placement, Space::Plane);
        let times = in_turns(
            [1, 2].map(|workers| (EngineSettings { workers, ..settings() }, &events)).into(),
        );
        println!(
            "{:<26} one {:.2} ms, two {:.2} ms: {:.2} times faster",
            format!("workers, {name}"),
            times[0],
            times[1],
            times[0] / times[1]
        );
    }
}

pub fn scale() {
    let events = [1_000_000, 10_000_000]
        .map(|objects| Workload { objects, ..STANDARD }.events(Placement::Uniform, Space::Plane));
    let times = in_turns(events.iter().map(|events| (settings(), events)).collect());
    println!(
        "{:<26} 1M {:.2} ms, 10M {:.2} ms: {:.2} times as long",
        "objects, same tick",
        times[0],
        times[1],
        times[1] / times[0]
    );
}

pub fn monitor() {
    for workload in [STANDARD, crate::events::TRICKLE] {
        let events = workload.events(Placement::Uniform, Space::Plane);
        let times = in_turns(
            [false, true]
                .map(|is_monitored| (EngineSettings { is_monitored, ..settings() }, &events))
                .into(),
        );
        println!(
            "{:<26} off {:.2} ms, on {:.2} ms: {:+.1}%",
            format!("monitor, {}", workload.name),
            times[0],
            times[1],
            100.0 * (times[1] / times[0] - 1.0)
        );
    }
}

/// Every topology but `scan`, whose tick would take minutes.
pub fn topologies() {
    for (name, placement) in PLACEMENTS {
        let events = Workload { ticks: 5, ..STANDARD }.events(placement, Space::Plane);
        let all: Vec<_> =
            Topology::ALL.iter().filter(|&&topology| topology != Topology::Scan).collect();
        let times =
            in_turns(all.iter().map(|&&topology| (crate::ours::on(topology), &events)).collect());
        all.iter().zip(&times).for_each(|(topology, time)| {
            println!(
                "{:<26} {time:>8.2} ms: {:.1} times dknn's",
                format!("{topology}, {name}"),
                time / times[0]
            )
        });
    }
}
