//! `nearflow watch`.

use std::fmt::Debug;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use clap::{Args, ValueEnum};
use nearflow_engine::{EngineSettings, PendingTick, TickOutput};
use nearflow_model::{DEFAULT_K, EventTime, WatchCommands};
use nearflow_operators::{AnswerSet, StandingSettings};
use nearflow_spatial::Space;
use nearflow_workloads::read::{Cursor, LabelledQueries, Purpose, TimeStyle, parse_span};

use crate::failure::{Failure, Result};
use crate::options::{ClusterArgs, EngineArgs, ReadArgs, parse_k};
use crate::session::{Inputs, Replay};
use crate::ticks::Ticks;
use crate::write::{Format, Job, OutputArgs, Page, Printer, Style};

/// Queries or changes on one page of the output.
const PAGE: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum Emit {
    /// Who entered or left each answer since the tick before
    Changes,
    /// Every answer at every tick
    Answers,
}

/// Keep standing queries current, and print what changes
#[derive(Args)]
#[command(after_help = "Example:\n  nearflow watch --updates vessels.csv --all -k 3 --every 5m")]
pub struct Watch {
    /// Position reports, or - for a live stream; may be several files
    #[arg(long, value_name = "FILE", num_args = 1.., required_unless_present = "hostfile")]
    updates: Vec<PathBuf>,
    /// Rows that start, replace and end standing queries
    #[arg(long, value_name = "FILE", required_unless_present_any = ["hostfile", "all"], conflicts_with = "all")]
    queries: Option<PathBuf>,
    /// Have every object watch its own neighbours
    #[arg(long)]
    all: bool,
    /// The time between ticks, as in 250ms, 90s or 5m
    #[arg(long, value_name = "SPAN", value_parser = parse_every, required_unless_present = "hostfile")]
    every: Option<Duration>,
    /// Neighbours for a query that has no k [default: 10, and all for a radius or a box]
    #[arg(short, value_name = "N", value_parser = parse_k)]
    k: Option<usize>,
    /// What to print
    #[arg(long, default_value = "changes")]
    emit: Emit,
    /// Print a table of where the time went, on standard error
    #[arg(long)]
    report: bool,
    #[command(flatten)]
    read: ReadArgs,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    engine: EngineArgs,
    #[command(flatten)]
    cluster: ClusterArgs,
}

fn parse_every(text: &str) -> Result<Duration, String> {
    Some(parse_span(text)?)
        .filter(|span| !span.is_zero())
        .ok_or_else(|| "--every must be more than zero".to_owned())
}

impl Watch {
    pub fn run(self) -> Result<()> {
        let (wants_positions, wants_answers) =
            (self.output.format()? == Format::Geojson, self.emit == Emit::Answers);
        if wants_positions && !wants_answers {
            return Err(Failure::Usage(
                "changes have no GeoJSON form; add --emit answers".to_owned(),
            ));
        }
        let all = self.all.then(|| self.k.map_or(DEFAULT_K, |k| k as u32));
        let mut settings =
            EngineSettings { is_monitored: self.report, ..self.engine.settings(Space::Plane)? };
        settings.dataflow.standing = Some(StandingSettings { all, wants_answers, wants_positions });
        let cluster = self.cluster.cluster(vec![("command", "watch".to_owned())])?;
        if self.cluster.process > 0 {
            return Replay::start(
                Inputs::open(&self.updates, None, &self.read)?,
                settings,
                cluster,
                false,
            )?
            .0
            .follow();
        }
        let every = self.every.filter(|_| self.all || self.queries.is_some());
        let every = every.ok_or_else(|| {
            Failure::Usage("process 0 needs --every, and --queries or --all".to_owned())
        })?;
        let sink = self.output.open(self.updates.iter().chain(&self.queries))?;
        let queries =
            self.queries.as_deref().map(|path| (path, self.read.options(Purpose::Watches, self.k)));
        let (mut session, table) = Replay::start(
            Inputs::open(&self.updates, queries, &self.read)?,
            settings,
            cluster,
            self.output.is_standard_output(),
        )?;
        let query_style = table.as_ref().and_then(|table| table.time_style());
        let mut watch_commands = table
            .map_or_else(|| Ok(Cursor::of(Vec::new())), |table| table.queries(session.space))?;
        let style = self.output.style(session.space)?;
        let header = if wants_answers { Printer::ANSWERS_HEADER } else { Printer::CHANGES_HEADER };
        let printer = Printer::start(sink, style.format, header, 2);
        let outcome =
            self.tick(every, &mut session, &mut watch_commands, query_style, &printer, style);
        let sink = printer.finish()?;
        outcome.and_then(|()| session.finish())?;
        sink.commit()
    }

