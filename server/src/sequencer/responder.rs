//! The thread that waits for the end of each stage, and sends the watchers their replies and then
//! their watches' changes, in that order.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{Sender, channel};
use std::thread::JoinHandle;

use nearflow_engine::{PendingTick, TickChanges};
use nearflow_model::{AnswerChange, EventTime, FieldRecord, Id, NeighborChange, WatchStatus};

use super::batcher::BatchPermit;
use super::history::History;
use crate::error::Result;
use crate::messages::{ClientChannel, Outgoing, ReplyBatch, SequencerEvent};
use crate::service_metrics::RefusalReason;
use crate::state::ServerState;

/// A client that has this many changes waiting for its connection's attention is dropped.
const MOST_BACKLOG: usize = 1 << 21;
/// A connection writes so many in about a millisecond, and then lets the others run.
const CHANGES_A_MESSAGE: usize = 4096;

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
        self.client_channel.send(Outgoing::Replies(self.replies));
    }
}

/// A stage that the engine has been told to end.
pub struct EndedStage {
    pub time_of_day: EventTime,
    /// Those of the watchers.
    pub sequenced_batches: Vec<SequencedBatch>,
    pub tick: PendingTick,
    /// Held until the stage is delivered.
    pub permit: BatchPermit,
}

pub struct Responder {
    stages: Sender<EndedStage>,
    thread: JoinHandle<Result<()>>,
}

impl Responder {
    pub fn start(server: &Arc<ServerState>, history: Option<History>, most_watched: usize) -> Self {
        let (stages, queue) = channel::<EndedStage>();
        let mut forwarder = ChangeForwarder {
            server: Arc::clone(server),
            watchers: HashMap::new(),
            history,
            most_watched,
        };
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

/// A watch, as long as the engine has anything to say of it.
struct Watcher {
    /// The client's name for it.
    name: Id,
    client: ClientChannel,
    /// It has been ended or refused, so its client hears no more.
    has_ended: bool,
    has_first_answer: bool,
    is_behind: bool,
}

impl Watcher {
    /// Lets its client go on, if that has waited only for this first answer.
    fn note_answer(&mut self) {
        if !std::mem::replace(&mut self.has_first_answer, true)
            && self.client.backlog.first_answers.fetch_sub(1, Ordering::Relaxed) == 1
        {
            // This wakes its connection.
            self.client.send(Outgoing::Changes(Vec::new()));
        }
    }
}

struct ChangeForwarder {
    server: Arc<ServerState>,
    /// By a watch's id in the dataflow.
    watchers: HashMap<Id, Watcher>,
    history: Option<History>,
    most_watched: usize,
}

impl ChangeForwarder {
    fn deliver(&mut self, mut stage: EndedStage) -> Result<()> {
        let (tick_output, mut started, mut touched) = (stage.tick.wait()?, Vec::new(), Vec::new());
        for sequenced in &mut stage.sequenced_batches {
            for (id, name) in sequenced.started.drain(..) {
                let client = sequenced.client_channel.clone();
                client.backlog.first_answers.fetch_add(1, Ordering::Relaxed);
                let watcher = Watcher {
                    name,
                    client,
                    has_ended: false,
                    has_first_answer: false,
                    is_behind: false,
                };
                self.watchers.insert(id.clone(), watcher);
                started.push(id);
            }
            for id in sequenced.ended.drain(..) {
                self.watchers.entry(id.clone()).and_modify(|watcher| watcher.has_ended = true);
                touched.push(id);
            }
        }
        stage.sequenced_batches.into_iter().for_each(SequencedBatch::deliver);
        self.push(&tick_output.changes, stage.time_of_day);
        for (id, status) in tick_output.statuses {
            self.note(&id, status);
            touched.push(id);
        }
        started.iter().chain(&touched).for_each(|id| self.settle(id));
        drop(stage.permit);
        if self.server.watches_behind.load(Ordering::Relaxed) > 0 {
            let _ = self.server.sequencer.send(SequencerEvent::CatchUp);
        }
        Ok(())
    }

    fn note(&mut self, id: &Id, status: WatchStatus) {
        let Some(watcher) = self.watchers.get_mut(id) else { return };
        let (is_behind, behind) = (status != WatchStatus::CaughtUp, &self.server.watches_behind);
        match (std::mem::replace(&mut watcher.is_behind, is_behind), is_behind) {
            (false, true) => _ = behind.fetch_add(1, Ordering::Relaxed),
            (true, false) => _ = behind.fetch_sub(1, Ordering::Relaxed),
            _ => {}
        }
        if status == WatchStatus::Answered {
            watcher.note_answer();
        }
        if status == WatchStatus::Refused && !std::mem::replace(&mut watcher.has_ended, true) {
            let reason = format!(
                "the watch is ended, as a worker's watches would hold more than the limit of {} objects (--max-watched)",
                self.most_watched
            );
            self.server.metrics.refuse(RefusalReason::Watched, 1, &reason);
            watcher.client.send(Outgoing::WatchRefused {
                id: id.clone(),
                name: watcher.name.clone(),
                reason,
            });
        }
    }

    /// Takes note of a watch that is up to date, and forgets it if it is over.
    fn settle(&mut self, id: &Id) {
        let Some(watcher) = self.watchers.get_mut(id).filter(|watcher| !watcher.is_behind) else {
            return;
        };
        watcher.note_answer();
        if watcher.has_ended {
            self.watchers.remove(id);
        }
    }

    /// Sends each client its own changes, under its own names for the watches.
    fn push(&mut self, changes: &TickChanges, time_of_day: EventTime) {
        let (changes, mut for_history) = (Vec::from_iter(changes.iter()), Vec::new());
        let by_watch = changes.chunk_by(|a, b| a.query == b.query);
        for changes in by_watch.flat_map(|changes| changes.chunks(CHANGES_A_MESSAGE)) {
            let Some(Watcher { name, client, has_ended, .. }) = self.watchers.get(changes[0].query)
            else {
                continue;
            };
            let rename =
                |change @ &NeighborChange { id, entered, distance, .. }: &NeighborChange<'_>| {
                    let record = FieldRecord::of(&change.neighbor()).0.into();
                    AnswerChange { query: name.clone(), id: id.into(), entered, distance, record }
                };
            if self.history.is_some() {
                for_history.extend(changes.iter().map(rename));
            }
            if !has_ended {
                let backlog = client.backlog.changes.fetch_add(changes.len(), Ordering::Relaxed);
                client.send(if backlog < MOST_BACKLOG {
                    Outgoing::Changes(changes.iter().map(rename).collect())
                } else {
                    Outgoing::Overflow
                });
            }
        }
        if let Some(history) = self.history.as_mut().filter(|_| !for_history.is_empty()) {
            history.append(time_of_day, &for_history);
        }
    }
}
