//! `nearflow store`.

use std::path::{Path, PathBuf};

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Subcommand};
use nearflow_model::{StoredIndex, UpdateRows};
use nearflow_replay::log_warnings;
use nearflow_spatial::{Space, axis_names};
use nearflow_store::{BuildOptions, Header, Layout, Store, StoreError, apply, build};
use nearflow_workloads::read::{Cursor, InputFile};

use super::support::{Failure, Progress, ReadArgs, Result, show};

const MOST_SHARDS: u64 = 1024;

/// Keep more points on disk than fit in memory, for `run --store`
#[derive(Subcommand)]
pub enum StoreCommand {
    /// Make a store of each object's latest report
    #[command(
        after_help = "Example:\n  nearflow store build --layout kr --updates airports.csv airports"
    )]
    Build(Build),
    /// Add, move and delete objects, all or nothing
    #[command(after_help = "Example:\n  nearflow store apply --updates changes.csv airports")]
    Apply(StoreInput),
    /// Say what a store holds
    #[command(after_help = "Example:\n  nearflow store info --check airports")]
    Info {
        /// The store's folder
        #[arg(value_name = "DIR")]
        folder: PathBuf,
        /// Read the whole store, to find any damage
        #[arg(long)]
        check: bool,
    },
}

#[derive(Args)]
pub struct StoreInput {
    /// The store's folder
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// Position reports, or - for standard input; may be given several times
    #[arg(long, value_name = "FILE", required = true)]
    updates: Vec<PathBuf>,
    #[command(flatten)]
    read: ReadArgs,
}

#[derive(Args)]
pub struct Build {
    /// How points are cut into rows, and how rows are found
    #[arg(long, value_name = "NAME", default_value = "kr", value_parser = layouts())]
    layout: Layout,
    /// M: the most points in a row, for kr [default: 250]
    #[arg(long, value_name = "N")]
    max_points: Option<u64>,
    /// m: merge a row with fewer points, for kr [default: M/2]
    #[arg(long, value_name = "N")]
    min_points: Option<u64>,
    /// α: the most points in a row, for cowi and coni [default: from --memory, and 2000 for coni]
    #[arg(long, value_name = "N")]
    alpha: Option<u64>,
    /// The memory for cowi's tree, as in 500K, 64M or 2G [default: 64M]
    #[arg(long, value_name = "SIZE", value_parser = parse_size, conflicts_with = "alpha")]
    memory: Option<u64>,
    /// The grid has 2^N cells a side, for kr and coni [default: follows the rows]
    #[arg(long, value_name = "N")]
    order: Option<u32>,
    /// Keep only the share of process I, from 0, in a cluster of N
    #[arg(long, value_name = "I/N", default_value = "0/1", value_parser = parse_shard)]
    shard: (u64, u64),
    #[command(flatten)]
    feed: StoreInput,
}

fn layouts() -> impl TypedValueParser<Value = Layout> {
    let named = |name: String| Layout::ALL.into_iter().find(|layout| layout.name() == name);
    PossibleValuesParser::new(Layout::ALL.map(Layout::name))
        .try_map(move |name| named(name).ok_or("unknown layout"))
}

fn parse_size(text: &str) -> Result<u64, &'static str> {
    let (number, unit) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    let unit = unit.to_ascii_uppercase();
    let power = ["", "K", "M", "G"]
        .iter()
        .position(|name| *name == unit.trim_end_matches("IB").trim_end_matches('B'));
    let bytes = number
        .parse::<u64>()
        .ok()
        .zip(power)
        .and_then(|(number, power)| number.checked_mul(1 << (10 * power)));
    bytes.filter(|&bytes| bytes > 0).ok_or("a size is like 500K, 64M or 2G")
}

fn parse_shard(text: &str) -> Result<(u64, u64), String> {
    let numbers = text
        .split_once('/')
        .and_then(|(shard, shards)| shard.parse().ok().zip(shards.parse().ok()));
    numbers
        .filter(|&(shard, shards)| shard < shards && shards <= MOST_SHARDS)
        .ok_or_else(|| format!("a shard is like 0/4, with I below N, and N at most {MOST_SHARDS}"))
}

