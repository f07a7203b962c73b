//! Turning reports into crossings: the fences that hold one end of a path, and not the other.

use hashbrown::HashMap;
use nearflow_model::flat::Sparse;
use nearflow_model::{
    CrossingKind, CrossingRow, Crossings, Details, FenceCommand, put_field, reserved,
};
use nearflow_spatial::{InlineStr, Point, QueryMetric};

use super::fence_set::FenceSet;
use super::last_lookups::LastLookups;
use super::lookup_block::{BLOCK, LookupBlock, differences};
use crate::context::Context;
use crate::messages::{ReportRow, Reports};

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
        let (rows, mut block) =
            (reports.commands + reports.nearby..reports.rows.len(), LookupBlock::default());
        // Growing by steps would copy them all again. These reports are likely to cross as the last did.
        self.for_events.rows.reserve((self.crossings_a_report * rows.len() as f64 * 1.1) as usize);
        let before = self.for_events.rows.len();
        for start in rows.clone().step_by(BLOCK) {
            let rows = start..rows.end.min(start + BLOCK);
            for &(row, end, fence) in block.crossed(reports, rows, &mut self.fences, &mut self.last)
            {
                self.push(reports, (row, end), fence);
            }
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

    #[inline(always)]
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
        let find =
            |fences: &FenceSet, row: usize, changed: &HashMap<u32, usize>, found: &mut Vec<u32>| {
                fences.find(reports.rows[row].path[1], reports.record(row, 1), found);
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
