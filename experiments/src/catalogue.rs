//! The experiments, by the papers' figures.

use nearflow_engine::Config;
use nearflow_spatial::Space;
use nearflow_store::Layout;
use nearflow_topologies::{Routing, Topology};
use nearflow_workloads::generate::{Placement, Spread};

use crate::experiment::{Experiment, Series};
use crate::stored::StoreTrial;
use crate::trial::{Trial, World};

/// These have experiments of their own.
const JOINS: [Topology; 2] = [Topology::GorderClassic, Topology::Gorder];

/// A name and a starting point for each curve.
type Curves = Vec<(String, Trial)>;

fn sweep(
    name: &'static str,
    about: &'static str,
    (variable, plotted): (&'static str, &'static str),
    curves: &Curves,
    values: &[f64],
    set: fn(Trial, f64) -> Trial,
) -> Experiment {
    let series = |(name, trial): &(String, Trial)| Series {
        name: name.clone(),
        trials: values.iter().map(|&value| (value, set(trial.clone(), value))).collect(),
    };
    Experiment { name, about, variable, plotted, series: curves.iter().map(series).collect() }
}

fn configured(trial: Trial, set: impl FnOnce(Config) -> Config) -> Trial {
    Trial { config: set(trial.config.clone()), ..trial }
}

/// Every experiment, for a population of this many objects.
pub fn catalogue(objects: u32) -> Vec<Experiment> {
    let config = Config::new(Space::Plane).workers(2);
    let base = Trial {
        config,
        world: World::Roads(Spread::Gd2),
        objects,
        top_speed: 0.002,
        share_moving: 0.1,
        queries: objects as usize / 50,
        k: 10,
        ticks: 5,
        routing: Routing::Overlay,
    };
    let on = |topology: Topology, trial: &Trial| {
        (topology.to_string(), configured(trial.clone(), |config| config.topology(topology)))
    };
    let compared = || Topology::ALL.iter().copied().filter(|topology| !JOINS.contains(topology));
    let (silent, classic) =
        (Trial { queries: 0, ..base.clone() }, on(Topology::DknnClassic, &base).1);

    let querying: Curves = compared().map(|topology| on(topology, &base)).collect();
    let moving: Curves = compared().map(|topology| on(topology, &silent)).collect();
    let spreads = [Spread::Ud, Spread::Gd1, Spread::Gd2, Spread::Zipf];
    let by_spread = |trial: &Trial| -> Curves {
        spreads
            .map(|spread| {
                (
                    format!("{spread:?}").to_uppercase(),
                    Trial { world: World::Roads(spread), ..trial.clone() },
                )
            })
            .into()
    };
    // A tenth move, as in the paper. Were it all, the strips would be rebuilt and not updated.
    let strips = by_spread(&Trial { queries: 0, ticks: 51, ..classic.clone() });
    let by_k: Curves =
        [3, 10, 30].map(|k| (format!("k = {k}"), Trial { k, ..classic.clone() })).into();
    let both_forms: Curves =
        [Topology::Dknn, Topology::DknnClassic].map(|topology| on(topology, &base)).into();
    let rectangles = Trial {
        world: World::Rectangles(0.01),
        k: 16,
        ..configured(base.clone(), |config| config.workers(8))
    };
    let routed = |routings: &[(Routing, &str)]| -> Curves {
        let both = |&(routing, suffix): &(Routing, &str)| {
            [Topology::VihcoParallel, Topology::VihcoSequential].map(|topology| {
                let (name, trial) = on(topology, &rectangles);
                (name + suffix, Trial { routing, ..trial })
            })
        };
        routings.iter().flat_map(both).collect()
    };
    let vihco = routed(&[(Routing::Overlay, ""), (Routing::Direct, " direct")]);
    let overlays = routed(&[(Routing::Overlay, ""), (Routing::Fingers, " fingers alone")]);
    let of_stores = stores(&Trial { queries: 200, ..base.clone() });
    let meters = Trial { world: World::Meters(objects as usize), share_moving: 1.0, ..base };
    let standing_settings: Curves =
        JOINS.into_iter().chain([Topology::Dknn]).map(|topology| on(topology, &meters)).collect();

    let sizes = [0.125, 0.25, 0.5, 1.0].map(|share| share * f64::from(objects));
    let workers = [1.0, 2.0, 4.0, 8.0, 16.0];
    let set_objects = |trial, objects| Trial { objects: objects as u32, ..trial };
    let set_k = |trial, k| Trial { k: k as usize, ..trial };
    let set_workers = |trial, workers| configured(trial, |config| config.workers(workers as usize));
    let set_theta = |trial, theta| configured(trial, |config| config.theta(theta as usize));
    let in_memory = [
        sweep(
            "build",
            "the time to load, against objects",
            ("objects", "build_ms"),
            &moving,
            &sizes,
            set_objects,
        ),
        sweep(
            "speed",
            "upkeep of the strips, against top speed",
            ("speed", "upkeep_ms"),
            &strips,
            &[0.0005, 0.002, 0.008, 0.032],
            |trial, top_speed| Trial { top_speed, ..trial },
        ),
        sweep(
            "moving",
            "upkeep, against the share that moves",
            ("share", "upkeep_ms"),
            &moving,
            &[0.01, 0.05, 0.25, 1.0],
            |trial, share_moving| Trial { share_moving, ..trial },
        ),
        sweep(
            "splits",
            "splits, against θ",
            ("theta", "splits"),
            &strips,
            &[32.0, 64.0, 128.0, 256.0, 512.0],
            set_theta,
        ),
        sweep(
            "merges",
            "merges, against ξ, with θ = 128",
            ("xi", "merges"),
            &strips,
            &[32.0, 40.0, 48.0, 56.0, 64.0],
            |trial, xi| configured(trial, |config| config.theta(128).xi(xi as usize)),
        ),
        sweep(
            "k",
            "query cost, against k",
            ("k", "query_us"),
            &querying,
            &[1.0, 4.0, 16.0, 64.0],
            set_k,
        ),
        sweep(
            "chi",
            "query cost of dknn-classic, against χ",
            ("chi", "query_us"),
            &by_k,
            &[1.0, 3.0, 10.0, 30.0],
            |trial, chi| configured(trial, |config| config.chi(chi as usize)),
        ),
        sweep(
            "theta",
            "query cost, against θ",
            ("theta", "query_us"),
            &both_forms,
            &[64.0, 256.0, 1024.0, 4096.0, 16384.0],
            set_theta,
        ),
        sweep(
            "objects",
            "query cost, against objects",
            ("objects", "query_us"),
            &querying,
            &sizes,
            set_objects,
        ),
        sweep(
            "workers",
            "messages of a query, against workers",
            ("workers", "messages"),
            &querying,
            &workers,
            set_workers,
        ),
        sweep(
            "vihco-k",
            "parallel and sequential search on 8 workers, against k",
            ("k", "query_us"),
            &vihco,
            &[1.0, 4.0, 16.0, 64.0],
            set_k,
        ),
        sweep(
            "vihco-workers",
            "parallel and sequential search, against workers",
            ("workers", "messages"),
            &vihco,
            &workers[1..],
            set_workers,
        ),
        sweep(
            "vihco-hops",
            "times that a query's requests are passed on, against workers",
            ("workers", "hops"),
            &overlays,
            &[4.0, 8.0, 16.0, 32.0],
            set_workers,
        ),
        sweep(
            "gorder-k",
            "standing queries for meters, against k",
            ("k", "query_us"),
            &standing_settings,
            &[1.0, 5.0, 10.0, 25.0, 50.0],
            set_k,
        ),
        sweep(
            "gorder-meters",
            "standing queries, against meters",
            ("meters", "query_us"),
            &standing_settings,
            &sizes,
            |trial, meters| Trial { world: World::Meters(meters as usize), ..trial },
        ),
        sweep(
            "gorder-queries",
            "standing queries, against their number",
            ("queries", "query_us"),
            &standing_settings,
            &[10.0, 100.0, 1000.0, sizes[0]],
            |trial, queries| Trial { queries: queries as usize, ..trial },
        ),
    ];
    in_memory.into_iter().chain(of_stores).collect()
}

