//! `fence`: every crossing of a file's fences, in the order of the reports.

use std::collections::BTreeMap;
use std::sync::Arc;

use nearflow_engine::{PendingTick, TickOutput};
use nearflow_model::{
    BatchSlice, EventTime, FenceDefinition, UpdateRows, WatchCommands, change_word,
};
use nearflow_workloads::read::{InputFile, TimeStyle};
use nearflow_workloads::write::Style;

use crate::error::Result;
use crate::feed::Replay;
use crate::printer::{Job, Page, Printer};
use crate::signal::{ReplaySignal, ReportsAhead};
use crate::ticks::spelling_of;

/// The most reports of one process in an epoch.
const REPORTS_AN_EPOCH: usize = 1 << 15;
/// Events on one page of the output.
const PAGE: usize = 8192;

impl Replay {
    /// Prints the events at the fences of `file`, or else their counts, as the engine's settings say.
    pub fn fence(
        &mut self,
        file: InputFile,
        dwell_ns: u64,
        wants_counts: bool,
        printer: &Printer,
    ) -> Result<()> {
        let (mut rows, mut fences) =
            (file.queries(self.space())?, BTreeMap::<Vec<u8>, FenceDefinition>::new());
        while let Some((batch, taken)) = rows.take_until(EventTime::END)? {
            for row in taken {
                let fence =
                    fences.entry(batch.arena.bytes(&batch.labels[row].id).into()).or_default();
                fence.dwell_ns = dwell_ns;
                fence.push(&batch.queries[row], &batch.arena);
            }
        }
        let mut commands = UpdateRows::default();
        fences.into_iter().for_each(|(name, fence)| commands.push_fence(&name, Some(&fence)));
        self.engine.send(commands.into())?;
        while let Some(time_style) =
            if self.peers.is_some() { self.lead_reports()? } else { self.send_reports()? }
        {
            let pending = self.engine.tick(WatchCommands::for_events(EventTime::START))?;
            if self.peers.is_some() {
                self.engine.next_stage()?;
            }
            printer.print(event_pages(
                pending,
                (printer.style.clone(), time_style),
                wants_counts,
            ))?;
        }
        Ok(())
    }

    /// Sends the reports at hand, and says how they write their times. None at the end.
    fn send_reports(&mut self) -> Result<Option<Option<TimeStyle>>> {
        let Some(mut latest) = self.updates.peek()? else { return Ok(None) };
        let mut room = 0..REPORTS_AN_EPOCH;
        // A late row of a live stream starts an epoch, so that it counts after all that came before it.
        let is_next = |batch: &UpdateRows, row: usize| {
            std::mem::replace(&mut latest, batch.rows[row].time) <= latest && room.next().is_some()
        };
        let (batch, rows) = self.updates.take_ready(is_next);
        self.engine.send(BatchSlice::of_rows(batch, rows))?;
        Ok(Some(self.time_style))
    }

    /// The same, for all processes: each sends what it has up to one time, and the Entrances merge that.
    fn lead_reports(&mut self) -> Result<Option<Option<TimeStyle>>> {
        let peers = self.peers.clone().expect("this is a cluster");
        peers.signal(&ReplaySignal::AskReports);
        let mut all = self.reports_ahead()?;
        for _ in 1..peers.processes() {
            if let ReplaySignal::Reports(theirs) = peers.next_signal()? {
                all = ReportsAhead {
                    next: all.next.min(theirs.next),
                    end: all.end.min(theirs.end),
                    style: all.style.or(theirs.style),
                };
            }
        }
        if all.next == EventTime::END {
            return Ok(None);
        }
        peers.signal(&ReplaySignal::SendReports(all));
        self.send_share(all).map(|()| Some(all.style))
    }

    pub(crate) fn reports_ahead(&mut self) -> Result<ReportsAhead> {
        let next = self.updates.peek()?.unwrap_or(EventTime::END);
        Ok(ReportsAhead {
            next,
            end: self.updates.time_after(REPORTS_AN_EPOCH, !self.is_live),
            style: self.time_style,
        })
    }

    /// Sends this process's part of what lies ahead of all, in a stage of its own.
    pub(crate) fn send_share(
        &mut self,
        ReportsAhead { next, end, .. }: ReportsAhead,
    ) -> Result<()> {
        self.engine.next_stage()?;
        let slice = |(batch, rows)| BatchSlice::of_rows(batch, rows);
        if next < end {
            let slices = std::iter::from_fn(|| self.updates.take_until(end.plus(-1)).transpose());
            let slices = slices.map(|taken| taken.map(slice)).collect::<Result<_, _>>()?;
            drop(self.engine.submit_epoch(slices, None)?);
        } else if let Some(peers) = &self.peers {
            // One time has more reports than an epoch takes. They need no merging.
            self.engine.take_turn(peers.process(), peers.processes())?;
            while let Some(taken) = self.updates.take_until(next)? {
                self.engine.send(slice(taken))?;
            }
        }
        Ok(self.engine.next_stage()?)
    }
}

fn event_pages(
    pending: PendingTick,
    (style, time_style): (Style, Option<TimeStyle>),
    wants_counts: bool,
) -> Job {
    Box::new(move || {
        let TickOutput { events, counts, .. } = pending.wait()?;
        let (events, spelling) = (events.unwrap_or_default(), spelling_of(time_style));
        let (length, shared) = (
            if wants_counts { counts.len() } else { events.rows.len() },
            Arc::new((events, counts, style)),
        );
        Ok(Box::new((0..length).step_by(PAGE).map(move |start| {
            let shared = Arc::clone(&shared);
            Box::new(move || {
                let ((events, counts, style), mut out, mut spelled) =
                    (&*shared, Vec::new(), (EventTime::START, String::new()));
                for number in (start..length).take(PAGE) {
                    let count = counts.get(number);
                    let row = &events.rows[count.map_or(number, |count| count.0)];
                    if row.time != spelled.0 {
                        spelled = (
                            row.time,
                            if row.time.is_given() {
                                spelling.spell(row.time)
                            } else {
                                String::new()
                            },
                        );
                    }
                    let (time, [fence, id]) = (
                        spelled.1.as_bytes(),
                        [&row.fence, &row.id].map(|name| events.arena.bytes(name)),
                    );
                    match count {
                        Some(count) => style.count(&mut out, [time, fence], count.2),
                        None if row.kind.is_event() => style.event(
                            &mut out,
                            [time, fence, change_word(row.kind.has_entered()).as_bytes(), id],
                        ),
                        None => {}
                    }
                }
                out
            }) as Page
        })))
    })
}
