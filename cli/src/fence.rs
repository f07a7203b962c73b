//! `nearflow fence`.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, ValueEnum};
use nearflow_engine::EngineSettings;
use nearflow_model::Filter;
use nearflow_operators::FenceSettings;
use nearflow_spatial::Space;
use nearflow_workloads::read::{Columns, Purpose, ReadOptions, parse_span};
use nearflow_workloads::write::{DetailColumns, OutputRows};

use super::support::{ClusterArgs, EngineArgs, Failure, FileRun, OutputArgs, ReadArgs, Result};

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum FenceOutput {
    /// Who entered or left which fence, and when
    Events,
    /// A fence's number of members, after each of its events
    Counts,
}

/// Print every crossing of polygons, circles and boxes
#[derive(Args)]
#[command(
    after_help = "Example:\n  nearflow fence --updates vessels.csv --fences zones.geojson --dwell 5m"
)]
#[command(mut_arg("query_columns", |option| option.hide(true)), mut_arg("query_records", |option| option.hide(true)))]
pub struct FenceArgs {
    /// Position reports, or - for a live stream; may be several files
    #[arg(long, value_name = "FILE", num_args = 1.., required_unless_present = "hostfile")]
    updates: Vec<PathBuf>,
    /// Polygons, circles and boxes; rows that share an id are parts of one fence
    #[arg(long, value_name = "FILE", required_unless_present = "hostfile")]
    fences: Option<PathBuf>,
    /// The fences' columns, by name or by number from 1, as in id=zone,within=wkt
    #[arg(
        long,
        value_name = "ROLE=COLUMN,...",
        overrides_with = "fence_columns",
        conflicts_with = "query_columns"
    )]
    fence_columns: Option<Columns>,
    /// Where the fences are inside JSON documents
    #[arg(long, value_name = "PATH", conflicts_with = "query_records")]
    fence_records: Option<String>,
    /// Count a change only once it has held this long, as in 30s or 5m, and date it then
    #[arg(long, value_name = "SPAN", default_value = "0", value_parser = parse_span)]
    dwell: Duration,
    /// Only objects that pass, as in "speed > 5", for a fence with no filter of its own
    #[arg(long = "where", value_name = "FILTER", allow_hyphen_values = true)]
    filter: Option<Filter>,
    /// What to print
    #[arg(long, default_value = "events")]
    emit: FenceOutput,
    /// Print a table of where the time went, on standard error
    #[arg(long)]
    report: bool,
    #[command(flatten)]
    read: ReadArgs,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    engine: EngineArgs,
    #[command(flatten)]
    cluster: ClusterArgs,
}

impl FenceArgs {
    pub fn run(self) -> Result<()> {
        let usage = |message: &str| Failure::Usage(message.to_owned());
        if self.output.format()?.has_geometry() {
            return Err(usage("events and counts have no GeoJSON or GeoParquet form"));
        }
        let dwell_ns = u64::try_from(self.dwell.as_nanos())
            .map_err(|_| usage("--dwell must be under 584 years"))?;
        let wants_counts = self.emit == FenceOutput::Counts;
        let mut settings =
            EngineSettings { is_monitored: self.report, ..self.engine.settings(Space::Plane)? };
        settings.dataflow.fences = Some(FenceSettings::Files { wants_counts });
        let cluster = self.cluster.cluster(vec![("command", "fence".to_owned())])?;
        if self.cluster.process > 0 {
            return FileRun::follow(self.read.open(&self.updates, None, None)?, settings, cluster);
        }
        let path = self.fences.as_ref().ok_or_else(|| usage("process 0 needs --fences"))?;
        let sink = self.output.open(self.updates.iter().chain([path]))?;
        let usual = self.read.options(Purpose::Fences, None);
        let options = ReadOptions {
            columns: self.fence_columns.unwrap_or(usual.columns),
            records: self.fence_records.or(usual.records),
            filter: self.filter.clone(),
            ..usual
        };
        let mut inputs = self.read.open(&self.updates, Some((path, options)), None)?;
        inputs.check_filters(self.filter.as_ref())?;
        let (run, fences) =
            FileRun::start(inputs, settings, cluster, self.output.is_standard_output())?;
        let rows = if wants_counts { OutputRows::Counts } else { OutputRows::Events };
        run.lead(&self.output, sink, (rows, DetailColumns::default()), |replay, printer| {
            replay.fence(fences.expect("the file has been opened"), dwell_ns, wants_counts, printer)
        })
    }
}
