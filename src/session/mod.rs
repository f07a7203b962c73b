//! What the file commands share: opening the inputs, joining the cluster, and feeding the engine.

mod signal;
mod versions;

use std::collections::VecDeque;
use std::mem::ManuallyDrop;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use nearflow_engine::cluster::{Cluster, Links, Peers};
use nearflow_engine::{Controller, EngineSettings};
use nearflow_model::{BatchSlice, EventTime, StoredIndex, UpdateRows};
use nearflow_spatial::{Space, axis_names};
use nearflow_store::Store;
use nearflow_workloads::read::{Cursor, InputFile, Purpose, ReadOptions, ReadStatus, TimeStyle};

use crate::failure::{Failure, Result, on_exit, say};
use crate::options::ReadArgs;
use crate::progress::Progress;
use signal::{ReplaySignal, Upcoming};

/// More would run over into the next stage, where the other processes expect queries.
const MOST_BATCHES_A_STAGE: usize = 10_000_000;

/// A command's files, opened.
pub struct Inputs {
    pub updates: Vec<InputFile>,
    pub queries: Option<InputFile>,
    /// None if no file says.
    pub space: Option<Space>,
}

impl Inputs {
    pub fn open(
        updates: &[PathBuf],
        queries: Option<(&Path, ReadOptions)>,
        read: &ReadArgs,
    ) -> Result<Self> {
        let paths =
            updates.iter().map(PathBuf::as_path).chain(queries.as_ref().map(|queries| queries.0));
        if paths.filter(|&path| path == Path::new("-")).count() > 1 {
            return Err(Failure::Usage("only one input can be standard input".to_owned()));
        }
        let updates =
            updates.iter().map(|path| InputFile::open(path, read.options(Purpose::Updates, None)));
        let updates = updates.collect::<Result<Vec<_>, _>>()?;
        let queries = queries.map(|(path, options)| InputFile::open(path, options)).transpose()?;
        let space = InputFile::common_space(updates.iter().chain(&queries))?;
        Ok(Self { updates, queries, space })
    }

    /// Takes the space from a store, if there is one, and refuses files in the other.
    pub fn beside(self, store: Option<&Store>) -> Result<Self> {
        let Some(space) = store.map(Store::space) else { return Ok(self) };
        match self.space.filter(|&own| own != space) {
            None => Ok(Self { space: Some(space), ..self }),
            Some(own) => Err(Failure::Usage(format!(
                "the store has {}, but the queries have {}",
                axis_names(space).join(" and "),
                axis_names(own).join(" and ")
            ))),
        }
    }

    /// Says which columns were chosen, and returns what each file will have to report.
    pub fn announce(&self, space: Space) -> Vec<Arc<ReadStatus>> {
        let tables = || self.updates.iter().chain(&self.queries);
        tables().for_each(|table| say(table.describe(space)));
        let has_kinds = self.updates.iter().any(InputFile::has_kinds);
        if self.queries.as_ref().is_some_and(InputFile::has_kinds)
            && !has_kinds
            && !self.updates.is_empty()
        {
            say(
                "warning: the queries have kinds, but the updates have none; --columns kind=COLUMN names their column",
            );
        }
        tables().map(InputFile::notes).collect()
    }
}

/// Says what was odd in the files.
pub fn warn(files: &[Arc<ReadStatus>]) {
    files
        .iter()
        .flat_map(|file| file.warnings())
        .for_each(|warning| say(format_args!("warning: {warning}")));
}

/// Connects to the other processes, and has them told if this one stops early.
pub fn connect(
    cluster: &Cluster,
    settings: &EngineSettings,
    space: Option<Space>,
) -> Result<Links> {
    let links = Links::connect(cluster, settings, space)?;
    let peers = links.peers();
    on_exit(move |reason| peers.abort(reason));
    Ok(links)
}

