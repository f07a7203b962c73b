//! Puts all clients' requests in one order, logs the updates, and says what each reply waits for.
//!
//! It works in stages. A stage takes the request batches whose turn it is: one request when the
//! service is quiet, and thousands under load. Once a stage is in order and in the log, its updates
//! are acknowledged, as every later query will come after them in the engine. In a cluster, every
//! process ends every stage first, so the same holds for queries at the other processes.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use nearflow_engine::Controller;
use nearflow_engine::cluster::Peers;
use nearflow_model::{EventTime, QueryRows, SteadyTime, WatchCommands};
use tokio::sync::mpsc::UnboundedReceiver;
use tokio::time::{Instant, sleep, timeout};

use super::batcher::{BatchPermit, Batcher};
use super::cluster::StageEnds;
use super::committer::Committer;
use super::freshness::Freshness;
use super::history::History;
use super::keyspace::Keyspace;
use super::responder::{EndedStage, Responder, SequencedBatch};
use super::waiting::WaitingWork;
use super::watch_fences::WatchFences;
use crate::clock::{SteadyClock, StepDetector};
use crate::error::Result;
use crate::messages::{SequencerEvent, ServiceSignal};
use crate::state::ServerState;
use crate::throttle::ThrottledWarning;
use crate::wal::Stamp;

/// While there are watches or fences, objects are checked for expiry this often.
const EXPIRY_TICK: Duration = Duration::from_millis(250);
/// Updates that no query follows reach the engine, and so the metrics, within this long.
const LONGEST_DELAY: Duration = Duration::from_millis(50);
/// With this many clients waiting at once, their quick updates can keep the workers off the cores.
const CROWD: usize = 4;
/// A crowd is taken to last this long after it was seen.
const CROWD_LINGERS: Duration = Duration::from_millis(20);
/// In a crowd, the next stage lets a small batch finish first, but waits no longer than this.
const LONGEST_HOLD: Duration = Duration::from_millis(2);

/// Where the stages and their times come from.
#[derive(Clone, Copy)]
pub(super) enum StageSource {
    Clients,
    /// In a replica. Time stands still at the last entry, as nothing may expire here alone.
    Log(Stamp),
    /// In a replica's other processes, which only end the stages that the first does.
    FirstProcess,
}

pub struct Sequencer {
    pub(super) engine: Controller,
    pub(super) peers: Option<Peers>,
    pub(super) committer: Option<Committer>,
    pub(super) server: Arc<ServerState>,
    pub(super) keyspace: Keyspace,
    /// Its latest time is after every peer's earlier stages.
    pub(super) clock: SteadyClock,
    /// How long a delete is remembered.
    pub(super) remembers: Duration,
    pub(super) stage: u64,
    /// What its peers call stage zero. They have no data folder in a replica, and so cannot know where it goes on.
    pub(super) first_stage: u64,
    pub(super) source: StageSource,
    pub(super) inbox: UnboundedReceiver<SequencerEvent>,
    pub(super) queue: WaitingWork,
    pub(super) batcher: Batcher,
    pub(super) responder: Responder,
    pub(super) watch_fences: WatchFences,
    /// The last stage in which this process has defined or removed a fence.
    pub(super) last_fence_command: Option<u64>,
    pub(super) stage_ends: StageEnds,
    pub(super) steps: StepDetector,
    pub(super) step_warning: ThrottledWarning,
    pub(super) due: DueWork,
    pub(super) freshness: Freshness,
    pub(super) last_stage_batches: usize,
    crowded_until: Instant,
}

/// What must be done although no request asks for it.
#[derive(Default)]
pub(super) struct DueWork {
    housekeeping: bool,
    /// A tick, for the watches that are behind.
    tick: bool,
    /// Bringing the indexes up to date.
    pub refresh: bool,
    /// A commit, so that a restart measures its downtime by the wall clock as it now is.
    pub commit: bool,
    stop: bool,
}

