//! Puts all clients' requests in one order, logs the updates, and says what each reply waits for.
//!
//! It works in stages. A stage takes all the request batches that are waiting: one request when the
//! service is quiet, and thousands under load. Once a stage is in order and in the log, its updates
//! are acknowledged, as every later query will come after them in the engine. In a cluster, every
//! process ends every stage first, so the same holds for queries at the other processes.

use std::collections::{HashMap, VecDeque};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use nearflow_engine::Controller;
use nearflow_engine::cluster::Peers;
use nearflow_model::{EventTime, Interleaved, WatchCommands};
use tokio::sync::mpsc::UnboundedReceiver;
use tokio::time::{Instant, sleep, timeout};

use super::batcher::{BatchPermit, Batcher};
use super::history::History;
use super::keyspace::Keyspace;
use super::responder::{EndedStage, Responder, SequencedBatch};
use crate::error::Result;
use crate::messages::{ClientChannel, ReplyBatch, RequestBatch, SequencerEvent, ServiceSignal};
use crate::state::ServerState;
use crate::wal::{AppendError, Wal};

/// While there are watches, objects are checked for expiry this often.
const EXPIRY_TICK: Duration = Duration::from_millis(250);
/// Updates that no query follows reach the engine, and so the metrics, within this long.
const LONGEST_DELAY: Duration = Duration::from_millis(50);
/// With this many clients waiting at once, their quick updates can keep the workers off the cores.
const CROWD: usize = 4;
/// A crowd is taken to last this long after it was seen.
const CROWD_LINGERS: Duration = Duration::from_millis(20);
/// In a crowd, the next stage lets a small batch finish first, but waits no longer than this.
const LONGEST_HOLD: Duration = Duration::from_millis(2);
const MOST_REQUESTS: usize = 1 << 17;

pub struct Sequencer {
    pub(super) engine: Controller,
    pub(super) peers: Option<Peers>,
    pub(super) log: Option<Wal>,
    /// The time of the latest stage. It never goes back, and is after every peer's earlier stages.
    pub(super) clock: EventTime,
    pub(super) keyspace: Keyspace,
    inbox: UnboundedReceiver<SequencerEvent>,
    server: Arc<ServerState>,
    batcher: Batcher,
    responder: Responder,
    waiting: VecDeque<(Box<RequestBatch>, ClientChannel)>,
    last_stage_batches: usize,
    crowded_until: Instant,
    stage: u64,
    /// How many peers have ended each stage that is not yet behind us.
    ended: HashMap<u64, usize>,
    /// The peers that have stopped, and so end no more stages.
    stopped: usize,
    is_told_to_stop: bool,
}

impl Sequencer {
    pub(crate) fn new(
        mut engine: Controller,
        peers: Option<Peers>,
        inbox: UnboundedReceiver<SequencerEvent>,
        server: &Arc<ServerState>,
        history: Option<History>,
    ) -> Self {
        engine.tick_only_at_stage_ends();
        Self {
            engine,
            peers,
            log: None,
            clock: EventTime::START,
            keyspace: Keyspace::new(server.ttl, server.limits.k),
            inbox,
            server: Arc::clone(server),
            batcher: Batcher::new(),
            responder: Responder::start(history),
            waiting: VecDeque::new(),
            last_stage_batches: 0,
            crowded_until: Instant::now(),
            stage: 0,
            ended: HashMap::new(),
            stopped: 0,
            is_told_to_stop: false,
        }
    }

    /// Whether it waits for the disk, for peers or for an epoch a query, and so must not share a
    /// thread with the connections.
    pub(crate) fn may_block(&self) -> bool {
        self.log.is_some() || self.peers.is_some() || self.engine.room_between_queries().is_none()
    }

