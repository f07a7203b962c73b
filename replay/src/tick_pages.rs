//! A tick's changes or answers, as pages for the printer.

use std::sync::{Arc, Mutex, PoisonError};

use nearflow_engine::{PendingTick, TickOutput};
use nearflow_model::EventTime;
use nearflow_operators::AnswerSet;
use nearflow_workloads::write::{AnswerPage, Format, Style};

use crate::printer::{Job, Page};
use crate::ticks::Ticks;

/// Queries or changes on one page of the output.
const PAGE: usize = 1024;

/// The answers of a tick, and their order.
#[derive(Default)]
pub(crate) struct Listing {
    answer_sets: Vec<AnswerSet>,
    order: Vec<(u32, u32)>,
}

type LatestListing = Arc<Mutex<Arc<Listing>>>;

impl Listing {
    fn pages(self: Arc<Self>, time: Arc<str>, style: Style) -> impl Iterator<Item = Page> + Send {
        (0..self.order.len()).step_by(PAGE).map(move |start| {
            let (listing, time, style) = (Arc::clone(&self), Arc::clone(&time), style.clone());
            Box::new(move || {
                let get =
                    |&(answer_set, i): &(u32, u32)| listing.answer_sets[answer_set as usize].get(i);
                let mut page = AnswerPage::new(&style, 0);
                for (i, entry) in listing.order.iter().enumerate().skip(start).take(PAGE) {
                    listing.order.get(i + 12).inspect(|ahead| get(ahead).1.prefetch_header());
                    listing.order.get(i + 6).inspect(|ahead| get(ahead).1.prefetch());
                    page.push(time.as_bytes(), get(entry).0, get(entry).1);
                }
                page.finish()
            }) as Page
        })
    }
}

/// The pages of a tick that the engine runs. They become the `latest`.
pub(super) fn tick_pages(
    pending: PendingTick,
    time: Arc<str>,
    style: Style,
    latest: LatestListing,
) -> Job {
    Box::new(move || {
        let TickOutput { changes, answer_sets, .. } = pending.wait()?;
        let listing = Arc::new(Listing { order: AnswerSet::in_order(&answer_sets), answer_sets });
        *latest.lock().unwrap_or_else(PoisonError::into_inner) = Arc::clone(&listing);
        let (changes, answers) =
            (Arc::new(changes), listing.pages(Arc::clone(&time), style.clone()));
        let changes = (0..changes.len()).step_by(8 * PAGE).map(move |start| {
            let (changes, time, style) = (Arc::clone(&changes), Arc::clone(&time), style.clone());
            Box::new(move || {
                let mut out = Vec::new();
                (start..changes.len())
                    .take(8 * PAGE)
                    .for_each(|i| style.change(&mut out, &time, changes.get(i)));
                out
            }) as Page
        });
        Ok(Box::new(answers.chain(changes)))
    })
}

/// The latest answers again, for each tick between two.
pub(super) fn repeated_pages(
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
        Ok(Box::new(
            times
                .skip(1)
                .take_while(move |&time| time < end)
                .flat_map(move |time| Arc::clone(&listing).pages(ticks.label(time), style.clone())),
        ))
    })
}
