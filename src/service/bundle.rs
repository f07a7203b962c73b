//! A run of one client's requests, on its way to the driver and back.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use nearflow_operators::{Answer, Answers, Id, Orders};
use nearflow_topologies::Change;
use nearflow_workloads::{Questions, Reports};
use tokio::sync::mpsc::UnboundedSender;

use super::resp::{Command, GUESSED_HITS, Reply};

/// A stage takes as many snapshots as its longest bundle has steps, and all its clients wait.
const MOST_STEPS: usize = 32;
/// Bounds the memory of a bundle's answers.
const MOST_HITS: usize = 200_000;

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
    /// A reply on the Redis port that needed no keys.
    Said(Box<Reply>),
    /// One that did.
    Told(Box<Reply>),
    /// The Redis port's protocol changes here.
    Speak {
        is_resp3: bool,
    },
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
    /// For the driver to turn into steps, each with the place of its slot.
    pub commands: Vec<(usize, Command)>,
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

    /// Counts a command's hits, and whether it will need a step of its own.
    pub fn foresee(&mut self, hits: usize, is_new_step: bool) {
        self.hits += hits + usize::from(is_new_step) * MOST_HITS / MOST_STEPS;
    }

    pub fn is_full(&self) -> bool {
        self.steps.len() >= MOST_STEPS || self.hits >= MOST_HITS
    }
}

/// For each step, the answers of all clients and the number of this one's next.
pub struct OwnAnswers(pub Vec<(Arc<Answers>, usize)>);

impl OwnAnswers {
    pub fn next(&mut self, step: usize) -> Answer<'_> {
        let (all, next) = &mut self.0[step];
        all.get(*next + 4).inspect(|ahead| ahead.prefetch());
        *next += 1;
        all.get(*next - 1).expect("every query has an answer")
    }
}

/// What a bundle's replies are made from.
pub struct Replies {
    pub slots: Vec<Slot>,
    pub answers: OwnAnswers,
    /// Why the updates were not taken.
    pub refusal: Option<Arc<str>>,
}

/// What the courier sends a client, in the order that it must be written.
pub enum Delivery {
    Replies(Replies),
    /// With each query under the client's own name.
    Changes(Vec<Change>),
    /// Changes had to be thrown away.
    Overflow,
}
