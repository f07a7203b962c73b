//! The thread that waits for each stage, and hands its results to the clients and to the history.

use std::collections::HashMap;
use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::JoinHandle;

use nearflow_operators::{Answers, Id};
use nearflow_topologies::{Change, Pending, PendingTick};
use nearflow_workloads::Time;

use super::bundle::{Delivery, Mailbox, OwnAnswers, Replies, Slot};
use crate::failure::{Failure, Result, say};
use crate::ticks::rfc3339;
use crate::write::{Format, Printer, Style};

/// While one stage is in the engine, the next is being logged.
const STAGES_UNDER_WAY: usize = 2;
/// A client that has this many changes waiting for its connection's attention is dropped.
const MOST_BACKLOG: usize = 1 << 21;

/// What is left of a bundle once its work is in the engine.
pub struct Receipt {
    pub mailbox: Mailbox,
    pub slots: Vec<Slot>,
    /// For each of its steps, the stage's step and the number of its first query there.
    pub places: Vec<(usize, usize)>,
    pub started: Vec<(Id, Id)>,
    pub ended: Vec<Id>,
}

pub struct Stage {
    pub now: Time,
    pub receipts: Vec<Receipt>,
    pub answers: Vec<Option<Pending>>,
    pub tick: PendingTick,
    pub refusal: Option<Arc<str>>,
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

pub struct Courier {
    stages: Sender<Stage>,
    done: Receiver<()>,
    under_way: usize,
    thread: JoinHandle<()>,
}

impl Courier {
    pub fn start(history: Option<History>) -> Self {
        let ((stages, queue), (finished, done)) = (channel::<Stage>(), channel());
        let mut rounds = Rounds { watchers: HashMap::new(), history };
        let thread = std::thread::spawn(move || {
            for stage in queue {
                rounds.deliver(stage).unwrap_or_else(|failure| failure.exit());
                let _ = finished.send(());
            }
        });
        Self { stages, done, under_way: 0, thread }
    }

    pub fn await_room(&mut self) {
        while self.under_way >= STAGES_UNDER_WAY && self.done.recv().is_ok() {
            self.under_way -= 1;
        }
    }

    pub fn take(&mut self, stage: Stage) {
        self.stages.send(stage).expect("the courier runs until it is finished");
        self.under_way += 1;
    }

    pub fn finish(self) {
        drop(self.stages);
        self.thread.join().expect("a panic ends the process");
    }
}

struct Rounds {
    /// By a watch's id in the dataflow: the client's name for it, and the client unless it has ended.
    watchers: HashMap<Id, (Id, Option<Mailbox>)>,
    history: Option<History>,
}

impl Rounds {
    fn deliver(&mut self, stage: Stage) -> Result<()> {
        let wait = |pending: Option<Pending>| {
            pending.map_or_else(|| Ok(Answers::default()), Pending::wait).map(Arc::new)
        };
        let answers = stage.answers.into_iter().map(wait).collect::<Result<Vec<_>, _>>()?;
        let (mut ticked, mut all_ended) = (stage.tick.wait()?, Vec::new());
        for Receipt { mailbox, slots, places, started, ended } in stage.receipts {
            let answers = places
                .into_iter()
                .map(|(step, first)| (Arc::clone(&answers[step]), first))
                .collect();
            // A client that has gone needs no replies.
            let _ = mailbox.sender.send(Delivery::Replies(Replies {
                slots,
                answers: OwnAnswers(answers),
                refusal: stage.refusal.clone(),
            }));
            self.watchers
                .extend(started.into_iter().map(|(id, name)| (id, (name, Some(mailbox.clone())))));
            ended
                .iter()
                .for_each(|id| _ = self.watchers.get_mut(id).map(|watcher| watcher.1.take()));
            all_ended.extend(ended);
        }
        if !ticked.changes.is_empty() {
            ticked.sort();
            self.push(&ticked.changes, stage.now);
        }
        all_ended.iter().for_each(|id| drop(self.watchers.remove(id)));
        Ok(())
    }

    fn push(&mut self, changes: &[Change], now: Time) {
        let (time, mut lines) = (rfc3339(now).unwrap_or_default(), Vec::new());
        for changes in changes.chunk_by(|a, b| a.query == b.query) {
            let Some((name, mailbox)) = self.watchers.get(&changes[0].query) else { continue };
            let named: Vec<_> = changes
                .iter()
                .map(|change| Change { query: name.clone(), ..change.clone() })
                .collect();
            self.history.iter().for_each(|history| {
                named.iter().for_each(|change| history.style.change(&mut lines, &time, change))
            });
            if let Some(Mailbox { sender, backlog }) = mailbox {
                let is_keeping_up =
                    backlog.fetch_add(named.len(), Ordering::Relaxed) < MOST_BACKLOG;
                let _ = sender.send(if is_keeping_up {
                    Delivery::Changes(named)
                } else {
                    Delivery::Overflow
                });
            }
        }
        self.history.iter_mut().for_each(|history| history.append(&lines));
    }
}
