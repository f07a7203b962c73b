//! The one thread that feeds the engine.
//!
//! It works in stages. A stage takes all the bundles that are waiting: one request when the service
//! is quiet, and thousands under load. In a cluster, every process ends every stage, so a reply
//! that waits for its stage comes after all that any process acknowledged before.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, SystemTime};

use nearflow_operators::{Orders, Slice};
use nearflow_topologies::Engine;
use nearflow_topologies::cluster::{Peers, Signal};
use nearflow_workloads::{Questions, Reports, Time};

use super::Shared;
use super::bundle::{Bundle, Mailbox, Step};
use super::courier::{Courier, History, Receipt, Stage};
use super::redis::Keyspace;
use crate::failure::{Result, say};
use crate::log::Log;

/// While there are watches, objects are checked for expiry this often.
const EXPIRY_TICK: Duration = Duration::from_millis(250);
const MOST_REQUESTS: usize = 1 << 17;

pub enum Event {
    Bundle(Box<Bundle>, Mailbox),
    Signal(Signal),
    Stop,
}

pub struct Driver {
    pub(super) engine: Engine,
    pub(super) peers: Option<Peers>,
    pub(super) log: Option<Log>,
    /// The time of the latest stage. It never goes back, and is after every peer's earlier stages.
    pub(super) clock: Time,
    pub(super) keyspace: Keyspace,
    inbox: Receiver<Event>,
    shared: Arc<Shared>,
    courier: Courier,
    waiting: Vec<(Bundle, Mailbox)>,
    stage: u64,
    /// How many peers have ended each stage that is not yet behind us.
    ended: HashMap<u64, usize>,
    /// The peers that have stopped, and so end no more stages.
    stopped: usize,
    is_told_to_stop: bool,
}

impl Driver {
    pub(super) fn new(
        engine: Engine,
        peers: Option<Peers>,
        inbox: Receiver<Event>,
        shared: &Arc<Shared>,
        history: Option<History>,
    ) -> Self {
        let (shared, courier) = (Arc::clone(shared), Courier::start(history));
        Self {
            engine,
            peers,
            log: None,
            clock: Time::START,
            keyspace: Keyspace::new(shared.ttl, shared.limits.k),
            inbox,
            shared,
            courier,
            waiting: Vec::new(),
            stage: 0,
            ended: HashMap::new(),
            stopped: 0,
            is_told_to_stop: false,
        }
    }

    /// From here on, signals come as events.
    pub(super) fn listen_to_peers(&mut self, early: Vec<Signal>) {
        early.into_iter().for_each(|signal| self.note(Event::Signal(signal)));
        if let Some(peers) = self.peers.clone() {
            let events = self.shared.driver.clone();
            std::thread::spawn(move || {
                while peers
                    .next_signal()
                    .is_ok_and(|signal| events.send(Event::Signal(signal)).is_ok())
                {
                }
            });
        }
    }

    pub(super) fn run(mut self) -> Result<()> {
        while self.gather() {
            self.serve()?;
        }
        self.peers.iter().for_each(|peers| peers.signal(Signal::Done));
        self.courier.finish();
        Ok(self.engine.finish()?)
    }

    fn note(&mut self, event: Event) {
        match event {
            Event::Bundle(bundle, mailbox) => self.waiting.push((*bundle, mailbox)),
            Event::Stop => self.is_told_to_stop = true,
            Event::Signal(Signal::Ended(stage, clock)) => {
                if stage >= self.stage {
                    *self.ended.entry(stage).or_default() += 1;
                }
                self.clock = self.clock.max(Time::unpack(clock));
            }
            Event::Signal(_) => {
                self.stopped += 1;
                if !self.shared.is_stopping.send_replace(true) {
                    say("another process of the cluster is stopping, and so is this one");
                }
            }
        }
    }

    /// Waits until there is reason for a stage. False when it is time to stop.
    fn gather(&mut self) -> bool {
        while self.waiting.is_empty() && !self.ended.contains_key(&self.stage) {
            if self.is_told_to_stop {
                return false;
            }
            let has_watches = self.shared.watches.load(Ordering::Relaxed) > 0;
            match self.inbox.recv_timeout(if has_watches { EXPIRY_TICK } else { Duration::MAX }) {
                Ok(event) => self.note(event),
                Err(RecvTimeoutError::Timeout) => break,
                Err(RecvTimeoutError::Disconnected) => return false,
            }
        }
        // More arrives while the courier is busy, which is what makes stages grow with the load.
        self.courier.await_room();
        while let Ok(event) = self.inbox.try_recv() {
            self.note(event);
        }
        true
    }

