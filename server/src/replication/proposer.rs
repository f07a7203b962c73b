//! The way of a replica's requests to its sequencer, a stage at a time.
//!
//! A stage with changes becomes one entry, and its queries are answered at their places among those changes. A stage
//! without waits until the replica is current. What arrives meanwhile shares the next.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use hashbrown::HashSet;
use tokio::sync::Semaphore;
use tokio::sync::mpsc::UnboundedReceiver;
use tokio::time::{Instant, timeout_at};

use super::refusal::refuse;
use super::replica::Replica;
use super::types::lock;
use crate::messages::{HitCount, Outgoing, QueuedBatch, RequestQueue, SequencerEvent, StageInput};

/// Several elections fit into this, and it leaves time to reply within five seconds.
const PATIENCE: Duration = Duration::from_secs(3);
/// For a while after that has run out, so that the rest of a long pipeline is refused in time too.
const SHORT_PATIENCE: Duration = Duration::from_millis(250);
/// An entry of moves is then a few megabytes at most.
const MOST_REQUESTS: usize = 1 << 15;
/// Stages of queries that may wait for the sequencer. The rest wait here, where a light one can pass a heavy one.
const MOST_WAITING: usize = 2;

const THAWED: &str = "this replica has stood still, so the update may be outdated; send it again on a new connection";

pub(super) struct Proposer {
    replica: Arc<Replica>,
    arrivals: UnboundedReceiver<QueuedBatch>,
    queue: RequestQueue,
    /// The clients with a batch in the queue or in the stage.
    waiting: HashSet<usize>,
    room: Arc<Semaphore>,
    impatient_until: Instant,
}

impl Proposer {
    pub fn new(replica: Arc<Replica>, arrivals: UnboundedReceiver<QueuedBatch>) -> Self {
        let (room, (queue, waiting)) = (Arc::new(Semaphore::new(MOST_WAITING)), Default::default());
        Self { replica, arrivals, queue, waiting, room, impatient_until: Instant::now() }
    }

    pub async fn run(mut self) {
        let replica = Arc::clone(&self.replica);
        loop {
            self.waiting = self.queue.clients().collect();
            if self.queue.is_empty() {
                tokio::select! {
                    Some(batch) = self.arrivals.recv() => self.take_in(batch),
                    () = replica.clock_move_wanted.notified() => self.move_clock().await,
                }
            }
            if !self.queue.is_empty() {
                self.serve_stage().await;
            }
        }
    }

    /// Gives way to any stage, which moves the clock as well.
    async fn move_clock(&mut self) {
        let replica = Arc::clone(&self.replica);
        let mut moved = pin!(timeout_at(Instant::now() + PATIENCE, replica.become_current()));
        while self.queue.is_empty() {
            tokio::select! {
                _ = &mut moved => return,
                Some(batch) = self.arrivals.recv() => self.take_in(batch),
            }
        }
    }

    async fn serve_stage(&mut self) {
        let (replica, room) = (Arc::clone(&self.replica), Arc::clone(&self.room));
        let permit = self.meanwhile(room.acquire_owned()).await.ok();
        while let Ok(batch) = self.arrivals.try_recv() {
            self.take_in(batch);
        }
        let mut batches = self.queue.take_at_most(MOST_REQUESTS, HitCount::default());
        self.refuse_outdated(&mut batches);
        let is_patient =
            Instant::now() > self.impatient_until && !replica.progress.end.initialized();
        let deadline = Instant::now() + if is_patient { PATIENCE } else { SHORT_PATIENCE };
        if batches.iter().any(|(batch, _)| batch.has_changes()) {
            batches = self.meanwhile(replica.commit(batches, deadline)).await;
        } else if !batches.iter().any(|(batch, _)| batch.needs_group())
            || self.meanwhile(timeout_at(deadline, replica.become_current())).await.is_ok()
        {
            self.hand(StageInput { entry: None, batches: std::mem::take(&mut batches), permit });
        }
        if batches.is_empty() {
            self.impatient_until = Instant::now();
            return;
        }
        if is_patient {
            self.impatient_until = Instant::now() + PATIENCE;
        }
        let reason = replica
            .why_not_ready()
            .unwrap_or_else(|| "the replicas have not agreed in time".to_owned());
        let reason = Arc::from(reason);
        batches.extend(self.queue.take_all());
        batches.iter_mut().for_each(|batch| refuse(batch, &reason));
        self.hand(StageInput { batches, ..StageInput::default() });
    }

    fn refuse_outdated(&self, batches: &mut [QueuedBatch]) {
        let mut freezes = lock(&self.replica.freezes);
        freezes.note_running(Instant::now().into_std());
        for batch in batches.iter_mut().filter(|(batch, client)| {
            batch.has_changes() && (batch.is_outdated || freezes.is_stale(client.opened))
        }) {
            refuse(batch, &THAWED.into());
            batch.1.send(Outgoing::Close);
        }
    }

    /// Goes on taking in batches until `work` is done.
    async fn meanwhile<T>(&mut self, work: impl Future<Output = T>) -> T {
        let mut work = pin!(work);
        loop {
            tokio::select! {
                biased;
                done = &mut work => return done,
                Some(batch) = self.arrivals.recv() => self.take_in(batch),
            }
        }
    }

    fn take_in(&mut self, batch: QueuedBatch) {
        if batch.0.needs_group() || self.waiting.contains(&batch.1.client()) {
            self.waiting.insert(batch.1.client());
            self.queue.push(batch);
        } else {
            self.hand(StageInput { batches: vec![batch], ..StageInput::default() });
        }
    }

    fn hand(&self, stage: StageInput) {
        // Without a sequencer, the service is stopping.
        let _ = self.replica.progress.sequencer.send(SequencerEvent::Stage(stage));
    }
}