impl Sequencer {
    pub(crate) fn new(
        mut engine: Controller,
        peers: Option<Peers>,
        inbox: UnboundedReceiver<SequencerEvent>,
        server: &Arc<ServerState>,
        history: Option<History>,
        is_monitored: bool,
    ) -> Self {
        engine.tick_only_at_stage_ends();
        let settings = engine.settings().service.expect("a service's engine is set up for one");
        Self {
            engine,
            peers,
            committer: None,
            server: Arc::clone(server),
            keyspace: Keyspace::new(server.ttl, server.limits),
            clock: SteadyClock::starting_at(SteadyTime::nearest(EventTime::now())),
            remembers: settings.remembers,
            stage: 0,
            first_stage: 0,
            source: StageSource::Clients,
            inbox,
            queue: WaitingWork::default(),
            batcher: Batcher::new(server.limits.transaction_hits),
            responder: Responder::start(server, history, settings.most_watched),
            watch_fences: WatchFences::default(),
            last_fence_command: None,
            stage_ends: StageEnds::default(),
            steps: StepDetector::new(),
            step_warning: ThrottledWarning::default(),
            due: DueWork::default(),
            freshness: Freshness::new(is_monitored),
            last_stage_batches: 0,
            crowded_until: Instant::now(),
        }
    }

    /// Whether it waits for the disk, for peers or for an epoch a query, and so must not share a
    /// thread with the connections.
    pub(crate) fn may_block(&self) -> bool {
        self.committer.is_some()
            || self.peers.is_some()
            || self.engine.room_between_queries().is_none()
    }

    /// Serves until it is told to stop.
    pub(crate) async fn run(mut self) -> Result<Self> {
        self.serve().await.map(|()| self)
    }

    /// Returns whether the process must start again.
    pub(crate) fn finish(self) -> Result<bool> {
        let must_restart = self.server.must_restart.load(Ordering::Relaxed);
        let signals =
            must_restart.then_some(ServiceSignal::Restart).into_iter().chain([ServiceSignal::Done]);
        signals.for_each(|signal| self.peers.iter().for_each(|peers| peers.signal(&signal)));
        self.responder.finish()?;
        self.engine.finish()?;
        Ok(must_restart)
    }

    async fn serve(&mut self) -> Result<()> {
        let (mut timer, mut is_timing) = (pin!(sleep(Duration::ZERO)), false);
        loop {
            if self.batcher.is_full() {
                let (permit, now) = (self.batcher.permit().await, self.now());
                self.batcher.submit(&mut self.engine, now, permit).await?;
            }
            if std::mem::take(&mut self.due.housekeeping) {
                self.do_periodic_work()?;
            }
            if self.has_stage_to_serve() {
                self.serve_stage().await?;
                continue;
            }
            if self.due.stop && self.queue.is_empty() {
                let now = self.now();
                return Ok(self.batcher.submit_all(&mut self.engine, now).await?);
            }
            if !is_timing && (self.needs_ticks() || !self.batcher.is_empty()) {
                let pause = if self.needs_ticks() { EXPIRY_TICK } else { LONGEST_DELAY };
                timer.as_mut().reset(Instant::now() + pause);
                is_timing = true;
            }
            tokio::select! {
                biased;
                permit = self.batcher.permit(), if self.batcher.is_due() => {
                    self.submit(permit).await?;
                }
                event = self.inbox.recv() => {
                    self.note(event.unwrap_or(SequencerEvent::Stop));
                    self.note_waiting_events();
                }
                () = &mut timer, if is_timing => {
                    is_timing = false;
                    self.batcher.make_due();
                    if self.needs_ticks() {
                        self.tick().await?;
                    }
                }
            }
        }
    }

    /// Lets time pass for the watches and the fences.
    async fn tick(&mut self) -> Result<()> {
        match self.source {
            StageSource::Clients => self.serve_stage().await?,
            _ => self.server.replica().into_iter().for_each(|replica| replica.ask_to_move_clock()),
        }
        Ok(())
    }

    /// Sends the batch. An epoch costs the same for one query as for dozens, so a small batch first
    /// takes in what other clients have already sent.
    async fn submit(&mut self, permit: BatchPermit) -> Result<()> {
        let mut clients = self.last_stage_batches;
        let has_others = self.server.connections.load(Ordering::Relaxed) > 1;
        // A crowd has gathered already, and yielding would put all its replies before the batch.
        if self.batcher.is_small() && has_others && clients < CROWD {
            tokio::task::yield_now().await;
            self.note_waiting_events();
            if self.has_requests() && !self.must_end_stage() {
                clients += self.queue.len();
                self.serve_stage().await?;
            }
        }
        if clients >= CROWD {
            self.crowded_until = Instant::now() + CROWD_LINGERS;
        }
        let is_crowded = Instant::now() < self.crowded_until && self.batcher.is_small();
        self.engine.allow_polling(!is_crowded);
        let now = self.now();
        self.batcher.submit(&mut self.engine, now, permit).await?;
        if is_crowded {
            drop(timeout(LONGEST_HOLD, self.batcher.idle()).await);
        }
        Ok(())
    }

