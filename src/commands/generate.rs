//! `nearflow generate`.

use std::io::{BufWriter, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use clap::{Args, ValueEnum, value_parser};
use nearflow_spatial::Space;
use nearflow_workloads::generate::{Crowd, Placement, RoadMap, Script, Spread, Ticks, Traffic};

use crate::failure::{Failure, Result};
use crate::progress::Progress;
use crate::write::Sink;

/// Positions are held in memory while the files are written.
const MOST_OBJECTS: i64 = 200_000_000;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Workload {
    /// Evenly over the unit square
    Uniform,
    /// 70% in a Gaussian of deviation 0.02
    Skewed,
    /// Fixed gas, water and electricity meters, and vehicles that each watch one kind
    Meters,
}

/// Write a seeded workload as CSV files
#[derive(Args)]
#[command(
    after_help = "Example:\n  nearflow generate skewed --objects 100000 --updates updates.csv --queries queries.csv"
)]
pub struct Generate {
    /// How objects are placed and how they move
    workload: Workload,
    /// The file for the position reports, or - for standard output
    #[arg(long, value_name = "FILE", default_value = "-")]
    updates: PathBuf,
    /// The file for the queries [default: none are written]
    #[arg(long, value_name = "FILE")]
    queries: Option<PathBuf>,
    /// Objects, which all report at time 0
    #[arg(long, value_name = "N", default_value_t = 100_000, value_parser = value_parser!(u32).range(1..=MOST_OBJECTS))]
    objects: u32,
    /// Ticks after that, one second apart
    #[arg(long, value_name = "N", default_value_t = 10)]
    ticks: u32,
    /// Objects that move in each tick [default: a tenth of them]
    #[arg(long, value_name = "N")]
    moves: Option<usize>,
    /// Queries in each tick [default: a tenth of the objects]
    #[arg(long, value_name = "N")]
    queries_per_tick: Option<usize>,
    /// Meters of all kinds, in the meters workload
    #[arg(long, value_name = "N", default_value_t = 30_000, value_parser = value_parser!(u32).range(..=MOST_OBJECTS))]
    meters: u32,
    /// Write lon and lat, in a city 15 km across, and not x and y
    #[arg(long)]
    sphere: bool,
    /// The same seed gives the same files
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
}

impl Generate {
    pub fn run(self) -> Result<()> {
        let (objects, tenth) = (self.objects as usize, self.objects.div_ceil(10) as usize);
        let ticks = Ticks {
            count: self.ticks,
            moves: self.moves.unwrap_or(tenth),
            queries: self.queries_per_tick.unwrap_or(tenth),
        };
        if ticks.moves > objects {
            return Err(Failure::Usage(format!(
                "--moves ({}) is more than --objects ({objects})",
                ticks.moves
            )));
        }
        if self.queries.as_ref() == Some(&self.updates) {
            return Err(Failure::Usage(
                "--updates and --queries must be different files".to_owned(),
            ));
        }
        let mut updates = Sink::open(&self.updates, [])?;
        let mut queries = self.queries.as_ref().map(|path| Sink::open(path, [])).transpose()?;
        let done = Arc::new(AtomicU64::new(0));
        let (seen, all) = (Arc::clone(&done), u64::from(self.ticks));
        let _progress = Progress::start(move || (seen.load(Ordering::Relaxed), all));
        let mut nowhere = std::io::sink();
        let outs: [&mut dyn Write; 2] =
            [&mut updates, queries.as_mut().map_or(&mut nowhere as _, |sink| sink as _)];
        let mut outs = outs.map(|out| BufWriter::with_capacity(1 << 18, out));
        let [to_updates, to_queries] = &mut outs;
        let count = || _ = done.fetch_add(1, Ordering::Relaxed);
        let written = match self.workload {
            Workload::Meters => self.script().write_meters_csv(
                self.meters as usize,
                ticks,
                to_updates,
                to_queries,
                &count,
            ),
            _ => self.script().write_csv(ticks, to_updates, to_queries, &count),
        };
        let flushed = written.and_then(|()| outs.into_iter().try_for_each(|mut out| out.flush()));
        flushed.map_err(|cause| Failure::writing("the workload", &cause))?;
        updates.commit()?;
        queries.map_or(Ok(()), Sink::commit)
    }

    fn script(&self) -> Script {
        let space = if self.sphere { Space::Sphere } else { Space::Plane };
        let placement = match self.workload {
            Workload::Uniform => Placement::Uniform,
            Workload::Skewed => Placement::Skewed,
            Workload::Meters => {
                let traffic = Traffic::new(
                    RoadMap::generate(40, self.seed),
                    Spread::Ud,
                    self.objects,
                    0.002,
                    self.seed,
                );
                return Script::new(traffic, space).with_kinds(&["vehicle"]);
            }
        };
        Script::new(Crowd::new(placement, self.objects, self.seed), space)
    }
}