fn stored(mut trial: Trial, set: impl FnOnce(&mut StoreTrial)) -> Trial {
    if let World::Stored(stored) = &mut trial.world {
        set(stored);
    }
    trial
}

fn stores(base: &Trial) -> [Experiment; 4] {
    let curves = |layouts: &[Layout], side| -> Curves {
        let placements = [("uniform", Placement::Uniform), ("normal", Placement::Normal)];
        let on = |&layout: &Layout| {
            placements.map(|(name, placement)| {
                (
                    format!("{}, {name}", layout.name()),
                    Trial {
                        world: World::Stored(StoreTrial::new(layout, placement, side)),
                        ..base.clone()
                    },
                )
            })
        };
        layouts.iter().flat_map(on).collect()
    };
    let squares = curves(&[Layout::Kr], Some(0.02));
    [
        sweep(
            "store-size",
            "range queries of a store, against their side",
            ("side", "query_us"),
            &curves(&Layout::ALL, Some(0.0)),
            &[0.005, 0.01, 0.03, 0.1],
            |trial, side| stored(trial, |stored| stored.side = Some(side)),
        ),
        sweep(
            "store-k",
            "queries of a store, against k",
            ("k", "query_us"),
            &curves(&Layout::ALL, None),
            &[1.0, 10.0, 100.0, 1000.0],
            |trial, k| Trial { k: k as usize, ..trial },
        ),
        sweep(
            "kr-leaves",
            "range queries of kr, against M, with m = M/2",
            ("M", "query_us"),
            &squares,
            &[50.0, 100.0, 250.0, 1000.0, 4000.0],
            |trial, most| stored(trial, |stored| stored.options.capacity = Some(most as u64)),
        ),
        sweep(
            "kr-order",
            "range queries of kr, against the grid's order",
            ("order", "query_us"),
            &squares,
            &[1.0, 3.0, 5.0, 7.0, 9.0],
            |trial, order| stored(trial, |stored| stored.options.order = Some(order as u32)),
        ),
    ]
}
