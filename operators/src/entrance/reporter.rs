//! Applying an epoch while there are fences, so that Fence hears every report in its place among the commands.
//!
//! Objects expire before each report, and not only before each query. A fence that comes or goes concerns objects
//! that have not moved. One pass over the registry finds those for a whole run of commands.

use std::ops::Range;

use hashbrown::{HashMap, HashSet};
use nearflow_model::flat::Sparse;
use nearflow_model::{
    Details, EventTime, FenceCommand, FenceDefinition, Selector, SteadyTime, UpdateRows,
};
use nearflow_spatial::{BoxGrid, InlineStr, Point, Rect, Space};

use super::registry::{Registry, ReportKey};
use crate::context::FenceSettings;
use crate::messages::{AdmittedUpdates, ReportRow, Reports};

/// Commands with no report between them.
#[derive(Default)]
struct CommandRun {
    commands: Reports,
    ids: HashSet<Vec<u8>>,
    /// The bounds of their fences, before and after.
    areas: Vec<Rect>,
}

pub(super) struct Reporter {
    space: Space,
    follows_times: bool,
    /// By the id of each fence's commands. A standing query's is empty, as Standing finds its members.
    bounds: HashMap<Vec<u8>, Rect>,
    /// That of the start of the epoch, and of its end. They are the same on every worker.
    clock: EventTime,
    next_clock: EventTime,
    run: CommandRun,
    done: Vec<Reports>,
}

impl Reporter {
    pub fn new(space: Space, settings: FenceSettings) -> Self {
        let (follows_times, (bounds, clock, next_clock, run, done)) = (
            matches!(settings, FenceSettings::Files { .. } | FenceSettings::Indexed),
            Default::default(),
        );
        Self { space, follows_times, bounds, clock, next_clock, run, done }
    }

    /// Starts an epoch whose batches are in order. Each `order` becomes that of the batch's first report.
    pub fn begin(&mut self, registry: &mut Registry, batches: &mut [AdmittedUpdates]) {
        let mut reports = 0;
        for batch in batches {
            (batch.order, reports) = (reports, reports + batch.total as u64);
            let latest =
                if self.follows_times { batch.latest } else { arrival(&batch.updates, usize::MAX) };
            self.next_clock = self.next_clock.max(latest);
            if !batch.command_places.is_empty() {
                registry.log_mut();
            }
        }
    }

    #[inline(always)]
    fn clock_of(&self, updates: &UpdateRows, row: usize) -> EventTime {
        self.clock.max(if self.follows_times {
            updates.rows[row].time
        } else {
            arrival(updates, row)
        })
    }

    #[inline(always)]
    pub fn key(&self, batch: &AdmittedUpdates, row: usize) -> ReportKey {
        ReportKey {
            clock: self.clock_of(&batch.updates, row),
            order: batch.order + u64::from(batch.places[row]),
        }
    }

    /// Applies the batches of version zero. Only those can have commands.
    pub fn apply(&mut self, registry: &mut Registry, batches: &[AdmittedUpdates]) {
        let ends = batches.iter().flat_map(|batch| {
            batch.updates.rows.first().into_iter().chain(batch.updates.rows.last())
        });
        if self.follows_times && !ends.is_sorted_by_key(|row| row.time) {
            return self.merge(registry, batches);
        }
        // Growing batch by batch would copy the reports again.
        let rows = batches.iter().map(|batch| batch.places.len()).sum();
        registry.log_mut().reports.rows.reserve(rows);
        for batch in batches {
            let mut start = 0;
            for (number, &place) in batch.command_places.iter().enumerate() {
                let end = batch.places.partition_point(|&own| own < place);
                self.apply_rows(registry, batch, std::mem::replace(&mut start, end)..end);
                let key = ReportKey {
                    clock: self.clock_of(&batch.commands, number),
                    order: batch.order + u64::from(place),
                };
                self.take_command(registry, (&batch.commands, number), key);
            }
            self.apply_rows(registry, batch, start..batch.places.len());
        }
        self.end_run(registry);
    }

    fn apply_rows(&mut self, registry: &mut Registry, batch: &AdmittedUpdates, rows: Range<usize>) {
        if rows.is_empty() {
            return;
        }
        self.end_run(registry);
        registry.apply_all_reported(&batch.updates, rows, |row| self.key(batch, row));
    }

