//! Taking queries from a file to the engine, and their answers to the printer.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use nearflow_engine::{PendingAnswers, QUERIES_WORTH_AN_EPOCH};
use nearflow_model::{AnswerTable, EventTime, MAX_VERSIONS, QueryRow, QueryRows};
use nearflow_workloads::read::{Cursor, InputFile, LabelledQueries};
use nearflow_workloads::write::Style;

use crate::error::{ReplayError, Result};
use crate::feed::Replay;
use crate::printer::{Page, Printer};

/// A batch is as large as this allows, since queries are fastest when they lie close together.
const MOST_QUERIES: usize = 1 << 18;
const MOST_HITS: usize = 1 << 21;
/// Each query carries its filter's text.
const MOST_TEXT_BYTES: usize = 1 << 25;
/// A page of this many rows stays in cache until it is written.
const PAGE_HITS: usize = 8192;
/// How many queries ahead their hits are fetched into cache.
const LOOK_AHEAD: usize = 6;

type Labels = Vec<(Arc<LabelledQueries>, Range<usize>)>;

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
        let styles = file.time_style().zip(self.time_style);
        if styles.is_some_and(|(a, b)| a.is_dated() != b.is_dated()) {
            tracing::info!(
                "note: one file has dates and the other numbers, which are taken to count from 1970"
            );
        }
        let is_live = file.is_live();
        let mut runner = QueryRunner::new(file.queries(self.space())?, is_live, printer);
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
        let mut runner = QueryRunner::new(file.queries(self.space())?, is_live, printer);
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
        let mut runner = QueryRunner::new(queries, is_live, printer);
        self.feed_until(EventTime::END)?;
        while runner.queries.peek()?.is_some() {
            runner.ask(self, EventTime::END, EventTime::END, self.sent)?;
        }
        Ok(())
    }
}

/// Takes a file's queries to the engine, an epoch at a time, and their answers to the printer.
struct QueryRunner<'a> {
    queries: Cursor<LabelledQueries>,
    is_live: bool,
    printer: &'a Printer,
    /// The longest answer so far, or `usize::MAX` before the first.
    longest: Arc<AtomicUsize>,
}

impl<'a> QueryRunner<'a> {
    fn new(queries: Cursor<LabelledQueries>, is_live: bool, printer: &'a Printer) -> Self {
        Self { queries, is_live, printer, longest: Arc::new(AtomicUsize::new(usize::MAX)) }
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
                wants_positions: self.printer.style.has_positions(),
                ..QueryRows::default()
            },
            ..EpochQueries::default()
        };
        let mut outcome = self.fill(&mut batch, likely_now, |time| (time <= until).then_some(0));
        let mut times = Vec::new();
        if outcome.is_ok()
            && batch.queries.rows.len() < QUERIES_WORTH_AN_EPOCH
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
        self.print(replay.submit(batch.queries, &times)?, batch.labels)?;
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
                let has_room = *hits < MOST_HITS
                    && queries.rows.len() < MOST_QUERIES
                    && queries.arena.0.len() < MOST_TEXT_BYTES;
                let Some(version) = has_room.then(|| version(rows.labels[row].time)).flatten()
                else {
                    return false;
                };
                let query = rows.queries[row].adopted(&rows.arena, &mut queries.arena);
                queries.rows.push(QueryRow { version, ..query });
                *hits += likely.min(query.k as usize);
                true
            }));
            if self.is_live || self.queries.ready().is_some() || self.queries.peek()?.is_none() {
                return Ok(());
            }
        }
    }

    fn print(&self, pending: PendingAnswers, labels: Labels) -> Result<()> {
        let (style, longest) = (self.printer.style.clone(), Arc::clone(&self.longest));
        self.printer.print(Box::new(move || {
            let answers = Arc::new(pending.wait()?);
            let most = answers.iter().map(|answer| answer.len()).max().unwrap_or(0);
            let before = longest.load(Ordering::Relaxed);
            longest.store(
                if before == usize::MAX { most } else { before.max(most) }.max(8),
                Ordering::Relaxed,
            );
            let (per_page, mut pages, mut first) =
                ((PAGE_HITS / most.max(1)).max(1), Vec::new(), 0);
            for (rows, taken) in labels {
                for start in taken.clone().step_by(per_page) {
                    let (rows, answers, span) = (
                        Arc::clone(&rows),
                        Arc::clone(&answers),
                        start..taken.end.min(start + per_page),
                    );
                    let (number, style) = (first + start - taken.start, style.clone());
                    pages
                        .push(Box::new(move || page(&style, &rows, span, &answers, number, most))
                            as Page);
                }
                first += taken.len();
            }
            Ok(Box::new(pages.into_iter()))
        }))
    }
}

/// The text of the queries in `span`, whose answers start at number `first`.
fn page(
    style: &Style,
    rows: &LabelledQueries,
    span: Range<usize>,
    answers: &AnswerTable,
    first: usize,
    most: usize,
) -> Vec<u8> {
    let mut out = Vec::with_capacity(64 * span.len() * most);
    for (number, label) in (first..).zip(&rows.labels[span]) {
        answers.get(number + 2 * LOOK_AHEAD).inspect(|ahead| ahead.prefetch_header());
        answers.get(number + LOOK_AHEAD).inspect(|ahead| ahead.prefetch());
        let answer = answers.get(number).expect("every query has an answer");
        style.answer(&mut out, rows.arena.bytes(&label.stamp), rows.arena.bytes(&label.id), answer);
    }
    out
}
