//! `nearflow watch`.

use std::fmt::Debug;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, ValueEnum};
use nearflow_engine::EngineSettings;
use nearflow_model::DEFAULT_K;
use nearflow_operators::StandingSettings;
use nearflow_spatial::Space;
use nearflow_workloads::read::{Purpose, parse_span};
use nearflow_workloads::write::OutputRows;

use super::support::{
    ClusterArgs, EngineArgs, Failure, FieldArgs, FileRun, OutputArgs, ReadArgs, Result, parse_k,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum Emit {
    /// Who entered or left each answer since the tick before
    Changes,
    /// Every answer at every tick
    Answers,
}

/// Keep standing queries current, and print what changes
#[derive(Args)]
#[command(after_help = "Example:\n  nearflow watch --updates vessels.csv --all -k 3 --every 5m")]
pub struct Watch {
    /// Position reports, or - for a live stream; may be several files
    #[arg(long, value_name = "FILE", num_args = 1.., required_unless_present = "hostfile")]
    updates: Vec<PathBuf>,
    /// Rows that start, replace and end standing queries
    #[arg(long, value_name = "FILE", required_unless_present_any = ["hostfile", "all"], conflicts_with = "all")]
    queries: Option<PathBuf>,
    /// Have every object watch its own neighbours
    #[arg(long)]
    all: bool,
    /// The time between ticks, as in 250ms, 90s or 5m
    #[arg(long, value_name = "SPAN", value_parser = parse_every, required_unless_present = "hostfile")]
    every: Option<Duration>,
    /// Neighbours for a query that has no k [default: 10, and all for a radius or a box]
    #[arg(short, value_name = "N", value_parser = parse_k)]
    k: Option<usize>,
    /// What to print
    #[arg(long, default_value = "changes")]
    emit: Emit,
    /// Print a table of where the time went, on standard error
    #[arg(long)]
    report: bool,
    #[command(flatten)]
    fields: FieldArgs,
    #[command(flatten)]
    read: ReadArgs,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    engine: EngineArgs,
    #[command(flatten)]
    cluster: ClusterArgs,
}

fn parse_every(text: &str) -> Result<Duration, String> {
    Some(parse_span(text)?)
        .filter(|span| !span.is_zero())
        .ok_or_else(|| "--every must be more than zero".to_owned())
}

impl Watch {
    pub fn run(self) -> Result<()> {
        let (wants_positions, wants_answers) =
            (self.output.format()?.has_geometry(), self.emit == Emit::Answers);
        if wants_positions && !wants_answers {
            return Err(Failure::Usage(
                "changes have no GeoJSON or GeoParquet form; add --emit answers".to_owned(),
            ));
        }
        let all = self.all.then(|| self.k.map_or(DEFAULT_K, |k| k as u32));
        let mut settings =
            EngineSettings { is_monitored: self.report, ..self.engine.settings(Space::Plane)? };
        settings.dataflow.standing =
            Some(StandingSettings { all, wants_answers, wants_positions, wants_distances: false });
        let cluster = self.cluster.cluster(vec![("command", "watch".to_owned())])?;
        if self.cluster.process > 0 {
            return FileRun::follow(self.read.open(&self.updates, None, None)?, settings, cluster);
        }
        let every = self.every.filter(|_| self.all || self.queries.is_some());
        let every = every.ok_or_else(|| {
            Failure::Usage("process 0 needs --every, and --queries or --all".to_owned())
        })?;
        let sink = self.output.open(self.updates.iter().chain(&self.queries))?;
        let options = self
            .fields
            .applied_to(self.read.options(Purpose::Watches, self.k), self.fields.details());
        let mut inputs = self.read.open(
            &self.updates,
            self.queries.as_deref().map(|path| (path, options)),
            None,
        )?;
        let columns = self.fields.columns(&mut inputs, self.output.format()?)?;
        let (run, queries) =
            FileRun::start(inputs, settings, cluster, self.output.is_standard_output())?;
        let rows = if wants_answers { OutputRows::Answers } else { OutputRows::Changes };
        run.lead(&self.output, sink, (rows, columns), |replay, printer| {
            replay.watch(queries, self.fields.selector(), every, printer)
        })
    }
}
