//! `nearflow run`.

use std::path::PathBuf;

use clap::Args;
use nearflow_spatial::Space;
use nearflow_workloads::Time;
use nearflow_workloads::read::Purpose;

use super::ask::Asker;
use crate::failure::{Failure, Result, say};
use crate::options::{ClusterArgs, EngineArgs, ReadArgs, parse_k};
use crate::session::{Inputs, Session};
use crate::write::OutputArgs;

/// Answer each query from the positions at its time
#[derive(Args)]
#[command(
    after_help = "Example:\n  nearflow run --updates vessels.csv --queries piers.csv -k 5 --ttl 5m"
)]
pub struct Run {
    /// Position reports, or - for a live stream; may be several files
    #[arg(long, value_name = "FILE", num_args = 1.., required_unless_present = "hostfile")]
    updates: Vec<PathBuf>,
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
    pub fn run(self) -> Result<()> {
        let config = self.engine.config(Space::Plane)?.monitored(self.report);
        let cluster = self.cluster.cluster(vec![("command", "run".to_owned())])?;
        if self.cluster.process > 0 {
            return Session::start(
                Inputs::open(&self.updates, None, &self.read)?,
                config,
                cluster,
                false,
            )?
            .0
            .follow();
        }
        let path = self
            .queries
            .as_deref()
            .ok_or_else(|| Failure::Usage("process 0 needs --queries".to_owned()))?;
        let sink = self.output.open(self.updates.iter().chain(&self.queries))?;
        let inputs = Inputs::open(
            &self.updates,
            Some((path, self.read.options(Purpose::Queries, self.k))),
            &self.read,
        )?;
        let (mut session, table) =
            Session::start(inputs, config, cluster, self.output.is_standard_output())?;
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
        let mut asker = Asker::new(table, session.space, sink, self.output.style(session.space)?)?;
        let outcome = (|| {
            while let Some(now) = asker.queries.peek()? {
                session.feed_until(now)?;
                // Without expiry, queries share a snapshot until an update comes between them.
                let quiet = session.quiet_until().filter(|_| self.engine.ttl.is_none());
                let until = quiet.map_or(now, |quiet| {
                    if quiet == Time::END { quiet } else { quiet.plus(-1).max(now) }
                });
                asker.ask(&mut session.engine, now, until, session.sent)?;
            }
            Ok(())
        })();
        // What was answered before a bad row still reaches a stream.
        let sink = asker.finish()?;
        outcome.and_then(|()| session.finish())?;
        sink.commit()
    }
}