/// Starts an engine whose failure ends the process, even while the main thread waits for input.
pub fn start_engine(settings: EngineSettings, links: Option<Links>) -> Result<Controller> {
    let engine = Controller::start_in(settings, links.map(|links| Box::new(links) as _))?;
    engine.on_failure(|error| Failure::from(error.clone()).exit());
    Ok(engine)
}

/// An engine, and the updates that have yet to reach it.
pub struct Replay {
    /// Never dropped by a failure, which would tell the other processes that all went well.
    pub engine: ManuallyDrop<Controller>,
    pub space: Space,
    pub updates: Cursor<UpdateRows>,
    /// How the updates write their times.
    pub time_style: Option<TimeStyle>,
    /// The updates sent so far.
    pub sent: usize,
    peers: Option<Peers>,
    is_live: bool,
    ttl: Option<i128>,
    /// The first and last time of each run of updates that was sent and has not all expired.
    unexpired: VecDeque<(EventTime, EventTime)>,
    /// Every update up to this time has been sent, by every process.
    fed_until: Option<EventTime>,
    files: Vec<Arc<ReadStatus>>,
    progress: Progress,
}

impl Replay {
    /// Starts the engine, and returns the queries' table if there is one.
    pub fn start(
        inputs: Inputs,
        mut settings: EngineSettings,
        cluster: Option<Cluster>,
        prints_answers: bool,
    ) -> Result<(Self, Option<InputFile>)> {
        // The pool that parses and prints may have been started by an earlier step.
        let _ = rayon::ThreadPoolBuilder::new().num_threads(settings.workers).build_global();
        let links =
            cluster.map(|cluster| connect(&cluster, &settings, inputs.space)).transpose()?;
        let peers = links.as_ref().map(Links::peers);
        let space = links.as_ref().map_or(inputs.space, Links::space).unwrap_or_default();
        let files = inputs.announce(space);
        let ttl = settings.dataflow.ttl.map(|ttl| ttl.as_nanos() as i128);
        settings.dataflow.space = space;
        let engine = start_engine(settings, links)?;
        let progress = Progress::of_files(files.clone(), prints_answers);
        let time_style = inputs.updates.iter().find_map(InputFile::time_style);
        let is_live = inputs.updates.iter().any(InputFile::is_live);
        let updates = InputFile::updates(inputs.updates, space)?;
        let session = Self {
            engine: ManuallyDrop::new(engine),
            space,
            updates,
            time_style,
            sent: 0,
            peers,
            is_live,
            ttl,
            unexpired: VecDeque::new(),
            fed_until: None,
            files,
            progress,
        };
        Ok((session, inputs.queries))
    }

    /// Sends every update up to `time`, and has the other processes do the same.
    pub fn feed_until(&mut self, time: EventTime) -> Result<()> {
        self.feed_watching(time, &mut |_, _| {})
    }

    /// [`feed_until`](Self::feed_until), showing `seen` each of this process's updates.
    pub fn feed_watching(
        &mut self,
        time: EventTime,
        seen: &mut impl FnMut(&UpdateRows, usize),
    ) -> Result<()> {
        if self.fed_until >= Some(time) {
            return Ok(());
        }
        let Some(peers) = self.peers.clone() else { return self.feed(time, seen) };
        // Stages alternate: in one all processes send updates, and in the next the first one asks.
        if self.fed_until.is_some() {
            self.engine.next_stage()?;
        }
        peers.signal(&ReplaySignal::Until(time));
        self.feed(time, seen)?;
        Ok(self.engine.next_stage()?)
    }

