//! Turning reports into crossings: the fences that hold one end of a path, and not the other.

use std::ops::Range;

use hashbrown::HashMap;
use nearflow_model::flat::Sparse;
use nearflow_model::{
    CrossingKind, CrossingRow, Crossings, Details, FenceCommand, put_field, reserved,
};
use nearflow_spatial::{InlineStr, NO_ITEM, Point, QueryMetric};

use super::fence_set::FenceSet;
use super::last_lookups::{LastLookups, NO_FENCES, few};
use crate::context::Context;
use crate::messages::{ReportRow, Reports};

/// This many reports take each step of their lookups together, so that their waits for memory overlap.
const BLOCK: usize = 32;
/// What it is for an object to be in a fence at only the first end of its path, and at only the second.
const KINDS: [CrossingKind; 2] = [CrossingKind::LEAVE, CrossingKind::ENTER];

pub(super) struct CrossingFinder {
    fences: FenceSet,
    last: LastLookups,
    /// One worker tells Events of the commands and the clock, which all hear alike.
    is_first: bool,
    for_events: Crossings,
    crossings_a_report: f64,
    /// By worker.
    for_standing: Vec<Crossings>,
}

#[derive(Default)]
struct BlockBuffers {
    candidates: Vec<u32>,
    /// The rows that may cross a fence, each with where the candidates of its two ends start and stop.
    open: Vec<(usize, [usize; 3])>,
    /// The fences that hold each end of one row.
    holding: [Vec<u32>; 2],
    /// Each crossing's row and end, and its fence.
    crossed: Vec<((usize, usize), u32)>,
}

/// Calls `each` with the end, and the number, of every fence that holds only one end.
#[inline(always)]
fn differences(holding: [&[u32]; 2], mut each: impl FnMut(usize, u32)) {
    for end in 0..2 {
        holding[end]
            .iter()
            .filter(|own| holding[1 - end].binary_search(own).is_err())
            .for_each(|&own| each(end, own));
    }
}

fn command_at(reports: &Reports, row: usize) -> FenceCommand<'_> {
    FenceCommand {
        id: reports.arena.bytes(&reports.rows[row].id),
        definition: reports.record(row, 1).0,
    }
}

fn crossing(
    kind: CrossingKind,
    [fence, id]: [InlineStr; 2],
    &ReportRow { time, clock, order, .. }: &ReportRow,
) -> CrossingRow {
    CrossingRow { fence, id, time, clock, order, kind, dwell_ns: 0, distance: f64::NAN }
}

impl CrossingFinder {
    pub fn new(context: &Context) -> Self {
        let (fences, for_standing) =
            (FenceSet::new(context.space), vec![Crossings::default(); context.workers]);
        Self {
            fences,
            last: LastLookups::default(),
            is_first: context.worker == 0,
            for_events: Crossings::default(),
            crossings_a_report: 0.0,
            for_standing,
        }
    }

    /// Returns anything that Events must hear, and the same for each worker's Standing.
    pub fn take(
        &mut self,
        reports: &Reports,
    ) -> (Option<Crossings>, impl Iterator<Item = (usize, Crossings)>) {
        if reports.commands > 0 {
            self.last.forget();
            self.take_commands(reports);
        }
        let (rows, mut buffers) =
            (reports.commands + reports.nearby..reports.rows.len(), BlockBuffers::default());
        // Growing by steps would copy them all again. These reports are likely to cross as the last did.
        self.for_events.rows.reserve((self.crossings_a_report * rows.len() as f64 * 1.1) as usize);
        let before = self.for_events.rows.len();
        for start in rows.clone().step_by(BLOCK) {
            self.take_block(reports, start..rows.end.min(start + BLOCK), &mut buffers);
            self.fences.grow_tiles();
        }
        if !rows.is_empty() {
            let found = self.for_events.rows.len() - before;
            self.crossings_a_report = (found as f64 / rows.len() as f64).min(2.0);
        }
        self.fences.tidy();
        let has_news =
            !self.for_events.rows.is_empty() || self.is_first && self.fences.with_events > 0;
        let for_events = has_news.then(|| Crossings {
            clock: reports.clock,
            ..std::mem::take(&mut self.for_events).sorted()
        });
        let for_standing =
            self.for_standing.iter_mut().enumerate().filter(|(_, batch)| !batch.rows.is_empty());
        (for_events, for_standing.map(|(worker, batch)| (worker, std::mem::take(batch).sorted())))
    }

