//! `nearflow join`.

use std::path::{Path, PathBuf};

use clap::Args;
use nearflow_engine::EngineSettings;
use nearflow_model::InputError;
use nearflow_replay::{Inputs, SelfJoin};
use nearflow_spatial::Space;
use nearflow_topologies::Topology;
use nearflow_workloads::read::{Purpose, ReadOptions};
use nearflow_workloads::write::OutputRows;

use super::support::{
    ClusterArgs, EngineArgs, Failure, FieldArgs, FileRun, OutputArgs, ReadArgs, Result, parse_k,
};

/// Find, for each row of one file, the nearest objects of another
#[derive(Args)]
#[command(
    after_help = "Example:\n  nearflow join stops.csv hospitals.csv -k 3",
    mut_arg("topology", |topology| topology.default_value(Topology::Gorder.name())),
    // Here Gorder is the default, and not a comparison.
    mut_arg("segments", |option| option.hide_short_help(false)),
    mut_arg("block", |option| option.hide_short_help(false)),
    mut_arg("sub_block", |option| option.hide_short_help(false))
)]
pub struct Join {
    /// The queries; or the objects, if it is the only file, each of which then asks of the others
    #[arg(required_unless_present = "hostfile")]
    left: Option<PathBuf>,
    /// The objects. On a process after the first, the last file given is its share of them
    right: Option<PathBuf>,
    /// Neighbours for a row that has no k [default: 10, and all within a radius]
    #[arg(short, value_name = "N", value_parser = parse_k)]
    k: Option<usize>,
    /// Only neighbours at most this far away, for a row that has no radius: in metres on the globe
    #[arg(long, value_name = "DISTANCE", value_parser = parse_radius, allow_negative_numbers = true)]
    radius: Option<f64>,
    /// Only neighbours of the row's own kind; those without a kind are a group too
    #[arg(long)]
    same_kind: bool,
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

fn parse_radius(text: &str) -> Result<f64, InputError> {
    text.parse().ok().filter(|&radius: &f64| radius >= 0.0).ok_or(InputError::Radius)
}

impl Join {
    fn open(&self, objects: &[PathBuf], queries: Option<(&Path, ReadOptions)>) -> Result<Inputs> {
        let inputs = self.read.open(objects, queries, None)?;
        let files = inputs.updates.iter().map(|file| (file, "--columns"));
        let mut files = files.chain(inputs.queries.iter().map(|file| (file, "--query-columns")));
        if let Some((file, option)) = files.find(|(file, _)| self.same_kind && !file.has_kinds()) {
            return Err(Failure::Usage(format!(
                "{}: --same-kind needs a column of kinds; name it with {option} kind=COLUMN",
                file.name()
            )));
        }
        Ok(inputs)
    }

    pub fn run(mut self) -> Result<()> {
        self.read.groups_by_kind = self.same_kind;
        let settings =
            EngineSettings { is_monitored: self.report, ..self.engine.settings(Space::Plane)? };
        let cluster = self.cluster.cluster(vec![
            ("command", "join".to_owned()),
            ("--same-kind", self.same_kind.to_string()),
        ])?;
        let objects = Vec::from_iter(self.right.clone().or(self.left.clone()));
        if self.cluster.process > 0 {
            return FileRun::follow(self.open(&objects, None)?, settings, cluster);
        }
        let left = self
            .left
            .as_deref()
            .ok_or_else(|| Failure::Usage("process 0 needs a file".to_owned()))?;
        if self.right.is_none() && self.read.query_columns.is_some() {
            return Err(Failure::Usage(
                "a single file takes --columns, and not --query-columns".to_owned(),
            ));
        }
        let sink = self.output.open(self.left.iter().chain(&self.right))?;
        let options =
            ReadOptions { radius: self.radius, ..self.read.options(Purpose::JoinLeft, self.k) };
        let (filter, details) = (self.fields.filter.as_ref(), self.fields.snapshot_details());
        let queries = self.right.as_ref().map(|_| (left, self.fields.applied_to(options, details)));
        let mut inputs = self.open(&objects, queries)?;
        let columns = self.fields.columns(&mut inputs, self.output.format()?)?;
        if self.right.is_none() && !self.same_kind && inputs.updates[0].has_kinds() {
            tracing::info!(
                "note: neighbours may be of any kind; --same-kind finds those of the same"
            );
        }
        let join = SelfJoin {
            k: self.k,
            radius: self.radius,
            is_by_kind: self.same_kind,
            filter,
            details,
        };
        let (run, left) =
            FileRun::start(inputs, settings, cluster, self.output.is_standard_output())?;
        run.lead(&self.output, sink, (OutputRows::Answers, columns), |replay, printer| match left {
            Some(left) => replay.join(left, printer),
            None => replay.self_join(join, printer),
        })
    }
}
