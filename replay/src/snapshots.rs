//! Taking queries from a file to the engine, and their answers to the printer or to a caller.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use nearflow_engine::QUERIES_WORTH_AN_EPOCH;
use nearflow_model::{EventTime, MAX_VERSIONS, QueryRow, QueryRows};
use nearflow_workloads::read::{Cursor, InputFile, LabelledQueries};

use crate::answer_pages::{Labels, PendingBatch};
use crate::error::{ReplayError, Result};
use crate::feed::Replay;
use crate::printer::Printer;

/// A batch is as large as this allows, since queries are fastest when they lie close together.
pub const MOST_BATCH_QUERIES: usize = 1 << 18;
/// Counting each query as its k.
pub const MOST_BATCH_HITS: usize = 1 << 21;
/// Each query carries its filter's text.
pub const MOST_BATCH_TEXT_BYTES: usize = 1 << 25;

/// The queries of one epoch.
#[derive(Default)]
struct EpochQueries {
    queries: QueryRows,
    labels: Labels,
    /// How many neighbours their answers are likely to have.
    hits: usize,
}

impl Replay {
    /// Answers each query from the updates up to its time.
    pub fn answer(&mut self, file: InputFile, printer: &Printer) -> Result<()> {
        self.answer_to(file, printer.style.has_positions(), |batch| batch.print(printer))
    }

    /// The same, giving each batch in turn to `output`.
    pub fn answer_to(
        &mut self,
        file: InputFile,
        wants_positions: bool,
        output: impl FnMut(PendingBatch) -> Result<()>,
    ) -> Result<()> {
        let styles = file.time_style().zip(self.time_style);
        if styles.is_some_and(|(a, b)| a.is_dated() != b.is_dated()) {
            tracing::info!(
                "note: one file has dates and the other numbers, which are taken to count from 1970"
            );
        }
        let is_live = file.is_live();
        let mut runner =
            QueryRunner::new(file.queries(self.space())?, is_live, wants_positions, output);
        while let Some(now) = runner.queries.peek()? {
            self.feed_until(now)?;
            // Without expiry, queries share a snapshot until an update comes between them.
            let until = match self.quiet_until().filter(|_| self.expiries.is_none()) {
                Some(EventTime::END) => EventTime::END,
                Some(quiet) => quiet.plus(-1).max(now),
                None => now,
            };
            runner.ask(self, now, until, self.sent)?;
        }
        Ok(())
    }

    /// Answers untimed queries from the engine's store, whose shards hold about `points` points.
    pub fn answer_from_store(
        &mut self,
        file: InputFile,
        points: usize,
        printer: &Printer,
    ) -> Result<()> {
        let (is_live, status) = (file.is_live(), file.status());
        let mut runner = QueryRunner::printing(file.queries(self.space())?, is_live, printer);
        while let Some(now) = runner.queries.peek()? {
            if now != EventTime::END {
                return Err(ReplayError::Refused(format!(
                    "{}: a query has a time, but a store holds only each object's latest report; leave the times out",
                    status.file()
                )));
            }
            self.feed_until(now)?;
            runner.ask(self, now, now, points)?;
        }
        Ok(())
    }

    /// Answers untimed queries from the final state.
    pub(crate) fn answer_at_end(
        &mut self,
        queries: Cursor<LabelledQueries>,
        is_live: bool,
        printer: &Printer,
    ) -> Result<()> {
        let mut runner = QueryRunner::printing(queries, is_live, printer);
        self.feed_until(EventTime::END)?;
        while runner.queries.peek()?.is_some() {
            runner.ask(self, EventTime::END, EventTime::END, self.sent)?;
        }
        Ok(())
    }
}

/// Takes a file's queries to the engine, an epoch at a time, and their answers to its output.
struct QueryRunner<'a> {
    queries: Cursor<LabelledQueries>,
    is_live: bool,
    wants_positions: bool,
    output: Box<dyn FnMut(PendingBatch) -> Result<()> + 'a>,
    /// As each [`PendingBatch`] leaves it.
    longest: Arc<AtomicUsize>,
}