    fn serve(&mut self) -> Result<()> {
        let before = self
            .waiting
            .iter()
            .scan(0, |sum, (bundle, _)| Some(std::mem::replace(sum, *sum + bundle.slots.len())));
        let count = before.take_while(|&requests| requests < MOST_REQUESTS).count();
        let bundles: Vec<_> = self.waiting.drain(..count).collect();
        let now = self.tick_clock();
        let (mut receipts, mut orders): (Vec<_>, _) = (Vec::new(), Orders::default());
        // Each client's latest step of the stage, and whether it has asked anything there.
        let mut reached: HashMap<_, (usize, bool)> = HashMap::new();
        let mut steps: Vec<(Reports, Questions)> = Vec::new();
        self.keyspace.begin(now);
        for (mut bundle, mailbox) in bundles {
            // The Redis port's clients count as one, so that the engine sees their commands in the keyspace's order.
            let client = (!self.keyspace.run(&mut bundle)).then_some(Arc::as_ptr(&mailbox.backlog));
            let ((place, has_asked), mut places) = (reached.entry(client).or_default(), Vec::new());
            for step in bundle.steps {
                if !step.updates.rows.is_empty() {
                    *place += usize::from(std::mem::take(has_asked));
                }
                *has_asked |= !step.questions.rows.is_empty();
                steps.resize_with(steps.len().max(*place + 1), Default::default);
                let (updates, questions) = &mut steps[*place];
                places.push((*place, questions.rows.len()));
                append(updates, questions, step);
            }
            bundle
                .orders
                .ids
                .iter()
                .zip(&bundle.orders.questions)
                .for_each(|(id, question)| orders.push(*id, question, &bundle.orders.text));
            receipts.push(Receipt {
                mailbox,
                slots: bundle.slots,
                places,
                started: bundle.started,
                ended: bundle.ended,
            });
        }
        let (refusal, mut answers) = (self.commit(now, &mut steps), Vec::new());
        for (updates, questions) in steps {
            let length = updates.rows.len();
            self.engine.send(Slice { clock: now, ..Slice::new(updates, length) })?;
            answers.push(
                (!questions.rows.is_empty())
                    .then(|| self.engine.submit_questions(Questions { now, ..questions }))
                    .transpose()?,
            );
        }
        if !orders.ids.is_empty() || self.shared.watches.load(Ordering::Relaxed) > 0 {
            orders = orders.at(now);
        }
        let tick = self.engine.end_stage(orders)?;
        self.courier.take(Stage { now, receipts, answers, tick, refusal });
        self.meet_peers();
        Ok(())
    }

    pub(super) fn tick_clock(&mut self) -> Time {
        self.clock = self.clock.plus(1).max(SystemTime::now().into());
        self.clock
    }

    /// Dates the updates and logs them. If that fails, they are dropped, and the reason returned.
    fn commit(&mut self, now: Time, steps: &mut [(Reports, Questions)]) -> Option<Arc<str>> {
        let mut batches: Vec<&mut Reports> = steps.iter_mut().map(|step| &mut step.0).collect();
        batches.retain(|batch| !batch.rows.is_empty());
        batches
            .iter_mut()
            .flat_map(|batch| &mut batch.rows)
            .filter(|row| !row.time.is_given())
            .for_each(|row| row.time = now);
        let cause = self
            .log
            .as_mut()
            .filter(|_| !batches.is_empty())?
            .append(now, batches.iter().map(|batch| &**batch))
            .err()?;
        batches.into_iter().for_each(|batch| *batch = Reports::default());
        self.keyspace.undo();
        Some(format!("the update was not taken, because the log cannot be written: {cause}").into())
    }

    /// Tells the peers that this stage has ended, and waits to hear the same, with their clocks.
    pub(super) fn meet_peers(&mut self) {
        if let Some(peers) = self.peers.clone() {
            peers.signal(Signal::Ended(self.stage, self.clock.pack()));
            while self.ended.get(&self.stage).unwrap_or(&0) + self.stopped + 1 < peers.processes() {
                let Ok(event) = self.inbox.recv() else { return };
                self.note(event);
            }
        }
        self.ended.remove(&self.stage);
        self.stage += 1;
    }
}

fn append(updates: &mut Reports, questions: &mut Questions, step: Step) {
    if updates.rows.is_empty() {
        *updates = step.updates;
    } else {
        (0..step.updates.rows.len()).for_each(|row| updates.copy(&step.updates, row));
    }
    questions.places |= step.questions.places;
    questions.rows.extend(
        step.questions
            .rows
            .iter()
            .map(|question| question.moved(&step.questions.text, &mut questions.text)),
    );
}
