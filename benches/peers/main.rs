//! nearflow beside its peers, in one run. `cargo bench -- NAME...` runs some of the sections.

#[path = "../../cli/src/allocator.rs"]
mod allocator;
mod balance;
mod binary;
mod events;
mod fences;
mod files;
mod filters;
mod floor;
mod greedy;
mod knn_join;
mod libraries;
mod memory;
mod ours;
mod peers;
mod plot;
mod postgis;
mod processes;
mod race;
mod redis;
mod replicas;
mod server;
mod service;
mod shapes;
mod snapshots;
mod standing;
mod store;
mod streams;
mod turns;

use std::time::Duration;

/// Threads for every side.
const WORKERS: usize = 2;

const SECTIONS: &[(&str, fn())] = &[
    ("stream", || streams::beside_kiddo("stream", 200_000)),
    ("fleet", || streams::beside_kiddo("fleet", 2_000)),
    ("stream-ways", || streams::other_ways(200_000)),
    ("mixed", turns::mixed),
    ("clients", turns::clients),
    ("standard", || snapshots::compare(&events::STANDARD)),
    ("churn", || snapshots::compare(&events::CHURN)),
    ("lookup", || snapshots::compare(&events::LOOKUP)),
    ("trickle", || snapshots::compare(&events::TRICKLE)),
    ("k", snapshots::other_k),
    ("standing", standing::standing),
    ("self-join", standing::self_join),
    ("join", standing::join),
    ("join-by-dknn", standing::join_by_strips),
    ("knn-join", knn_join::changes_against_first),
    ("shapes", shapes::against_uniform),
    ("filters", filters::against_unfiltered),
    ("filters-memory", filters::memory),
    ("filters-postgis", filters::beside_postgis),
    ("fences-geo", fences::beside_geo),
    ("fences-number", fences::by_number),
    ("fences-service", fences::in_the_service),
    ("scale", snapshots::scale),
    ("watch-memory", standing::memory),
    ("monitor", snapshots::monitor),
    ("service", service::beside_redis),
    ("replicas", replicas::beside_one_process),
    ("greedy", greedy::beside_one_query),
    ("redis", redis::beside_redis),
    ("redis-memory", redis::memory),
    ("topologies", snapshots::topologies),
    ("topology-memory", memory::topologies),
    ("store", store::layouts),
    ("csv", files::csv),
    ("parquet", files::parquet),
    ("sphere", snapshots::sphere),
    ("workers", snapshots::workers),
    ("processes", processes::against_threads),
    ("floor", floor::beside_nearflow),
    ("memory", memory::footprint),
    ("balance", balance::drift),
    ("libraries", libraries::beside_libraries),
];

fn main() {
    allocator::keep_freed_memory();
    if let Ok(role) = std::env::var(processes::ROLE) {
        return processes::follow(&role);
    }
    let wanted: Vec<String> =
        std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    if let Some(unknown) =
        wanted.iter().find(|word| SECTIONS.iter().all(|section| section.0 != *word))
    {
        let names: Vec<_> = SECTIONS.iter().map(|section| section.0).collect();
        eprintln!("there is no section {unknown:?}; the sections are {}", names.join(", "));
        std::process::exit(2);
    }
    rayon::ThreadPoolBuilder::new().num_threads(WORKERS).build_global().expect("the pool is new");
    for (_, run) in SECTIONS
        .iter()
        .filter(|section| wanted.is_empty() || wanted.iter().any(|word| word == section.0))
    {
        run();
    }
    plot::draw();
}

/// The median, in milliseconds.
fn median_ms(mut times: Vec<Duration>) -> f64 {
    times.sort();
    times[times.len() / 2].as_secs_f64() * 1e3
}