    /// Runs the ticks at which something happens. Those between cost nothing, beyond printing.
    fn tick(
        &self,
        every: Duration,
        session: &mut Replay,
        rows: &mut Cursor<LabelledQueries>,
        query_style: Option<TimeStyle>,
        printer: &Printer,
        style: Style,
    ) -> Result<()> {
        let mut upcoming = session.upcoming(EventTime::START)?;
        let ticks = Ticks::new(every, upcoming.style.or(query_style));
        let mut watch_commands = WatchCommands::default();
        let mut take_orders =
            |until: EventTime, watch_commands: &mut WatchCommands| -> Result<Option<EventTime>> {
                while let Some((batch, taken)) = rows.take_until(until)? {
                    taken.for_each(|row| {
                        watch_commands.push(batch.labels[row].id, &batch.queries[row], &batch.arena)
                    });
                }
                Ok(rows.peek()?)
            };
        let first_order = take_orders(EventTime::START, &mut watch_commands)?;
        let (mut now, latest) = (
            ticks.at_or_after(upcoming.next_row.or(first_order).unwrap_or(EventTime::from_secs(0))),
            Arc::default(),
        );
        loop {
            session.feed_until(now)?;
            let next_order = take_orders(now, &mut watch_commands)?;
            let pending = session.engine.tick(std::mem::take(&mut watch_commands).at(now))?;
            printer.print(pages(pending, ticks.label(now), style, Arc::clone(&latest)));
            upcoming = session.upcoming(now)?;
            let Some(next_row) = upcoming.next_row.into_iter().chain(next_order).min() else {
                return Ok(());
            };
            let next = ticks.at_or_after(
                upcoming
                    .next_expiry
                    .map_or(next_row, |expiry| expiry.min(next_row))
                    .max(now.plus(1)),
            );
            if self.emit == Emit::Answers {
                printer.print(repeats(ticks, now, next, style, Arc::clone(&latest)));
            }
            now = next;
        }
    }
}

/// The answers of a tick, and their order.
#[derive(Default)]
struct Listing {
    answer_sets: Vec<AnswerSet>,
    order: Vec<(u32, u32)>,
}

type LatestListing = Arc<Mutex<Arc<Listing>>>;

impl Listing {
    fn pages(self: Arc<Self>, time: Arc<str>, style: Style) -> impl Iterator<Item = Page> + Send {
        (0..self.order.len()).step_by(PAGE).map(move |start| {
            let (listing, time) = (Arc::clone(&self), Arc::clone(&time));
            Box::new(move || {
                let get =
                    |&(answer_set, i): &(u32, u32)| listing.answer_sets[answer_set as usize].get(i);
                let mut out = Vec::new();
                for (i, entry) in listing.order.iter().enumerate().skip(start).take(PAGE) {
                    listing.order.get(i + 6).inspect(|ahead| get(ahead).1.prefetch());
                    style.answer(&mut out, time.as_bytes(), get(entry).0, get(entry).1);
                }
                out
            }) as Page
        })
    }
}

fn pages(pending: PendingTick, time: Arc<str>, style: Style, latest: LatestListing) -> Job {
    Box::new(move || {
        let mut tick_output = pending.wait().unwrap_or_else(|error| Failure::from(error).exit());
        tick_output.sort();
        let TickOutput { changes, answer_sets } = tick_output;
        let listing = Arc::new(Listing { order: AnswerSet::in_order(&answer_sets), answer_sets });
        *latest.lock().unwrap_or_else(PoisonError::into_inner) = Arc::clone(&listing);
        let (changes, answers) = (Arc::new(changes), listing.pages(Arc::clone(&time), style));
        let changes = (0..changes.len()).step_by(8 * PAGE).map(move |start| {
            let (changes, time) = (Arc::clone(&changes), Arc::clone(&time));
            Box::new(move || {
                let mut out = Vec::new();
                changes[start..]
                    .iter()
                    .take(8 * PAGE)
                    .for_each(|change| style.change(&mut out, &time, change));
                out
            }) as Page
        });
        Box::new(answers.chain(changes))
    })
}

/// The latest answers again, for each tick between two.
fn repeats(
    ticks: Ticks,
    after: EventTime,
    before: EventTime,
    style: Style,
    latest: LatestListing,
) -> Job {
    Box::new(move || {
        let listing = Arc::clone(&latest.lock().unwrap_or_else(PoisonError::into_inner));
        let prints = |&(answer_set, i): &(u32, u32)| {
            style.format == Format::Jsonl
                || !listing.answer_sets[answer_set as usize].get(i).1.is_empty()
        };
        let end = if ticks.at_or_after(after.plus(1)) < before && listing.order.iter().any(prints) {
            before
        } else {
            after
        };
        let times =
            std::iter::successors(Some(after), move |time| Some(ticks.at_or_after(time.plus(1))));
        Box::new(
            times
                .skip(1)
                .take_while(move |&time| time < end)
                .flat_map(move |time| Arc::clone(&listing).pages(ticks.label(time), style)),
        )
    })
}
