//! `nearflow generate`.

use std::io::{BufWriter, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use clap::{Args, ValueEnum, value_parser};
use nearflow_spatial::Space;
use nearflow_workloads::generate::{
    Crowd, Placement, Rectangles, RoadMap, Scenario, Spread, TickCounts, Traffic,
};
use nearflow_workloads::write::{Sink, WriteError};

use super::support::{Failure, Progress, Result, open_sink};

/// Positions are held in memory while the files are written.
const MOST_OBJECTS: i64 = 200_000_000;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Workload {
    /// Evenly over the unit square
    Uniform,
    /// 70% in a Gaussian of deviation 0.02
    Skewed,
    /// One Gaussian of deviation 0.1
    Normal,
    /// Eight Gaussians of different sizes
    Clusters,
    /// Vehicles that drive between destinations on a road network
    Roads,
    /// Rectangles that spread from the centre
    Rectangles,
    /// Fixed gas, water and electricity meters, and vehicles that each watch one kind
    Meters,
}

#[derive(Clone, Copy, ValueEnum)]
enum SpreadName {
    /// Evenly along the roads
    Ud,
    /// 70% in a wide Gaussian
    Gd1,
    /// 70% in a narrow Gaussian
    Gd2,
    /// Most on the longest roads
    Zipf,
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
    /// Meters of all kinds, for meters [default: 30000]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(..=MOST_OBJECTS))]
    meters: Option<u32>,
    /// Where vehicles start and go, for roads and meters [default: ud]
    #[arg(long)]
    spread: Option<SpreadName>,
    /// The top speed, as a share of the map's side in a move [default: 0.002]
    #[arg(long, value_name = "SHARE", value_parser = parse_share)]
    speed: Option<f64>,
    /// The road network's junctions, as rows of id, x and y [default: a generated network]
    #[arg(long, value_name = "FILE", requires = "edges")]
    nodes: Option<PathBuf>,
    /// Its roads, as rows of an id and two junctions
    #[arg(long, value_name = "FILE", requires = "nodes")]
    edges: Option<PathBuf>,
    /// The longest side, for rectangles [default: 0.1]
    #[arg(long, value_name = "SHARE", value_parser = parse_share)]
    side: Option<f64>,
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
        let ticks = TickCounts {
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
        let (mut scenario, inputs) = (self.scenario()?, || self.nodes.iter().chain(&self.edges));
        let mut updates = open_sink(&self.updates, inputs())?;
        let mut queries =
            self.queries.as_ref().map(|path| open_sink(path, inputs())).transpose()?;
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
            Workload::Meters => scenario.write_meters_csv(
                self.meters.unwrap_or(30_000) as usize,
                ticks,
                to_updates,
                to_queries,
                &count,
            ),
            _ => scenario.write_csv(ticks, to_updates, to_queries, &count),
        };
        let flushed = written.and_then(|()| outs.into_iter().try_for_each(|mut out| out.flush()));
        flushed.map_err(|cause| WriteError::io("the workload", cause))?;
        updates.commit()?;
        Ok(queries.map_or(Ok(()), Sink::commit)?)
    }

    fn scenario(&self) -> Result<Scenario> {
        let (has_roads, has_blocks) = (
            matches!(self.workload, Workload::Roads | Workload::Meters),
            self.workload == Workload::Rectangles,
        );
        let misplaced = [
            ("--meters", self.meters.is_some() && self.workload != Workload::Meters),
            ("--spread", self.spread.is_some() && !has_roads),
            ("--speed", self.speed.is_some() && !has_roads),
            ("--nodes", self.nodes.is_some() && !has_roads),
            ("--side", self.side.is_some() && !has_blocks),
            ("--sphere", self.sphere && has_blocks),
        ];
        if let Some((option, _)) = misplaced.iter().find(|option| option.1) {
            return Err(Failure::Usage(format!("{option} does not apply to this workload")));
        }
        let space = if self.sphere { Space::Sphere } else { Space::Plane };
        let crowd =
            |placement| Scenario::new(Crowd::new(placement, self.objects, self.seed), space);
        Ok(match self.workload {
            Workload::Uniform => crowd(Placement::Uniform),
            Workload::Skewed => crowd(Placement::Skewed),
            Workload::Normal => crowd(Placement::Normal),
            Workload::Clusters => crowd(Placement::Clusters),
            Workload::Rectangles => Scenario::new(
                Rectangles::new(self.objects, self.side.unwrap_or(0.1), self.seed),
                space,
            ),
            Workload::Roads => Scenario::new(self.traffic()?, space),
            Workload::Meters => Scenario::new(self.traffic()?, space).with_kinds(&["vehicle"]),
        })
    }

    fn traffic(&self) -> Result<Traffic> {
        let map = match self.nodes.as_ref().zip(self.edges.as_ref()) {
            Some((nodes, edges)) => RoadMap::read(nodes, edges)?,
            None => RoadMap::generate(60, self.seed),
        };
        let spread = [Spread::Ud, Spread::Gd1, Spread::Gd2, Spread::Zipf]
            [self.spread.unwrap_or(SpreadName::Ud) as usize];
        Ok(Traffic::new(map, spread, self.objects, self.speed.unwrap_or(0.002), self.seed))
    }
}

fn parse_share(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|share| (0.0..=1.0).contains(share)).ok_or("this must be from 0 to 1")
}