    /// For the files of several processes, whose times overlap. Their fences came in an earlier epoch.
    fn merge(&self, registry: &mut Registry, batches: &[AdmittedUpdates]) {
        let mut rows = Vec::new();
        for batch in batches {
            registry.register_all(&batch.updates, |row, slot| {
                rows.push((self.key(batch, row), slot, &batch.updates, row))
            });
        }
        rows.sort_by_key(|row| row.0.clock);
        rows.into_iter().for_each(|(key, slot, updates, row)| {
            registry.apply_reported(slot, (updates, row), false, key)
        });
    }

    fn take_command(
        &mut self,
        registry: &mut Registry,
        (rows, row): (&UpdateRows, usize),
        ReportKey { clock, order }: ReportKey,
    ) {
        let command @ FenceCommand { id, definition } =
            rows.fence_command(row).expect("Admit has picked the commands");
        if self.run.ids.contains(id) || registry.may_expire(clock) {
            self.end_run(registry);
            registry.expire(clock, clock);
        }
        let fence = FenceDefinition::read(definition);
        let log = registry.log_mut();
        log.details = fence.iter().map(needed_details).fold(log.details, |all, more| all | more);
        let new =
            fence.map(
                |fence| if command.is_for_watch() { Rect::EMPTY } else { fence.bounds(self.space) },
            );
        let old = match new {
            Some(bounds) => self.bounds.insert(id.into(), bounds),
            None => self.bounds.remove(id),
        };
        let CommandRun { commands, ids, areas } = &mut self.run;
        areas.extend(old.into_iter().chain(new).filter(|area| !area.is_empty()));
        ids.insert(id.into());
        commands
            .records
            .put(commands.rows.len(), [InlineStr::NONE, commands.arena.add(definition)]);
        let (id, time) = (commands.arena.add(id), rows.rows[row].time);
        commands.rows.push(ReportRow {
            id,
            time,
            clock,
            path: [Point::NOWHERE; 2],
            order,
            slot: 0,
        });
    }

    /// Starts a new batch of reports with the commands that wait, if there are any.
    fn end_run(&mut self, registry: &mut Registry) {
        if self.run.ids.is_empty() {
            return;
        }
        let CommandRun { commands, areas, .. } = std::mem::take(&mut self.run);
        let commands = Reports { commands: commands.rows.len(), ..commands };
        let earlier = std::mem::replace(&mut registry.log_mut().reports, commands);
        self.done.extend((!earlier.rows.is_empty()).then_some(earlier));
        let (all, mut grid) =
            (areas.iter().copied().fold(Rect::EMPTY, Rect::union), BoxGrid::default());
        areas.iter().for_each(|&area| grid.insert(area, 0));
        let is_near = |at: Point| {
            let mut is_found = false;
            if all.touches(&Rect::at(at)) {
                grid.find(at, |_| is_found = true);
            }
            is_found
        };
        if !areas.is_empty() {
            registry.report_nearby(is_near);
        }
    }

    /// Ends the epoch. No query will be before `settled`.
    pub fn finish(&mut self, registry: &mut Registry, settled: EventTime) {
        self.next_clock = self.next_clock.max(settled);
        self.clock = self.next_clock;
        if registry.log.is_some() {
            registry.expire(self.clock, self.clock);
            let reports = std::mem::take(&mut registry.log_mut().reports);
            self.done.push(Reports { clock: self.clock, ..reports });
            registry.log.take_if(|_| self.bounds.is_empty());
        }
    }

    /// What Fence must hear, in order.
    pub fn take_reports(&mut self) -> Vec<Reports> {
        std::mem::take(&mut self.done)
    }
}

/// When a row reached a service. Elsewhere, that is before every time.
#[inline(always)]
fn arrival(updates: &UpdateRows, row: usize) -> EventTime {
    Some(updates.arrived(row))
        .filter(|&own| own != SteadyTime::NONE)
        .map_or(EventTime::START, SteadyTime::to_event_time)
}

fn needed_details(fence: &FenceDefinition) -> Details {
    fence.parts.iter().fold(Details::NONE, |all, part| {
        let Selector { kind, filter, details, .. } =
            Selector::read(fence.arena.bytes(&part.selector));
        let tested =
            |text: &[u8], details: Details| if text.is_empty() { Details::NONE } else { details };
        all | details.without(Details::POSITION)
            | tested(kind, Details::KIND)
            | tested(filter, Details::FIELDS)
    })
}
