//! The thread that waits for the end of each stage, and sends the watchers their replies and then
//! their watches' changes, in that order.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::JoinHandle;

use nearflow_engine::{PendingTick, TickChanges};
use nearflow_model::{AnswerChange, EventTime, FieldRecord, Id, NeighborChange, WatchStatus};

use super::batcher::BatchPermit;
use super::event_writer::FlushReply;
use super::history::History;
use super::publisher::Publisher;
use crate::error::Result;
use crate::messages::{ClientChannel, Outgoing, ReplyBatch, SequencerEvent};
use crate::service_metrics::RefusalReason;
use crate::state::ServerState;
use crate::wal::Stamp;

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
    pub stamp: Stamp,
    /// Those of the watchers.
    pub sequenced_batches: Vec<SequencedBatch>,
    pub tick: PendingTick,
    /// Held until the stage is delivered.
    pub permit: BatchPermit,
}

enum ResponderTask {
    Stage(Box<EndedStage>),
    /// From now on, this takes the fences' events.
    Publish(Box<Publisher>),
    Flush(FlushReply),
}

pub struct Responder {
    tasks: Sender<ResponderTask>,
    thread: JoinHandle<Result<()>>,
}

impl Responder {
    pub fn start(server: &Arc<ServerState>, history: Option<History>, most_watched: usize) -> Self {
        let (tasks, queue) = channel();
        let mut forwarder = ChangeForwarder {
            server: Arc::clone(server),
            watchers: HashMap::new(),
            history,
            most_watched,
        };
        let mut publisher = Publisher::new(server, None);
        let thread = std::thread::spawn(move || {
            for task in queue {
                match task {
                    ResponderTask::Stage(stage) => forwarder.deliver(*stage, &mut publisher)?,
                    ResponderTask::Publish(own) => publisher = *own,
                    ResponderTask::Flush(reply) => publisher.flush(reply),
                }
            }
            publisher.finish();
            Ok(())
        });
        Self { tasks, thread }
    }

    fn send(&self, task: ResponderTask) {
        // The thread ends early only if the engine has failed, which the service hears of by
        // itself.
        let _ = self.tasks.send(task);
    }

    pub fn take(&self, stage: EndedStage) {
        self.send(ResponderTask::Stage(Box::new(stage)));
    }

    pub(super) fn publish_by(&self, publisher: Publisher) {
        self.send(ResponderTask::Publish(Box::new(publisher)));
    }

    /// Says when the events of all the stages that it has taken are on disk.
    pub fn flush_events(&self) -> Receiver<io::Result<()>> {
        let (reply, flushed) = channel();
        self.send(ResponderTask::Flush(reply));
        flushed
    }

    pub fn finish(self) -> Result<()> {
        drop(self.tasks);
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
    fn deliver(&mut self, mut stage: EndedStage, publisher: &mut Publisher) -> Result<()> {
        let (mut tick_output, mut started, mut touched) =
            (stage.tick.wait()?, Vec::new(), Vec::new());
        publisher.take(stage.stamp, &mut tick_output);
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
        self.push(
            &tick_output.changes,
            EventTime::from_nanos(stage.stamp.arrival.time_of_day.into()),
        );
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
