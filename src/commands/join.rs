//! `nearflow join`.

use std::path::PathBuf;

use clap::Args;
use hashbrown::HashSet;
use nearflow_engine::EngineSettings;
use nearflow_model::{DEFAULT_K, EventTime, Id, Query, QueryRow, UpdateRows};
use nearflow_spatial::{InlineStr, Space};
use nearflow_topologies::Topology;
use nearflow_workloads::read::{Cursor, Label, LabelledQueries, Purpose};

use super::ask::QueryRunner;
use crate::failure::{Failure, Result};
use crate::options::{ClusterArgs, EngineArgs, ReadArgs, parse_k};
use crate::session::{Inputs, Replay};
use crate::write::OutputArgs;

/// Find, for each row of one file, the nearest objects of another
#[derive(Args)]
#[command(
    after_help = "Example:\n  nearflow join stops.csv hospitals.csv -k 3",
    mut_arg("topology", |topology| topology.default_value(Topology::Gorder.name()))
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
            return Replay::start(
                Inputs::open(&objects, None, &self.read)?,
                settings,
                cluster,
                false,
            )?
            .0
            .follow();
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
        let (mut session, table) = Replay::start(
            Inputs::open(&objects, queries, &self.read)?,
            settings,
            cluster,
            self.output.is_standard_output(),
        )?;
        let style = self.output.style(session.space)?;
        let mut runner = match table {
            Some(table) => QueryRunner::new(table, session.space, sink, style)?,
            None => {
                let mut selves = Selves {
                    k: self.k.unwrap_or(DEFAULT_K as usize),
                    seen: HashSet::new(),
                    rows: LabelledQueries::default(),
                };
                session
                    .feed_watching(EventTime::END, &mut |updates, row| selves.add(updates, row))?;
                QueryRunner::over(Cursor::of(vec![selves.rows]), false, sink, style)
            }
        };
        let outcome = (|| {
            session.feed_until(EventTime::END)?;
            while runner.queries.peek()?.is_some() {
                let objects = session.sent;
                runner.ask(&mut session, EventTime::END, EventTime::END, objects)?;
            }
            Ok(())
        })();
        let sink = runner.finish()?;
        outcome.and_then(|()| session.finish())?;
        sink.commit()
    }
}

/// A query for each object, in the order of their first reports.
struct Selves {
    k: usize,
    seen: HashSet<Id>,
    rows: LabelledQueries,
}

impl Selves {
    fn add(&mut self, updates: &UpdateRows, row: usize) {
        let id = updates.arena.str(&updates.rows[row].id);
        if self.seen.insert(id.into()) {
            let query =
                QueryRow::checked(Query::of(id).k(self.k), Space::Plane, &mut self.rows.arena)
                    .expect("the id and k were checked");
            self.rows.labels.push(Label {
                id: query.of,
                stamp: InlineStr::NONE,
                time: EventTime::END,
            });
            self.rows.queries.push(query);
        }
    }
}
