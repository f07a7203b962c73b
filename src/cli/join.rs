//! `nearflow join`.

use std::path::PathBuf;

use clap::Args;
use nearflow_engine::EngineSettings;
use nearflow_model::DEFAULT_K;
use nearflow_spatial::Space;
use nearflow_topologies::Topology;
use nearflow_workloads::read::Purpose;
use nearflow_workloads::write::ANSWERS_HEADER;

use super::support::{
    ClusterArgs, EngineArgs, Failure, FileRun, OutputArgs, ReadArgs, Result, parse_k,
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
    /// Neighbours for a row that has no k [default: 10]
    #[arg(short, value_name = "N", value_parser = parse_k)]
    k: Option<usize>,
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

impl Join {
    pub fn run(self) -> Result<()> {
        let settings =
            EngineSettings { is_monitored: self.report, ..self.engine.settings(Space::Plane)? };
        let cluster = self.cluster.cluster(vec![("command", "join".to_owned())])?;
        let objects = Vec::from_iter(self.right.clone().or(self.left.clone()));
        if self.cluster.process > 0 {
            return FileRun::follow(self.read.open(&objects, None)?, settings, cluster);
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
        let queries =
            self.right.as_ref().map(|_| (left, self.read.options(Purpose::JoinLeft, self.k)));
        let inputs = self.read.open(&objects, queries)?;
        let (run, left) =
            FileRun::start(inputs, settings, cluster, self.output.is_standard_output())?;
        run.lead(&self.output, sink, ANSWERS_HEADER, |replay, printer| match left {
            Some(left) => replay.join(left, printer),
            None => replay.self_join(self.k.unwrap_or(DEFAULT_K as usize), printer),
        })
    }
}
