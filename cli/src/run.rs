//! `nearflow run`.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::Args;
use nearflow_engine::EngineSettings;
use nearflow_engine::cluster::Cluster;
use nearflow_model::StoredIndex;
use nearflow_replay::Inputs;
use nearflow_spatial::Space;
use nearflow_store::Store;
use nearflow_workloads::read::{FieldChoice, Purpose, ReadOptions};
use nearflow_workloads::write::{OutputRows, Sink};

use super::support::{
    ClusterArgs, EngineArgs, Failure, FieldArgs, FileRun, OutputArgs, ReadArgs, Result, parse_k,
};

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

impl Run {
    /// The store, if there is one, which must be this process's shard.
    fn open_store(&self, cluster: Option<&Cluster>) -> Result<Option<Arc<Store>>> {
        let Some(folder) = &self.store else { return Ok(None) };
        let store = Store::open(folder, false).map_err(|error| Failure::of_store(folder, error))?;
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
        let store = store.as_deref();
        if self.cluster.process > 0 {
            return FileRun::follow(self.open_inputs(None, store)?, settings, cluster);
        }
        let (sink, mut inputs) = self.open(store)?;
        if cluster.is_none() && self.can_start_again(&sink) {
            inputs.presume_order();
        }
        let files = inputs.statuses();
        let outcome = self.answer((sink, inputs), settings.clone(), cluster, store);
        let Some(file) = files.iter().find(|file| outcome.is_err() && file.needs_scan()) else {
            return outcome;
        };
        tracing::info!(
            "note: {}: its later times are out of order or in another form, so the run starts again",
            file.file()
        );
        let (sink, inputs) = self.open(store)?;
        self.answer((sink, Inputs { is_reopened: true, ..inputs }), settings, None, store)
    }

    /// Whether the output can be taken back, and each input opened again.
    fn can_start_again(&self, sink: &Sink) -> bool {
        let is_file = |path: &PathBuf| path != Path::new("-") && path.is_file();
        sink.partial_path().is_some() && self.updates.iter().chain(&self.queries).all(is_file)
    }

    fn open_inputs(
        &self,
        queries: Option<(&Path, ReadOptions)>,
        store: Option<&Store>,
    ) -> Result<Inputs> {
        let inputs = self.read.open(&self.updates, queries, store.map(Store::space))?;
        Ok(inputs.beside(store.map(|store| store as _))?)
    }

    /// The files of the first process.
    fn open(&self, store: Option<&Store>) -> Result<(Sink, Inputs)> {
        let path = self
            .queries
            .as_deref()
            .ok_or_else(|| Failure::Usage("process 0 needs --queries".to_owned()))?;
        let stored = store.map(|store| &store.file);
        let sink = self.output.open(self.updates.iter().chain(&self.queries).chain(stored))?;
        let mut options = self.read.options(Purpose::Queries, self.k);
        if store.is_some_and(|store| !store.field_names.is_empty()) {
            options.fields = FieldChoice::All;
        }
        let options = self.fields.applied_to(options, self.fields.snapshot_details());
        let mut inputs = self.open_inputs(Some((path, options)), store)?;
        if let Some(store) = store {
            inputs.field_names = Some(store.field_names.clone());
        }
        Ok((sink, inputs))
    }

    fn answer(
        &self,
        (sink, mut inputs): (Sink, Inputs),
        settings: EngineSettings,
        cluster: Option<Cluster>,
        store: Option<&Store>,
    ) -> Result<()> {
        let columns = self.fields.columns(&mut inputs, self.output.format()?)?;
        let (run, queries) =
            FileRun::start(inputs, settings, cluster, self.output.is_standard_output())?;
        let queries = queries.expect("the queries were opened");
        run.lead(
            &self.output,
            sink,
            (OutputRows::Answers, columns),
            |replay, printer| match store {
                Some(store) => {
                    let points = store.header.points * store.header.shards;
                    replay.answer_from_store(queries, points as usize, printer)
                }
                None => replay.answer(queries, printer),
            },
        )
    }
}