fn open(folder: &Path, is_thorough: bool) -> Result<Store> {
    Store::open(folder, is_thorough).map_err(|error| Failure::of_store(folder, error))
}

impl StoreCommand {
    pub fn run(self) -> Result<()> {
        match self {
            Self::Build(command) => {
                let options = command.options()?;
                command.feed.run(None, |folder, space, updates, names| {
                    build(folder, options, space, updates, names.unwrap_or_default())
                })
            }
            Self::Apply(feed) => {
                // `apply` says what is wrong with a store that cannot be opened.
                let stored = open(&feed.folder, false).ok().map(|store| store.space());
                feed.run(stored, apply)
            }
            Self::Info { folder, check } => info(&open(&folder, check)?),
        }
    }
}

impl Build {
    fn options(&self) -> Result<BuildOptions> {
        use Layout::*;
        let options: [(_, _, &[Layout]); _] = [
            ("--max-points", self.max_points.is_some(), &[Kr]),
            ("--min-points", self.min_points.is_some(), &[Kr]),
            ("--alpha", self.alpha.is_some(), &[Cowi, Coni]),
            ("--memory", self.memory.is_some(), &[Cowi]),
            ("--order", self.order.is_some(), &[Kr, Coni]),
        ];
        if let Some((name, ..)) = options
            .iter()
            .find(|(_, is_given, layouts)| *is_given && !layouts.contains(&self.layout))
        {
            return Err(Failure::Usage(format!(
                "{name} does not apply to the layout {}",
                self.layout.name()
            )));
        }
        let usual = BuildOptions::new(self.layout);
        let (capacity, memory) =
            (self.max_points.or(self.alpha), self.memory.unwrap_or(usual.memory));
        Ok(BuildOptions {
            capacity,
            least: self.min_points,
            order: self.order,
            memory,
            shard: self.shard,
            ..usual
        })
    }
}

impl StoreInput {
    /// `stored` is the space of the store, if it exists.
    fn run(
        &self,
        stored: Option<Space>,
        write: impl FnOnce(
            &Path,
            Space,
            Cursor<UpdateRows>,
            Option<&[String]>,
        ) -> Result<Header, StoreError>,
    ) -> Result<()> {
        let inputs = self.read.open(&self.updates, None, stored)?;
        let space = inputs.space.unwrap_or_default();
        let files = inputs.announce(space);
        let progress = Progress::of_files(files.clone(), false);
        let field_names = inputs.field_names.as_deref().filter(|_| self.read.fields.is_some());
        let header =
            write(&self.folder, space, InputFile::updates(inputs.updates, space)?, field_names);
        drop(progress);
        let Header { points, rows, .. } =
            header.map_err(|error| Failure::of_store(&self.folder, error))?;
        log_warnings(&files);
        tracing::info!("{}: {points} points in {rows} rows", self.folder.display());
        Ok(())
    }
}

fn info(store: &Store) -> Result<()> {
    let (header, [x, y]) = (&store.header, axis_names(store.space()));
    let mut lines = vec![
        ("format", store.format().to_string()),
        ("layout", header.layout().name().to_owned()),
        ("space", format!("{x}, {y}")),
        ("shard", format!("{}/{}", header.shard, header.shards)),
        ("points", header.points.to_string()),
        ("rows", header.rows.to_string()),
        ("points a row", format!("{} to {}", header.least, header.capacity)),
        ("bytes", store.bytes.to_string()),
    ];
    lines.extend(
        (header.layout() != Layout::Cowi).then(|| ("grid order", header.grid.order().to_string())),
    );
    let names =
        Vec::from_iter(store.field_names.iter().map(|name| name.escape_debug().to_string()));
    lines.extend((!names.is_empty()).then(|| ("fields", names.join(", "))));
    let (min, max) = (header.bounds.min, header.bounds.max);
    lines.extend(
        (header.points > 0)
            .then(|| ("bounds", format!("{}, {} to {}, {}", min.x, min.y, max.x, max.y))),
    );
    lines.into_iter().try_for_each(|(name, value)| show(format_args!("{name:<14}{value}")))
}
