//! Snapshot queries, from events in memory to answers in memory.

use nearflow_spatial::Space;
use nearflow_topologies::Config;

use crate::events::{PLACEMENTS, STANDARD, Workload};
use crate::{WORKERS, ours, peers};

pub fn config() -> Config {
    Config::new(Space::Plane).workers(WORKERS)
}

pub fn report(title: &str, ours: f64, (peer, theirs): (&str, f64)) {
    println!(
        "{title:<26} nearflow {ours:>8.2} ms   {peer:<14} {theirs:>8.2} ms   {:>5.1} times faster",
        theirs / ours
    );
}

pub fn compare(workload: &Workload) {
    for (name, placement) in PLACEMENTS {
        let events = workload.events(placement, Space::Plane);
        let (time, digests) = ours::run(config(), &events);
        // For profiling nearflow alone.
        let peer = if std::env::var_os("NO_PEERS").is_some() {
            ("no peer", f64::NAN)
        } else {
            peers::fastest(&events, &digests)
        };
        report(&format!("{}, {name}", workload.name), time, peer);
    }
}

pub fn sphere() {
    for (name, placement) in PLACEMENTS {
        let [plane, sphere] = [Space::Plane, Space::Sphere]
            .map(|space| ours::run(config(), &STANDARD.events(placement, space)).0);
        println!(
            "{:<26} plane {plane:.2} ms, sphere {sphere:.2} ms: {:.2} times as long",
            format!("sphere, {name}"),
            sphere / plane
        );
    }
}

pub fn workers() {
    for (name, placement) in PLACEMENTS {
        let events = STANDARD.events(placement, Space::Plane);
        let [one, two] = [1, 2].map(|workers| ours::run(config().workers(workers), &events).0);
        println!(
            "{:<26} one {one:.2} ms, two {two:.2} ms: {:.2} times faster",
            format!("workers, {name}"),
            one / two
        );
    }
}
