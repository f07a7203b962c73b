//! The thread that waits for the end of each stage, and sends the watchers their replies and then
//! their watches' changes, in that order.

use std::collections::HashMap;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{Sender, channel};
use std::thread::JoinHandle;

use nearflow_engine::PendingTick;
use nearflow_model::{AnswerChange, EventTime, Id};

use super::batcher::BatchPermit;
use super::history::History;
use crate::error::Result;
use crate::messages::{ClientChannel, Outgoing, ReplyBatch};

/// A client that has this many changes waiting for its connection's attention is dropped.
const MOST_BACKLOG: usize = 1 << 21;

/// What is left of a request batch once its work is in the order.
pub struct SequencedBatch {
    pub client_channel: ClientChannel,
    pub replies: ReplyBatch,
    pub is_to_watcher: bool,
    pub started: Vec<(Id, Id)>,
    pub ended: Vec<Id>,
}

impl SequencedBatch {
    pub fn deliver(self) {
        // A client that has gone needs no replies.
        let _ = self.client_channel.sender.send(Outgoing::Replies(self.replies));
    }
}

/// A stage that the engine has been told to end.
pub struct EndedStage {
    pub now: EventTime,
    /// Those of the watchers.
    pub sequenced_batches: Vec<SequencedBatch>,
    pub tick: PendingTick,
    /// Held until the stage is delivered.
    pub _permit: BatchPermit,
}

pub struct Responder {
    stages: Sender<EndedStage>,
    thread: JoinHandle<Result<()>>,
}

impl Responder {
    pub fn start(history: Option<History>) -> Self {
        let (stages, queue) = channel::<EndedStage>();
        let mut forwarder = ChangeForwarder { watchers: HashMap::new(), history };
        let thread = std::thread::spawn(move || {
            queue.into_iter().try_for_each(|stage| forwarder.deliver(stage))
        });
        Self { stages, thread }
    }

    pub fn take(&self, stage: EndedStage) {
        // The thread ends early only if the engine has failed, which the service hears of by
        // itself.
        let _ = self.stages.send(stage);
    }

    pub fn finish(self) -> Result<()> {
        drop(self.stages);
        self.thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

struct ChangeForwarder {
    /// By a watch's id in the dataflow: the client's name for it, and the client unless it has
    /// ended.
    watchers: HashMap<Id, (Id, Option<ClientChannel>)>,
    history: Option<History>,
}

impl ChangeForwarder {
    fn deliver(&mut self, stage: EndedStage) -> Result<()> {
        let (mut tick_output, mut all_ended) = (stage.tick.wait()?, Vec::new());
        for mut sequenced in stage.sequenced_batches {
            for (id, name) in sequenced.started.drain(..) {
                self.watchers.insert(id, (name, Some(sequenced.client_channel.clone())));
            }
            for id in sequenced.ended.drain(..) {
                self.watchers.entry(id.clone()).and_modify(|watcher| watcher.1 = None);
                all_ended.push(id);
            }
            sequenced.deliver();
        }
        if !tick_output.changes.is_empty() {
            tick_output.sort();
            self.push(&tick_output.changes, stage.now);
        }
        all_ended.iter().for_each(|id| drop(self.watchers.remove(id)));
        Ok(())
    }

    /// Sends each client its own changes, under its own names for the watches.
    fn push(&mut self, changes: &[AnswerChange], now: EventTime) {
        let mut for_history = Vec::new();
        for changes in changes.chunk_by(|a, b| a.query == b.query) {
            let Some((name, client)) = self.watchers.get(&changes[0].query) else { continue };
            let rename =
                |change: &AnswerChange| AnswerChange { query: name.clone(), ..change.clone() };
            let named: Vec<_> = changes.iter().map(rename).collect();
            if self.history.is_some() {
                for_history.extend_from_slice(&named);
            }
            if let Some(ClientChannel { sender, backlog }) = client {
                let is_keeping_up =
                    backlog.fetch_add(named.len(), Ordering::Relaxed) < MOST_BACKLOG;
                let _ = sender.send(if is_keeping_up {
                    Outgoing::Changes(named)
                } else {
                    Outgoing::Overflow
                });
            }
        }
        self.history.iter_mut().for_each(|history| history.append(now, &for_history));
    }
}
