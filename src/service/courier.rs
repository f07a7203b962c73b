//! The thread that waits for the end of each stage, and hands the watches' changes to the clients
//! and to the history.

use std::collections::HashMap;
use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{Sender, channel};
use std::thread::JoinHandle;

use nearflow_engine::PendingTick;
use nearflow_model::{AnswerChange, EventTime, Id};

use super::batcher::BatchPermit;
use super::bundle::{ClientChannel, Outgoing, ReplyBatch};
use crate::failure::{Failure, Result, say};
use crate::ticks::rfc3339;
use crate::write::{Format, Printer, Style};

/// A client that has this many changes waiting for its connection's attention is dropped.
const MOST_BACKLOG: usize = 1 << 21;

/// What is left of a bundle once its work has its place in the order.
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

pub struct Stage {
    pub now: EventTime,
    /// Those of the watchers.
    pub sequenced_batches: Vec<SequencedBatch>,
    pub tick: PendingTick,
    /// Held until the stage is delivered.
    pub _permit: BatchPermit,
}

/// The file that the watches' changes are appended to.
pub struct History {
    file: File,
    name: String,
    style: Style,
    has_failed: bool,
}

impl History {
    pub fn open(path: &Path) -> Result<Self> {
        let (name, style) = (path.display().to_string(), Style::for_changes(path));
        let opened = File::options().append(true).create(true).open(path).and_then(|mut file| {
            let needs_header = style.format == Format::Csv && file.metadata()?.len() == 0;
            file.write_all(if needs_header { Printer::CHANGES_HEADER.as_bytes() } else { b"" })
                .map(|()| file)
        });
        Ok(Self {
            file: opened.map_err(|cause| Failure::writing(&name, &cause))?,
            name,
            style,
            has_failed: false,
        })
    }

    /// A history that cannot be written is no reason to stop answering.
    fn append(&mut self, lines: &[u8]) {
        let outcome = self.file.write_all(lines);
        if let (Err(cause), false) = (&outcome, self.has_failed) {
            say(format_args!("warning: changes are missing from {}: {cause}", self.name));
        }
        self.has_failed = outcome.is_err();
    }
}

pub struct Responder {
    stages: Sender<Stage>,
    thread: JoinHandle<()>,
}

impl Responder {
    pub fn start(history: Option<History>) -> Self {
        let (stages, queue) = channel::<Stage>();
        let mut forwarder = ChangeForwarder { watchers: HashMap::new(), history };
        let thread = std::thread::spawn(move || {
            for stage in queue {
                forwarder.deliver(stage).unwrap_or_else(|failure| failure.exit());
            }
        });
        Self { stages, thread }
    }

    pub fn take(&self, stage: Stage) {
        self.stages.send(stage).expect("the courier runs until it is finished");
    }

    pub fn finish(self) {
        drop(self.stages);
        self.thread.join().expect("a panic ends the process");
    }
}

struct ChangeForwarder {
    /// By a watch's id in the dataflow: the client's name for it, and the client unless it has ended.
    watchers: HashMap<Id, (Id, Option<ClientChannel>)>,
    history: Option<History>,
}

impl ChangeForwarder {
    fn deliver(&mut self, stage: Stage) -> Result<()> {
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

    fn push(&mut self, changes: &[AnswerChange], now: EventTime) {
        let (time, mut lines) = (rfc3339(now).unwrap_or_default(), Vec::new());
        for changes in changes.chunk_by(|a, b| a.query == b.query) {
            let Some((name, client_channel)) = self.watchers.get(&changes[0].query) else {
                continue;
            };
            let named: Vec<_> = changes
                .iter()
                .map(|change| AnswerChange { query: name.clone(), ..change.clone() })
                .collect();
            self.history.iter().for_each(|history| {
                named.iter().for_each(|change| history.style.change(&mut lines, &time, change))
            });
            if let Some(ClientChannel { sender, backlog }) = client_channel {
                let is_keeping_up =
                    backlog.fetch_add(named.len(), Ordering::Relaxed) < MOST_BACKLOG;
                let _ = sender.send(if is_keeping_up {
                    Outgoing::Changes(named)
                } else {
                    Outgoing::Overflow
                });
            }
        }
        self.history.iter_mut().for_each(|history| history.append(&lines));
    }
}
