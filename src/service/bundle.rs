//! A run of one client's requests, on its way to the driver and back.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use nearflow_operators::{Answers, Id, Orders};
use nearflow_topologies::Change;
use nearflow_workloads::{Questions, Reports};
use tokio::sync::mpsc::UnboundedSender;

/// A stage takes as many snapshots as its longest bundle has steps, and all its clients wait.
const MOST_STEPS: usize = 32;
/// Bounds the memory of a bundle's answers.
const MOST_HITS: usize = 200_000;
/// What a radius or a box without a k is expected to hold.
const GUESSED_HITS: usize = 1000;

/// Updates, and the queries that must see them and no later ones.
#[derive(Default)]
pub struct Step {
    /// Those without a time get the stage's.
    pub updates: Reports,
    pub questions: Questions,
}

/// What a request's reply will be made from.
pub enum Slot {
    Done,
    /// An update, which fails if the log does.
    Logged,
    /// The next query of a step, and whether its k only enforces the limit.
    Answer {
        step: usize,
        is_capped: bool,
    },
    Refused(String),
}

/// Where a client's results go.
#[derive(Clone)]
pub struct Mailbox {
    pub sender: UnboundedSender<Delivery>,
    /// The changes that were sent and are not yet taken.
    pub backlog: Arc<AtomicUsize>,
}

#[derive(Default)]
pub struct Bundle {
    pub steps: Vec<Step>,
    pub slots: Vec<Slot>,
    pub orders: Orders,
    /// Each new watch's id in the dataflow, with the client's name for it; and those that end.
    pub started: Vec<(Id, Id)>,
    pub ended: Vec<Id>,
    hits: usize,
}

impl Bundle {
    /// The step for an update.
    pub fn step_for_update(&mut self) -> &mut Step {
        if self.steps.last().is_none_or(|step| !step.questions.rows.is_empty()) {
            self.steps.push(Step::default());
        }
        self.steps.last_mut().expect("there is a step")
    }

    /// The step for a query that wants `k` neighbours, if that is known, and the step's place.
    pub fn step_for_query(&mut self, k: Option<usize>) -> (&mut Step, usize) {
        self.hits += k.unwrap_or(GUESSED_HITS);
        self.steps.resize_with(self.steps.len().max(1), Step::default);
        let last = self.steps.len() - 1;
        (&mut self.steps[last], last)
    }

    pub fn is_full(&self) -> bool {
        self.steps.len() >= MOST_STEPS || self.hits >= MOST_HITS
    }
}

/// What the courier sends a client, in the order that it must be written.
pub enum Delivery {
    Replies {
        slots: Vec<Slot>,
        /// For each step, the answers of all clients and the number of this one's first.
        answers: Vec<(Arc<Answers>, usize)>,
        /// Why the updates were not taken.
        refusal: Option<Arc<str>>,
    },
    /// With each query under the client's own name.
    Changes(Vec<Change>),
    /// Changes had to be thrown away.
    Overflow,
}