    pub(super) fn now(&self) -> EventTime {
        match self.source {
            StageSource::Log(last) => last.now.to_event_time(),
            _ => self.clock.latest().to_event_time(),
        }
    }

    fn has_requests(&self) -> bool {
        self.queue.has_work(self.batcher.hits()) && !self.batcher.is_full()
    }

    fn has_stage_to_serve(&self) -> bool {
        let DueWork { tick, refresh, commit, .. } = self.due;
        self.has_requests()
            || self.stage_ends.has_any(self.stage - self.first_stage)
            || tick
            || refresh
            || commit
    }

    fn note_waiting_events(&mut self) {
        while let Ok(event) = self.inbox.try_recv() {
            self.note(event);
        }
    }

    pub(super) fn note(&mut self, event: SequencerEvent) {
        match event {
            SequencerEvent::Requests(batch, channel) => self.queue.batches.push((batch, channel)),
            // The log has what comes later, and might never let the queue run empty.
            SequencerEvent::Stage(stage) => {
                self.queue.stages.extend((!self.due.stop).then_some(stage))
            }
            SequencerEvent::Housekeeping => self.due.housekeeping = !self.due.stop,
            // A stage that is under way asks again when it is done. So requests wait for one tick
            // at most.
            SequencerEvent::CatchUp => self.due.tick |= self.batcher.is_idle() && !self.due.stop,
            SequencerEvent::Stop => self.due.stop = true,
            SequencerEvent::Signal(ServiceSignal::Ended { stage, now, checkpoint }) => {
                self.stage_ends.note(stage, checkpoint);
                self.clock.catch_up(now);
            }
            SequencerEvent::Signal(ServiceSignal::Restart) => {
                self.server.must_restart.store(true, Ordering::Relaxed)
            }
            SequencerEvent::Signal(_) => {
                self.stage_ends.stopped += 1;
                if !self.server.is_stopping.send_replace(true) {
                    tracing::info!(
                        "another process of the cluster is stopping, and so is this one"
                    );
                }
            }
        }
    }

    async fn serve_stage(&mut self) -> Result<()> {
        self.due.tick = false;
        if !self.must_end_stage() {
            self.read_positions_back().await?;
            let (stamp, _, sequenced_batches) = self.sequence()?;
            sequenced_batches.into_iter().for_each(SequencedBatch::deliver);
            let checkpoint = self.announce_end();
            self.leave_stage(stamp, checkpoint).await;
            return Ok(());
        }
        // The workers cannot pass a stage without the peers', so every wait below can be for those.
        let server = self.peers.is_some().then(|| Arc::clone(&self.server));
        let _wait = server.as_ref().map(|server| server.health.wait_for("another process"));
        // More arrives while the engine is busy, which is what makes stages grow with the load.
        let permit = self.batcher.any_permit().await;
        self.note_waiting_events();
        self.read_positions_back().await?;
        let (stamp, mut watch_commands, sequenced_batches) = self.sequence()?;
        // The peers must hear first, as the engine can get nowhere until they end the stage too.
        let checkpoint = self.announce_end();
        let now = stamp.now.to_event_time();
        if let Some(peers) = self.peers.as_ref().filter(|_| !self.batcher.is_empty()) {
            self.engine.take_turn(peers.process(), peers.processes())?;
        }
        self.batcher.submit_all(&mut self.engine, now).await?;
        if std::mem::take(&mut self.due.refresh) {
            self.freshness.refreshed(stamp.now);
            drop(self.engine.submit_rows(QueryRows { now, ..QueryRows::default() })?);
        }
        if !watch_commands.ids.is_empty() || self.has_watches() {
            watch_commands = watch_commands.at(now);
        }
        let tick = self.engine.end_stage(match self.source {
            StageSource::FirstProcess => WatchCommands::default(),
            _ => WatchCommands { gives_events: self.has_fences(), now, ..watch_commands },
        })?;
        // A watcher's replies must keep their order with its watches' changes.
        let (sequenced_batches, others) =
            sequenced_batches.into_iter().partition(|sequenced| sequenced.is_to_watcher);
        self.responder.take(EndedStage { stamp, sequenced_batches, tick, permit });
        self.leave_stage(stamp, checkpoint).await;
        Vec::into_iter(others).for_each(SequencedBatch::deliver);
        Ok(())
    }
}
