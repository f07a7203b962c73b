//! The events that are in the order, but have yet to go to the engine.
//!
//! A query goes at once to an idle engine. While the engine is busy, events gather here, so batches
//! grow with the load. Updates wait for a query that needs them, and so wake no worker.

use std::sync::Arc;

use nearflow_engine::Controller;
use nearflow_model::{AnswerTable, Error, EventTime, Interleaved, QueryRow};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, SetOnce, oneshot};

use crate::messages::{HitCount, OwnAnswers};

/// While one batch is in the engine, the next can be on its way in.
const PERMITS: u32 = 2;
/// A smaller batch costs more to send than it gains by overlapping another.
const WORTHWHILE_EVENTS: usize = 2048;
/// With this many events waiting, no more requests are taken.
const MOST_EVENTS: usize = 1 << 15;

/// The right to have one batch in the engine.
pub type BatchPermit = OwnedSemaphorePermit;

pub struct Batcher {
    events: Interleaved,
    /// Where the answers to their queries will be.
    answers: Arc<SetOnce<AnswerTable>>,
    hits: HitCount,
    /// If the events end with a large transaction: the first query of its request batch.
    limited_from: Option<usize>,
    most_transaction_hits: usize,
    is_overdue: bool,
    permits: Arc<Semaphore>,
}

impl Batcher {
    pub fn new(most_transaction_hits: usize) -> Self {
        let permits = Arc::new(Semaphore::new(PERMITS as usize));
        let (events, answers, hits, limited_from, is_overdue) = Default::default();
        Self { events, answers, hits, limited_from, most_transaction_hits, is_overdue, permits }
    }

    pub fn hits(&self) -> HitCount {
        self.hits
    }

    /// Whether the engine has no batch.
    pub fn is_idle(&self) -> bool {
        self.permits.available_permits() == PERMITS as usize
    }

    pub fn is_empty(&self) -> bool {
        self.events.is_empty()
    }

    pub fn is_small(&self) -> bool {
        self.events.len() < WORTHWHILE_EVENTS
    }

    pub fn is_full(&self) -> bool {
        self.events.len() >= MOST_EVENTS || self.limited_from.is_some()
    }

    pub fn is_due(&self) -> bool {
        self.is_overdue
            || self.hits.reaches(HitCount::FULL_BATCH)
            || !self.events.groups.is_empty()
            || !self.is_small()
    }

    /// Has what waits go to the engine, even if no query needs it.
    pub fn make_due(&mut self) {
        self.is_overdue = !self.is_empty();
    }

    /// The answers to the events that will be [added](Self::add) next, from their query `first` on.
    pub fn answers_from(&self, first: usize) -> OwnAnswers {
        OwnAnswers::new(Arc::clone(&self.answers), self.events.queries.rows.len() + first)
    }

    /// `limited_from` is among the queries of `events`.
    pub fn add(&mut self, events: Interleaved, hits: HitCount, limited_from: Option<usize>) {
        self.limited_from = limited_from.map(|first| self.events.queries.rows.len() + first);
        self.hits += hits;
        self.events.append(events);
    }

    /// Waits until the engine has room for one more batch.
    pub async fn any_permit(&self) -> BatchPermit {
        self.permit_among(1).await
    }

    /// Waits until the engine should get this batch: a small one only when it is idle.
    pub async fn permit(&self) -> BatchPermit {
        if self.is_small() { self.idle().await } else { self.any_permit().await }
    }

    /// Waits until the engine has no batch.
    pub async fn idle(&self) -> BatchPermit {
        self.permit_among(PERMITS).await
    }

    async fn permit_among(&self, free: u32) -> BatchPermit {
        let taken = Arc::clone(&self.permits).acquire_many_owned(free).await;
        taken.ok().and_then(|mut taken| taken.split(1)).expect("the permits are never closed")
    }

    /// Sends the batch, which frees `permit` once it is done. No later query will be before
    /// `clock`.
    pub async fn submit(
        &mut self,
        engine: &mut Controller,
        clock: EventTime,
        permit: BatchPermit,
    ) -> Result<(), Error> {
        // The updates after the last query would take an epoch of their own, so they wait.
        let rest = self.events.split_off_unasked();
        self.send(engine, clock, Some(permit)).await?;
        self.events = rest;
        Ok(())
    }

    /// Sends all that waits, now.
    pub async fn submit_all(
        &mut self,
        engine: &mut Controller,
        clock: EventTime,
    ) -> Result<(), Error> {
        if self.is_empty() {
            (self.hits, self.limited_from) = Default::default();
            return Ok(());
        }
        self.send(engine, clock, None).await
    }

    async fn send(
        &mut self,
        engine: &mut Controller,
        clock: EventTime,
        permit: Option<BatchPermit>,
    ) -> Result<(), Error> {
        let (events, answer_cell) =
            (std::mem::take(&mut self.events), std::mem::take(&mut self.answers));
        (self.is_overdue, self.hits) = Default::default();
        let clock = events.groups.first().map_or(clock, |group| group.now);
        if let Some(first) = self.limited_from.take() {
            let answers = answer_in_parts(engine, events, clock, first, self.most_transaction_hits);
            drop(answer_cell.set(answers.await?));
            return Ok(());
        }
        engine.submit_interleaved(events, clock, move |answers| {
            // Without answers the engine has failed, which ends the service.
            answers.into_iter().for_each(|answers| drop(answer_cell.set(answers)));
            // In this order, the answers are written before the next stage's acknowledgements.
            drop(permit);
        })
    }
}

/// Sends these events, and waits for the answers to their queries.
pub(super) async fn answer(
    engine: &mut Controller,
    events: Interleaved,
    clock: EventTime,
) -> Result<AnswerTable, Error> {
    let (sender, answered) = oneshot::channel();
    engine.submit_interleaved(events, clock, move |answers| drop(sender.send(answers)))?;
    // Without answers the engine has failed, which ends the service.
    let Ok(Some(answers)) = answered.await else { return std::future::pending().await };
    Ok(answers)
}

/// Answers the queries a part at a time, and stops once those from `first` on have had `most_hits`.
/// All the updates are sent in any case.
async fn answer_in_parts(
    engine: &mut Controller,
    events: Interleaved,
    clock: EventTime,
    first: usize,
    most_hits: usize,
) -> Result<AnswerTable, Error> {
    let (part_hits, mut gathered) = (HitCount::FULL_BATCH.most.min(most_hits), 0);
    let starts_part = |query: &QueryRow| {
        let is_full = gathered >= part_hits;
        gathered = query.k as usize + if is_full { 0 } else { gathered };
        is_full
    };
    let (mut all, mut hits) = (AnswerTable::default(), 0);
    for part in events.split(starts_part) {
        if hits > most_hits {
            engine.send(part.updates.into())?;
            continue;
        }
        let answers = answer(engine, part, clock).await?;
        hits += answers
            .iter()
            .skip(first.saturating_sub(all.len()))
            .map(|answer| answer.len())
            .sum::<usize>();
        all.append(answers);
    }
    Ok(all)
}
