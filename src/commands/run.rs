//! `nearflow run`.

use std::path::PathBuf;
use std::sync::Arc;

use clap::Args;
use nearflow_engine::EngineSettings;
use nearflow_engine::cluster::Cluster;
use nearflow_model::EventTime;
use nearflow_spatial::Space;
use nearflow_store::Store;
use nearflow_workloads::read::Purpose;

use super::ask::QueryRunner;
use crate::failure::{Failure, Result, say};
use crate::options::{ClusterArgs, EngineArgs, ReadArgs, parse_k};
use crate::session::{Inputs, Replay};
use crate::write::OutputArgs;

const NOT_FOR_A_STORE: [&str; 10] = [
    "updates",
    "topology",
    "ttl",
    "theta",
    "xi",
    "chi",
    "direct",
    "segments",
    "block",
    "sub_block",
];

/// Answer each query from the positions at its time
#[derive(Args)]
#[command(
    after_help = "Example:\n  nearflow run --updates vessels.csv --queries piers.csv -k 5 --ttl 5m"
)]
pub struct Run {
    /// Position reports, or - for a live stream; may be several files
    #[arg(long, value_name = "FILE", num_args = 1.., required_unless_present_any = ["hostfile", "store"])]
    updates: Vec<PathBuf>,
    /// Answer from this store, and not from updates
    #[arg(long, value_name = "DIR", conflicts_with_all = NOT_FOR_A_STORE)]
    store: Option<PathBuf>,
    /// Queries, or - for a live stream
    #[arg(long, value_name = "FILE", required_unless_present = "hostfile")]
    queries: Option<PathBuf>,
    /// Neighbours for a query that has no k [default: 10, and all for a radius or a box]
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

impl Run {
    /// The store, if there is one, which must be this process's shard.
    fn open_store(&self, cluster: Option<&Cluster>) -> Result<Option<Arc<Store>>> {
        let Some(folder) = &self.store else { return Ok(None) };
        let store = crate::stores::open(folder, false)?;
        let (own, wanted) = (
            (store.header.shard as usize, store.header.shards as usize),
            (self.cluster.process, cluster.map_or(1, |cluster| cluster.hosts.len())),
        );
        if own != wanted {
            return Err(Failure::Usage(format!(
                "{}: this is shard {}/{}, but this process needs a store built with --shard {}/{}",
                folder.display(),
                own.0,
                own.1,
                wanted.0,
                wanted.1
            )));
        }
        Ok(Some(Arc::new(store)))
    }

    pub fn run(self) -> Result<()> {
        let mut settings =
            EngineSettings { is_monitored: self.report, ..self.engine.settings(Space::Plane)? };
        let cluster = self.cluster.cluster(vec![("command", "run".to_owned())])?;
        let store = self.open_store(cluster.as_ref())?;
        settings.dataflow.store = store.clone().map(|store| store as _);
        let open =
            |queries| Inputs::open(&self.updates, queries, &self.read)?.beside(store.as_deref());
        if self.cluster.process > 0 {
            return Replay::start(open(None)?, settings, cluster, false)?.0.follow();
        }
        let path = self
            .queries
            .as_deref()
            .ok_or_else(|| Failure::Usage("process 0 needs --queries".to_owned()))?;
        let stored = store.as_ref().map(|store| &store.file);
        let sink = self.output.open(self.updates.iter().chain(&self.queries).chain(stored))?;
        let inputs = open(Some((path, self.read.options(Purpose::Queries, self.k))))?;
        let (mut session, table) =
            Replay::start(inputs, settings, cluster, self.output.is_standard_output())?;
        let table = table.expect("the queries were opened");
        if table
            .time_style()
            .zip(session.time_style)
            .is_some_and(|(a, b)| a.is_dated() != b.is_dated())
        {
            say(
                "note: one file has dates and the other numbers, which are taken to count from 1970",
            );
        }
        let mut runner =
            QueryRunner::new(table, session.space, sink, self.output.style(session.space)?)?;
        let outcome = (|| {
            while let Some(now) = runner.queries.peek()? {
                if store.is_some() && now != EventTime::END {
                    return Err(Failure::Usage(format!(
                        "{}: a query has a time, but a store holds only each object's latest report; leave the times out",
                        path.display()
                    )));
                }
                session.feed_until(now)?;
                // Without expiry, queries share a snapshot until an update comes between them.
                let quiet = session.quiet_until().filter(|_| self.engine.ttl.is_none());
                let until = quiet.map_or(now, |quiet| {
                    if quiet == EventTime::END { quiet } else { quiet.plus(-1).max(now) }
                });
                let objects = store.as_ref().map_or(session.sent, |store| {
                    (store.header.points * store.header.shards) as usize
                });
                runner.ask(&mut session, now, until, objects)?;
            }
            Ok(())
        })();
        // What was answered before a bad row still reaches a stream.
        let sink = runner.finish()?;
        outcome.and_then(|()| session.finish())?;
        sink.commit()
    }
}