    fn feed(&mut self, time: EventTime, seen: &mut impl FnMut(&UpdateRows, usize)) -> Result<()> {
        let mut batches = 0;
        while let Some((batch, rows)) = self.updates.take_until(time)? {
            self.sent += rows.len();
            batches += 1;
            if batches == MOST_BATCHES_A_STAGE && self.peers.is_some() {
                return Err(Failure::Usage(format!(
                    "a cluster takes at most {MOST_BATCHES_A_STAGE} reads of a live stream between two queries"
                )));
            }
            let clock = batch.rows[rows.end - 1].time;
            rows.clone().for_each(|row| seen(&batch, row));
            if let Some(ttl) = self.ttl {
                let times = || {
                    batch.rows[rows.clone()]
                        .iter()
                        .map(|row| row.time)
                        .filter(|time| time.is_given())
                };
                if let Some(run) = times().min().zip(times().max()) {
                    self.unexpired
                        .insert(self.unexpired.partition_point(|other| *other < run), run);
                }
                while self
                    .unexpired
                    .front()
                    .is_some_and(|run| run.1.plus(ttl) < self.fed_until.unwrap_or(EventTime::START))
                {
                    self.unexpired.pop_front();
                }
            }
            self.engine.send(BatchSlice { batch, rows, clock, versions: Vec::new() })?;
        }
        self.fed_until = Some(time);
        Ok(())
    }

    /// No update that is yet to be sent is earlier than this. Unknown in a cluster.
    pub fn quiet_until(&self) -> Option<EventTime> {
        self.peers.is_none().then(|| self.updates.horizon().unwrap_or(EventTime::END))
    }

    /// The work of a process other than the first: it sends its updates when told to.
    pub fn follow(mut self) -> Result<()> {
        let peers = self.peers.clone().expect("only a cluster has a second process");
        loop {
            match peers.next_signal()? {
                ReplaySignal::Until(time) => {
                    self.feed(time, &mut |_, _| {})?;
                    self.engine.next_stage()?;
                    self.engine.next_stage()?;
                }
                ReplaySignal::AskEpochEnd => {
                    peers.reply(&ReplaySignal::EpochEnd(self.own_epoch_end()))
                }
                ReplaySignal::Versions(times) => {
                    let (updates, _) = self.take_versions(&times)?;
                    drop(self.engine.submit_epoch(updates, None)?);
                    self.engine.next_stage()?;
                    self.engine.next_stage()?;
                }
                ReplaySignal::AskUpcoming(time) => {
                    peers.reply(&ReplaySignal::Upcoming(self.own_upcoming(time)?))
                }
                _ => return self.close(),
            }
        }
    }

    /// Sends the updates up to `now`, and says what comes after.
    pub fn upcoming(&mut self, now: EventTime) -> Result<Upcoming> {
        self.feed_until(now)?;
        self.peers.iter().for_each(|peers| peers.signal(&ReplaySignal::AskUpcoming(now)));
        let mut all = self.own_upcoming(now)?;
        for peers in
            self.peers.iter().flat_map(|peers| std::iter::repeat_n(peers, peers.processes() - 1))
        {
            if let ReplaySignal::Upcoming(theirs) = peers.next_signal()? {
                all = all.and(theirs);
            }
        }
        Ok(all)
    }

    fn own_upcoming(&mut self, now: EventTime) -> Result<Upcoming> {
        let ttl = self.ttl.unwrap_or(0);
        let next_expiry =
            self.unexpired.iter().find(|run| run.1.plus(ttl) >= now).map(|run| run.0.plus(ttl + 1));
        // A live stream's horizon spares waiting for its next row, but not for its first.
        let next_row = match self
            .updates
            .horizon()
            .filter(|&horizon| horizon > now && now > EventTime::START && self.is_live)
        {
            Some(horizon) => Some(horizon),
            None => self.updates.peek()?,
        };
        Ok(Upcoming { next_row, next_expiry, style: self.time_style })
    }

    /// Ends the first process's run.
    pub fn finish(self) -> Result<()> {
        self.peers.iter().for_each(|peers| peers.signal(&ReplaySignal::Done));
        self.close()
    }

    fn close(mut self) -> Result<()> {
        self.updates.drain()?;
        let shared_metrics = self.engine.shared_metrics();
        ManuallyDrop::into_inner(self.engine).finish()?;
        drop(self.progress);
        warn(&self.files);
        Some(shared_metrics.report())
            .filter(|report| !report.workers.is_empty())
            .inspect(|report| say(format_args!("\n{}", crate::report::table(report))));
        Ok(())
    }
}