    fn take_block(&mut self, reports: &Reports, rows: Range<usize>, buffers: &mut BlockBuffers) {
        let (BlockBuffers { candidates, open, holding, crossed }, mut places) =
            (buffers, [None; BLOCK]);
        for (place, report) in places.iter_mut().zip(&reports.rows[rows.clone()]) {
            self.last.prefetch(report.slot as usize);
            *place = self.fences.locate(report.path[1]);
        }
        for (row, place) in rows.zip(places) {
            let ([from, to], slot, start) =
                (reports.rows[row].path, reports.rows[row].slot as usize, candidates.len());
            match self.last.get(slot, from) {
                Some(fences) if self.fences.is_held_by(place, fences) => {
                    self.last.set(slot, to, fences);
                    continue;
                }
                Some(fences) => {
                    candidates.extend(fences.into_iter().take_while(|&own| own != NO_ITEM))
                }
                None => {
                    let place = self.fences.locate(from);
                    self.fences.candidates(from, place, candidates);
                }
            }
            let middle = candidates.len();
            self.fences.candidates(to, place, candidates);
            if start < candidates.len() {
                open.push((row, [start, middle, candidates.len()]));
            } else {
                self.last.set(slot, to, NO_FENCES);
            }
        }
        for &(row, bounds) in &*open {
            (0..2).for_each(|end| {
                self.fences.prefetch(
                    reports.rows[row].path[end],
                    &candidates[bounds[end]..bounds[end + 1]],
                )
            });
        }
        for (row, bounds) in open.drain(..) {
            let ReportRow { path, slot, .. } = reports.rows[row];
            let mut test = |end: usize| {
                self.fences.test(
                    path[end],
                    reports.record(row, end),
                    &candidates[bounds[end]..bounds[end + 1]],
                    &mut holding[end],
                )
            };
            test(0);
            if test(1)
                && let Some(fences) = few(&holding[1])
            {
                self.last.set(slot as usize, path[1], fences);
            }
            differences([&holding[0], &holding[1]], |end, fence| {
                self.fences.prefetch_fence(fence);
                crossed.push(((row, end), fence));
            });
        }
        crossed.drain(..).for_each(|(end, fence)| self.push(reports, end, fence));
        candidates.clear();
    }

    fn push(&mut self, reports: &Reports, (row, end): (usize, usize), fence: u32) {
        let (fence, report) =
            (self.fences.get(fence).expect("it has just been found"), &reports.rows[row]);
        let out = match fence.watch {
            None => &mut self.for_events,
            Some(_) => {
                let worker = fence.arena.shard(&fence.name, self.for_standing.len());
                &mut self.for_standing[worker]
            }
        };
        let names =
            [out.arena.adopt(fence.name, &fence.arena), out.arena.adopt(report.id, &reports.arena)];
        let mut own =
            CrossingRow { dwell_ns: fence.dwell_ns, ..crossing(KINDS[end], names, report) };
        if let Some(&(metric, details)) = fence.watch.as_deref() {
            let at @ Point { x, y } = report.path[end];
            own.distance =
                if let QueryMetric::Box(_) = metric { f64::NAN } else { metric.distance(at) };
            let record = out.arena.build(|out| {
                let wanted = reports.record(row, end).filter(|field| details.covers(field.0));
                let position = reserved::POSITION.into_iter().zip([x.into(), y.into()]);
                wanted
                    .chain(position.filter(|_| details.has(Details::POSITION)))
                    .for_each(|(name, value)| put_field(out, name, value));
            });
            out.records.put(out.rows.len(), record);
        }
        out.rows.push(own);
    }

    /// The objects nearby enter and leave as the fences change around them.
    fn take_commands(&mut self, reports: &Reports) {
        let (commands, nearby) =
            (0..reports.commands, reports.commands..reports.commands + reports.nearby);
        let has_events = |row: &usize| !command_at(reports, *row).is_for_watch();
        // By the number of each fence that changes, the row of its command.
        let known = |row: usize| Some((self.fences.number(command_at(reports, row).id)?, row));
        let mut changed: HashMap<u32, usize> =
            commands.clone().filter(has_events).filter_map(known).collect();
        let (mut found, mut before, mut ends) = (Vec::new(), Vec::new(), vec![0]);
        let mut candidates = Vec::new();
        let mut find =
            |fences: &FenceSet, row: usize, changed: &HashMap<u32, usize>, found: &mut Vec<u32>| {
                fences.find(
                    reports.rows[row].path[1],
                    reports.record(row, 1),
                    [&mut candidates, found],
                );
                found.retain(|fence| changed.contains_key(fence));
            };
        for row in nearby.clone() {
            if !changed.is_empty() {
                find(&self.fences, row, &changed, &mut found);
            }
            before.append(&mut found);
            ends.push(before.len());
        }
        let out = &mut self.for_events;
        for row in commands {
            let command = command_at(reports, row);
            changed.extend(
                self.fences.apply(command).filter(|_| has_events(&row)).map(|number| (number, row)),
            );
            if self.is_first && has_events(&row) {
                out.records.put(out.rows.len(), out.arena.add(command.definition));
                out.rows.push(crossing(
                    CrossingKind::COMMAND,
                    [out.arena.add(command.name()), InlineStr::NONE],
                    &reports.rows[row],
                ));
            }
        }
        for (row, own) in nearby.zip(ends.windows(2)) {
            find(&self.fences, row, &changed, &mut found);
            differences([&before[own[0]..own[1]], &found], |end, fence| {
                let (command, dwell_ns) =
                    (changed[&fence], self.fences.get(fence).map_or(0, |own| own.dwell_ns));
                let names = [
                    out.arena.add(command_at(reports, command).name()),
                    out.arena.adopt(reports.rows[row].id, &reports.arena),
                ];
                out.rows.push(CrossingRow {
                    dwell_ns,
                    ..crossing(KINDS[end], names, &reports.rows[command])
                });
            });
        }
    }
}