    /// From here on, signals come as events.
    pub(super) fn listen_to_peers(&mut self, early: Vec<ServiceSignal>) {
        early.into_iter().for_each(|signal| self.note(SequencerEvent::Signal(signal)));
        if let Some(peers) = self.peers.clone() {
            let events = self.server.sequencer.clone();
            std::thread::spawn(move || {
                while peers
                    .next_signal()
                    .is_ok_and(|signal| events.send(SequencerEvent::Signal(signal)).is_ok())
                {
                }
            });
        }
    }

    /// Serves until it is told to stop.
    pub(crate) async fn run(mut self) -> Result<Self> {
        self.serve().await.map(|()| self)
    }

    pub(crate) fn finish(self) -> Result<()> {
        self.peers.iter().for_each(|peers| peers.signal(&ServiceSignal::Done));
        self.responder.finish()?;
        Ok(self.engine.finish()?)
    }

    async fn serve(&mut self) -> Result<()> {
        let (mut timer, mut is_timing) = (pin!(sleep(Duration::ZERO)), false);
        loop {
            if self.batcher.is_full() {
                let permit = self.batcher.permit().await;
                self.batcher.submit(&mut self.engine, self.clock, permit)?;
            }
            if !self.waiting.is_empty() || self.ended.contains_key(&self.stage) {
                self.serve_stage().await?;
                continue;
            }
            if self.is_told_to_stop {
                return Ok(self.batcher.submit_all(&mut self.engine, self.clock)?);
            }
            if !is_timing && (self.has_watches() || !self.batcher.is_empty()) {
                let pause = if self.has_watches() { EXPIRY_TICK } else { LONGEST_DELAY };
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
                    if self.has_watches() {
                        self.serve_stage().await?;
                    }
                }
            }
        }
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
            if !self.waiting.is_empty() && !self.must_end_stage() {
                clients += self.waiting.len();
                self.serve_stage().await?;
            }
        }
        if clients >= CROWD {
            self.crowded_until = Instant::now() + CROWD_LINGERS;
        }
        let is_crowded = Instant::now() < self.crowded_until && self.batcher.is_small();
        self.engine.allow_polling(!is_crowded);
        self.batcher.submit(&mut self.engine, self.clock, permit)?;
        if is_crowded {
            drop(timeout(LONGEST_HOLD, self.batcher.idle()).await);
        }
        Ok(())
    }

    /// Watches and peers need the engine to end each stage. Otherwise stages can share a batch.
    fn must_end_stage(&self) -> bool {
        self.peers.is_some()
            || self.has_watches()
            || self.waiting.iter().any(|(batch, _)| batch.is_from_watcher)
    }

    fn has_watches(&self) -> bool {
        self.server.watches.load(Ordering::Relaxed) > 0
    }

    fn note_waiting_events(&mut self) {
        while let Ok(event) = self.inbox.try_recv() {
            self.note(event);
        }
    }

    fn note(&mut self, event: SequencerEvent) {
        match event {
            SequencerEvent::Requests(batch, client_channel) => {
                self.waiting.push_back((batch, client_channel))
            }
            SequencerEvent::Stop => self.is_told_to_stop = true,
            SequencerEvent::Signal(ServiceSignal::Ended(stage, clock)) => {
                if stage >= self.stage {
                    *self.ended.entry(stage).or_default() += 1;
                }
                self.clock = self.clock.max(clock);
            }
            SequencerEvent::Signal(_) => {
                self.stopped += 1;
                if !self.server.is_stopping.send_replace(true) {
                    tracing::info!(
                        "another process of the cluster is stopping, and so is this one"
                    );
                }
            }
        }
    }

    async fn serve_stage(&mut self) -> Result<()> {
        if !self.must_end_stage() {
            self.sequence()?.1.into_iter().for_each(SequencedBatch::deliver);
            return Ok(());
        }
        // More arrives while the engine is busy, which is what makes stages grow with the load.
        let permit = self.batcher.any_permit().await;
        self.note_waiting_events();
        let (mut watch_commands, sequenced_batches) = self.sequence()?;
        let now = self.clock;
        self.batcher.submit_all(&mut self.engine, now)?;
        if !watch_commands.ids.is_empty() || self.has_watches() {
            watch_commands = watch_commands.at(now);
        }
        let tick = self.engine.end_stage(watch_commands)?;
        self.meet_peers().await;
        // A watcher's replies must keep their order with its watches' changes.
        let (sequenced_batches, others) =
            sequenced_batches.into_iter().partition(|sequenced| sequenced.is_to_watcher);
        self.responder.take(EndedStage { now, sequenced_batches, tick, _permit: permit });
        Vec::into_iter(others).for_each(SequencedBatch::deliver);
        Ok(())
    }

    /// Puts the waiting request batches in the log and in the next batch.
    fn sequence(&mut self) -> Result<(WatchCommands, Vec<SequencedBatch>)> {
        let now = self.tick_clock();
        let (mut events, mut watch_commands) = (Interleaved::default(), WatchCommands::default());
        let (mut sequenced_batches, mut requests) = (Vec::new(), 0);
        self.keyspace.begin(now, self.log.is_some());
        while requests < MOST_REQUESTS
            && let Some((mut batch, client_channel)) = self.waiting.pop_front()
        {
            let first = events.queries.rows.len();
            self.keyspace.run(&mut batch, &mut events);
            let RequestBatch {
                events: own,
                pending_replies,
                watch_commands: own_commands,
                started,
                ended,
                ..
            } = *batch;
            events.append(own);
            for (id, query) in own_commands.ids.iter().zip(&own_commands.queries) {
                watch_commands.push(*id, query, &own_commands.arena);
            }
            requests += pending_replies.len();
            let has_asked = events.queries.rows.len() > first;
            let answers = has_asked.then(|| self.batcher.answers_from(first));
            let (replies, is_to_watcher) =
                (ReplyBatch { pending_replies, answers, refusal: None }, batch.is_from_watcher);
            sequenced_batches.push(SequencedBatch {
                client_channel,
                replies,
                is_to_watcher,
                started,
                ended,
            });
        }
        if let Some(refusal) = self.commit(now, &mut events)? {
            sequenced_batches
                .iter_mut()
                .for_each(|own| own.replies.refusal = Some(Arc::clone(&refusal)));
        }
        self.batcher.add(events);
        self.last_stage_batches = sequenced_batches.len();
        Ok((watch_commands, sequenced_batches))
    }

    pub(super) fn tick_clock(&mut self) -> EventTime {
        self.clock = self.clock.plus(1).max(EventTime::now());
        self.clock
    }

    /// Dates the events and logs the updates. If that fails, they are dropped, and the reason
    /// returned.
    fn commit(&mut self, now: EventTime, events: &mut Interleaved) -> Result<Option<Arc<str>>> {
        events.groups.iter_mut().for_each(|group| group.now = now);
        let undated = events.updates.rows.iter_mut().filter(|row| !row.time.is_given());
        undated.for_each(|row| row.time = now);
        let Some(log) = self.log.as_mut().filter(|_| !events.updates.rows.is_empty()) else {
            return Ok(None);
        };
        match log.append(now, &events.updates) {
            Ok(()) => Ok(None),
            Err(AppendError::DiskFailed(error)) => Err(error),
            Err(AppendError::NotWritten(cause)) => {
                events.drop_updates();
                self.keyspace.undo();
                let refusal =
                    format!("the update was not taken, because the log cannot be written: {cause}");
                Ok(Some(refusal.into()))
            }
        }
    }

    /// Tells the peers that this stage has ended, and waits to hear the same, with their clocks.
    pub(super) async fn meet_peers(&mut self) {
        if let Some(peers) = self.peers.clone() {
            peers.signal(&ServiceSignal::Ended(self.stage, self.clock));
            while self.ended.get(&self.stage).unwrap_or(&0) + self.stopped + 1 < peers.processes() {
                let Some(event) = self.inbox.recv().await else { return };
                self.note(event);
            }
        }
        self.ended.remove(&self.stage);
        self.stage += 1;
    }
}
