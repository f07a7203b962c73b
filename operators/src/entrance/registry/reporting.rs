//! While there are fences: listing every change of an object, where the journal has only the net move.

use std::ops::Range;

use nearflow_model::flat::Sparse;
use nearflow_model::{CrossingRow, Details, EventTime, UpdateRow, UpdateRows};
use nearflow_spatial::{InlineStr, Point};

use super::state::{Registry, ReportLog};
use crate::messages::ReportRow;

/// When a report counts, as in a crossing.
#[derive(Clone, Copy)]
pub(crate) struct ReportKey {
    pub clock: EventTime,
    pub order: u64,
}

impl Registry {
    /// [`apply_reported`](Self::apply_reported), for these rows of version zero.
    #[inline]
    pub fn apply_all_reported(
        &mut self,
        updates: &UpdateRows,
        rows: Range<usize>,
        key: impl Fn(usize) -> ReportKey,
    ) {
        self.log_mut().reports.rows.reserve(rows.len());
        let is_plain = self.is_plain(updates);
        let apply = |own: &mut Self, slot, row| {
            own.apply_reported(slot, (updates, row), is_plain, key(row))
        };
        if !is_plain || self.log_mut().details != Details::NONE {
            return self.for_each_row(updates, rows, apply);
        }
        let report = |own: &mut Self, slot: usize, row: usize, from: Point| {
            let (UpdateRow { id, time, at }, ReportKey { clock, order }) =
                (updates.rows[row], key(row));
            own.log_mut().reports.rows.push(ReportRow {
                id,
                time,
                clock,
                path: [from, at],
                order,
                slot: slot as u64,
            });
        };
        let numbers = (rows.len(), |index| rows.start + index);
        self.apply_plain((&updates.rows, |row| *row), numbers, report, apply);
    }

    /// Whether [`expire`](Self::expire) may have anything to do.
    #[inline]
    pub fn may_expire(&self, now: EventTime) -> bool {
        self.deadlines.has_reminder_before(now)
    }

    /// [`apply_row`](Self::apply_row), after the expiries that come before it, and with a report if it has any effect.
    #[inline(always)]
    pub fn apply_reported(
        &mut self,
        slot: usize,
        (updates, row): (&UpdateRows, usize),
        is_plain: bool,
        key: ReportKey,
    ) {
        if !is_plain && self.may_expire(key.clock) {
            self.expire(key.clock, key.clock);
        }
        let (from, before) = (self.position(slot), self.reported_record(slot));
        self.apply_row(slot, updates, row, is_plain);
        if !is_plain
            && self
                .deadlines
                .deadline(slot, self.entries.reported(slot))
                .is_some_and(|deadline| deadline < key.clock)
        {
            // It is gone on arrival, and so was never there.
            self.set_position(slot, Point::NOWHERE, self.extras(slot));
        }
        let (path, records) = ([from, self.position(slot)], [before, self.reported_record(slot)]);
        let arena = &self.log_mut().reports.arena;
        if path[0] != path[1] || !arena.same(&records[0], &records[1], arena) {
            self.report(slot, path, records, updates.rows[row].time, key);
        }
    }

    /// Must come just before the object in `slot` expires.
    pub(super) fn report_expiry(&mut self, slot: usize, deadline: EventTime) {
        let (path, records) =
            ([self.position(slot), Point::NOWHERE], [self.reported_record(slot), InlineStr::NONE]);
        self.report(
            slot,
            path,
            records,
            deadline,
            ReportKey { clock: deadline, order: CrossingRow::UNREPORTED },
        );
    }

    /// Lists the objects at the positions that `is_near` accepts.
    pub fn report_nearby(&mut self, is_near: impl Fn(Point) -> bool) {
        for slot in 0..self.known() {
            let at = self.position(slot);
            if is_near(at) {
                let (records, time) =
                    ([InlineStr::NONE, self.reported_record(slot)], EventTime::START);
                self.report(slot, [at; 2], records, time, ReportKey { clock: time, order: 0 });
                self.log_mut().reports.nearby += 1;
            }
        }
    }

    #[inline(always)]
    pub fn log_mut(&mut self) -> &mut ReportLog {
        self.log.get_or_insert_default()
    }

    #[inline(always)]
    fn report(
        &mut self,
        slot: usize,
        path: [Point; 2],
        records: [InlineStr; 2],
        time: EventTime,
        ReportKey { clock, order }: ReportKey,
    ) {
        let Some(ReportLog { reports, .. }) = self.log.as_deref_mut() else { return };
        if !(records[0].is_none() && records[1].is_none()) {
            reports.records.put(reports.rows.len(), records);
        }
        let id = reports.arena.adopt(self.entries.id(slot), &self.arena);
        reports.rows.push(ReportRow { id, time, clock, path, order, slot: slot as u64 });
    }

    /// What the fences need of the object as it now is, in the arena of the reports.
    #[inline(always)]
    fn reported_record(&mut self, slot: usize) -> InlineStr {
        let details = self.log_mut().details;
        if details == Details::NONE || !self.position(slot).exists() {
            return InlineStr::NONE;
        }
        let mut arena = std::mem::take(&mut self.log_mut().reports.arena);
        let record = arena.build(|out| self.write_details(slot, details, out));
        self.log_mut().reports.arena = arena;
        record
    }
}
