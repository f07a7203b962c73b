//! What `run`, `watch`, `fence` and `join` share: from opened files to an engine, and on to the last warnings.

use std::sync::Arc;

use nearflow_engine::cluster::{Cluster, Links};
use nearflow_engine::{Controller, EngineSettings, MetricsSnapshot};
use nearflow_replay::{Inputs, Printer, Replay, ReplayError, log_warnings};
use nearflow_workloads::read::{InputFile, ReadStatus};
use nearflow_workloads::write::{DetailColumns, OutputRows, Sink};

use super::cluster_args::join_cluster;
use super::failure::{Result, stop};
use super::output_args::OutputArgs;
use super::progress::Progress;
use super::report::report_table;

/// A replay, with what the terminal shows of it.
pub struct FileRun {
    replay: Replay,
    files: Vec<Arc<ReadStatus>>,
    progress: Progress,
}

impl FileRun {
    /// Joins the cluster and starts the engine. Returns the file of queries, if there is one.
    pub fn start(
        inputs: Inputs,
        mut settings: EngineSettings,
        cluster: Option<Cluster>,
        prints_answers: bool,
    ) -> Result<(Self, Option<InputFile>)> {
        // The pool that parses and prints may have been started by an earlier step.
        let _ = rayon::ThreadPoolBuilder::new().num_threads(settings.workers).build_global();
        cluster.iter().try_for_each(|_| inputs.check_for_cluster())?;
        let links =
            cluster.map(|cluster| join_cluster(&cluster, &settings, inputs.space)).transpose()?;
        let peers = links.as_ref().map(Links::peers);
        settings.dataflow.space =
            links.as_ref().map_or(inputs.space, Links::space).unwrap_or_default();
        let files = inputs.announce(settings.dataflow.space);
        let engine = Controller::start_in(settings, links.map(|links| Box::new(links) as _))?;
        engine.on_failure(|error| stop(error.clone().into()));
        let progress = Progress::of_files(files.clone(), prints_answers);
        let replay = Replay::new(engine, peers, inputs.updates)?;
        Ok((Self { replay, files, progress }, inputs.queries))
    }

    /// The whole run of a process other than the first.
    pub fn follow(
        inputs: Inputs,
        settings: EngineSettings,
        cluster: Option<Cluster>,
    ) -> Result<()> {
        Self::start(inputs, settings, cluster, false)?.0.end(Replay::follow)
    }

    /// The rest of the first process's run: `work` prints these `rows`, and the output is made
    /// whole only if all has gone well.
    pub fn lead(
        mut self,
        output: &OutputArgs,
        sink: Sink,
        (rows, columns): (OutputRows, DetailColumns),
        work: impl FnOnce(&mut Replay, &Printer) -> Result<(), ReplayError>,
    ) -> Result<()> {
        let style = output.style(DetailColumns { space: self.replay.space(), ..columns })?;
        let printer = Printer::start(sink, style, rows, |error| stop(error.clone().into()));
        let outcome = work(&mut self.replay, &printer);
        // What was answered before a bad row still reaches a stream.
        let sink = printer.finish()?;
        outcome?;
        self.end(Replay::finish)?;
        Ok(sink.commit()?)
    }

    fn end(self, finish: fn(Replay) -> Result<MetricsSnapshot, ReplayError>) -> Result<()> {
        let metrics = finish(self.replay)?;
        drop(self.progress);
        log_warnings(&self.files);
        if !metrics.workers.is_empty() {
            tracing::info!("\n{}", report_table(&metrics));
        }
        Ok(())
    }
}