impl<'a> QueryRunner<'a> {
    fn new(
        queries: Cursor<LabelledQueries>,
        is_live: bool,
        wants_positions: bool,
        output: impl FnMut(PendingBatch) -> Result<()> + 'a,
    ) -> Self {
        Self {
            queries,
            is_live,
            wants_positions,
            output: Box::new(output),
            longest: Arc::new(AtomicUsize::new(usize::MAX)),
        }
    }

    fn printing(queries: Cursor<LabelledQueries>, is_live: bool, printer: &'a Printer) -> Self {
        Self::new(queries, is_live, printer.style.has_positions(), |batch| batch.print(printer))
    }

    /// Asks a batch of the next queries. Those up to `until` see the updates that were sent, with
    /// expiry as of `now`. Later ones join them, as later versions, while the epoch has room.
    /// There are at most `objects` objects, as far as this process knows.
    fn ask(
        &mut self,
        replay: &mut Replay,
        now: EventTime,
        until: EventTime,
        objects: usize,
    ) -> Result<()> {
        // A radius may hold anything from nothing to everything, so earlier answers are the guide.
        let likely = |objects: usize| {
            self.longest.load(Ordering::Relaxed).saturating_mul(2).min(objects.max(1 << 12))
        };
        let room = replay.engine.room_between_queries().unwrap_or(0);
        let (likely_now, likely_later) = (likely(objects), likely(objects + room));
        let mut batch = EpochQueries {
            queries: QueryRows {
                now,
                wants_positions: self.wants_positions,
                ..QueryRows::default()
            },
            ..EpochQueries::default()
        };
        let mut outcome = self.fill(&mut batch, likely_now, |time| (time <= until).then_some(0));
        let mut times = Vec::new();
        if outcome.is_ok()
            && batch.queries.count() < QUERIES_WORTH_AN_EPOCH
            && self.queries.ready().is_some_and(|next| until < next && next < EventTime::END)
        {
            let (epoch_end, mut sharing) = (replay.epoch_end()?, 0);
            outcome = self.fill(&mut batch, likely_later, |time| {
                if times.last() != Some(&time) {
                    (time < epoch_end && times.len() + 1 < MAX_VERSIONS)
                        .then(|| times.push(time))?;
                    sharing = 0;
                }
                sharing += 1;
                (sharing < QUERIES_WORTH_AN_EPOCH).then_some(times.len() as u16)
            });
        }
        // The queries before a bad row are still answered.
        let answers = replay.submit(batch.queries, &times)?;
        (self.output)(PendingBatch {
            answers,
            labels: batch.labels,
            longest: Arc::clone(&self.longest),
        })?;
        outcome
    }

    /// Adds queries, each with at most `likely` hits, while there is room and `version` gives one
    /// for their times.
    fn fill(
        &mut self,
        EpochQueries { queries, labels, hits }: &mut EpochQueries,
        likely: usize,
        mut version: impl FnMut(EventTime) -> Option<u16>,
    ) -> Result<()> {
        loop {
            labels.push(self.queries.take_ready(|rows, row| {
                let has_room = *hits < MOST_BATCH_HITS
                    && queries.count() < MOST_BATCH_QUERIES
                    && queries.arena.0.len() < MOST_BATCH_TEXT_BYTES;
                let Some(version) = has_room.then(|| version(rows.labels[row].time)).flatten()
                else {
                    return false;
                };
                let query = rows.queries[row].adopted(&rows.arena, &mut queries.arena);
                queries.push(QueryRow { version, ..query });
                *hits += likely.min(query.k as usize);
                true
            }));
            if self.is_live || self.queries.ready().is_some() || self.queries.peek()?.is_none() {
                return Ok(());
            }
        }
    }
}
