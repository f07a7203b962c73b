//! `watch`: keeping standing queries current through the ticks of a replay.

use std::sync::Arc;
use std::time::Duration;

use nearflow_model::{EventTime, Selector, WatchCommands};
use nearflow_workloads::read::{Cursor, InputFile, LabelledQueries};

use crate::error::Result;
use crate::feed::Replay;
use crate::printer::Printer;
use crate::tick_pages::{repeated_pages, tick_pages};
use crate::ticks::Ticks;

impl Replay {
    /// Runs the ticks at which something happens. Those between cost nothing, beyond printing.
    /// The rows of `file` start, replace and end standing queries. Without it, every object is one, with
    /// this `selector`.
    pub fn watch(
        &mut self,
        file: Option<InputFile>,
        selector: Selector<'_>,
        every: Duration,
        printer: &Printer,
    ) -> Result<()> {
        let query_style = file.as_ref().and_then(InputFile::time_style);
        let mut commands = WatchCommands::default();
        if file.is_none() {
            let selector = selector.put(&mut commands.arena);
            commands.selector_of_all = commands.arena.bytes(&selector).into();
        }
        let mut rows =
            file.map_or_else(|| Ok(Cursor::of(Vec::new())), |file| file.queries(self.space()))?;
        let wants_answers =
            self.engine.settings().standing.is_some_and(|standing| standing.wants_answers);
        let start = self.upcoming(EventTime::START)?;
        let ticks = Ticks::new(every, start.style.or(query_style));
        let first_command = take_commands(&mut rows, EventTime::START, &mut commands)?;
        let first = start.next_row.or(first_command).unwrap_or(EventTime::from_secs(0));
        let (mut now, latest) = (ticks.at_or_after(first), Arc::default());
        loop {
            self.feed_until(now)?;
            let next_command = take_commands(&mut rows, now, &mut commands)?;
            let pending = self.engine.tick(std::mem::take(&mut commands).at(now))?;
            printer.print(tick_pages(
                pending,
                ticks.label(now),
                printer.style.clone(),
                Arc::clone(&latest),
            ))?;
            let upcoming = self.upcoming(now)?;
            let Some(next_row) = upcoming.next_row.into_iter().chain(next_command).min() else {
                return Ok(());
            };
            let next_change = upcoming.next_expiry.map_or(next_row, |expiry| expiry.min(next_row));
            let next = ticks.at_or_after(next_change.max(now.plus(1)));
            if wants_answers {
                printer.print(repeated_pages(
                    ticks,
                    now,
                    next,
                    printer.style.clone(),
                    Arc::clone(&latest),
                ))?;
            }
            now = next;
        }
    }
}

/// Moves the rows up to `until` to `commands`, and returns the time of the next.
fn take_commands(
    rows: &mut Cursor<LabelledQueries>,
    until: EventTime,
    commands: &mut WatchCommands,
) -> Result<Option<EventTime>> {
    while let Some((batch, taken)) = rows.take_until(until)? {
        taken
            .for_each(|row| commands.push(batch.labels[row].id, &batch.queries[row], &batch.arena));
    }
    Ok(rows.peek()?)
}
