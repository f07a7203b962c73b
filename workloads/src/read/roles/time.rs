//! Finding the column of the time, with its date and its offset.

use hashbrown::HashMap;
use nearflow_spatial::Space;

use super::chooser::{Chooser, UNKNOWN_COLUMN, UnusedTime};
use super::vocabulary::Fit;
use crate::read::columns::Role;
use crate::read::options::Purpose;
use crate::read::values::{Decimal, TimeShape, looks_numeric, offset, without_midnight};

/// A measure, such as a temperature, is below this. Counted from 1970, so are only three hours.
const SMALL_NUMBER: f64 = 1e4;

impl Chooser<'_> {
    fn shape(&self, column: usize) -> TimeShape {
        self.sample.time_shape(column)
    }

    fn is_a_moment(&self, column: usize) -> bool {
        matches!(self.shape(column), TimeShape::Moment | TimeShape::Epoch)
    }

    pub(super) fn choose_time(&mut self) {
        let of_document = self.envelope(|column| {
            self.parsed[column].may_date_a_document() && self.is_a_moment(column)
        });
        if self.is_open(Role::Time) && !self.start.has_header && !self.found.problems.is_empty() {
            // A hint that numbers the columns must not leave the time out.
            let shaped = |shape: TimeShape| {
                self.spare(|column| self.shape(column) == shape).first().copied()
            };
            match [TimeShape::Moment, TimeShape::Epoch, TimeShape::DateAlone]
                .into_iter()
                .find_map(shaped)
            {
                Some(column) => self.advise(Role::Time, Space::Plane, Some(column)),
                None if self.found.has_whole_advice() => {}
                None => self.found.advice.insert(0, ("time", UNKNOWN_COLUMN.to_owned())),
            }
        } else if self.is_open(Role::Time) {
            self.find_time(of_document.first().copied());
            let own = self.get(Role::Time).filter(|&time| self.is_a_moment(time));
            let fallback = of_document.first().filter(|&&time| own.is_some_and(|own| own != time));
            self.found.role_columns.fallbacks.extend(fallback.map(|&time| (Role::Time, time)));
        }
        let Some(time) = self.get(Role::Time) else { return };
        match self.shape(time) {
            TimeShape::TimeOfDay => self.find_date(time),
            TimeShape::DateAlone => self.find_time_of_day(time),
            TimeShape::Number if self.is_open(Role::Date) => {
                self.found.spare_date =
                    self.spare(|column| self.parsed[column].is_a_date()).first().copied();
            }
            _ => {}
        }
        self.found.role_columns.counts_hours =
            self.get(Role::Time).is_some_and(|time| self.parsed[time].is_an_hour());
        self.find_offset();
    }

    fn find_time(&mut self, of_document: Option<usize>) {
        let (fit, mut columns) = self.candidates(Role::Time, Space::Plane);
        // In a feed of aircraft, `t` is their type.
        let is_a_label = |&column: &usize| {
            self.parsed[column].is_an_abbreviation()
                && self.shape(column) == TimeShape::Other
                && self.options.time_format.is_none()
        };
        columns.retain(|column| of_document.is_none() || !is_a_label(column));
        let is_weak = columns.is_empty() || fit == Some(Fit::Doubtful);
        if let (false, &[column]) = (is_weak, &columns[..]) {
            self.set(Role::Time, column);
            return self.check_plausible(column, fit == Some(Fit::Exact));
        }
        if is_weak {
            // A query is not a report, so there such a name is only a suspicion.
            let is_report = self.options.purpose == Purpose::Updates;
            let reported = self.spare(|column| {
                is_report && self.parsed[column].is_a_report_time() && self.is_a_moment(column)
            });
            let is_dated = |column: usize| {
                matches!(self.shape(column), TimeShape::Moment | TimeShape::DateAlone)
            };
            columns.extend(self.spare(|column| {
                self.start.has_header
                    && !columns.contains(&column)
                    && !self.parsed[column].is_another_time()
                    && is_dated(column)
            }));
            let has_moment = columns.iter().any(|&column| self.is_a_moment(column));
            match (&reported[..], of_document.filter(|_| is_report && !has_moment)) {
                (&[column], _) | ([], Some(column)) => return self.set(Role::Time, column),
                ([], None) => {}
                _ => columns = reported,
            }
        }
        let has_date = !self.dates().is_empty();
        let rank = |column: usize| match self.shape(column) {
            TimeShape::Moment | TimeShape::Epoch => Some(0),
            TimeShape::TimeOfDay if has_date => Some(1),
            TimeShape::DateAlone => Some(2),
            TimeShape::Number => Some(3),
            // The user's format, or a later row, may make sense of it.
            TimeShape::Other
                if self.options.time_format.is_some() || self.sample.first(column).is_none() =>
            {
                Some(4)
            }
            _ => None,
        };
        let best = columns.iter().filter_map(|&column| Some((rank(column)?, column))).min();
        match (best, &columns[..]) {
            (_, []) => {}
            // Such as `Lcl Date` and `Lcl Time`.
            (Some((1, time)), &[a, b]) if self.parsed[a].is_twin_of(&self.parsed[b]) => {
                self.set(Role::Time, time)
            }
            _ => self.doubt(Role::Time, Space::Plane, is_weak, &columns, best.map(|best| best.1)),
        }
    }

    /// Times run forward, at least for each object. A file may still be out of order, or have its
    /// newest rows first, so only small numbers are suspect.
    fn check_plausible(&mut self, column: usize, is_exact: bool) {
        let numbers = self.sample.numbers(column);
        if is_exact
            || self.shape(column) != TimeShape::Number
            || numbers.clone().any(|number| number.abs() >= SMALL_NUMBER)
        {
            return;
        }
        let id = self.get(Role::Id).or(self.candidates(Role::Id, Space::Plane).1.first().copied());
        let steps = |id: Option<usize>| {
            let (mut latest, mut rises, mut falls) = (HashMap::new(), 0, 0);
            for (id, cell) in self.sample.cells(id).zip(self.sample.cells(Some(column))) {
                let Ok(time) = Decimal::Either.parse(cell) else { continue };
                let before = latest.insert(id, time).unwrap_or(time);
                (rises, falls) =
                    (rises + usize::from(time > before), falls + usize::from(time < before));
            }
            (rises, falls)
        };
        let (rises, falls) =
            Some(steps(id)).filter(|&steps| steps != (0, 0)).unwrap_or_else(|| steps(None));
        let is_negative = numbers.clone().any(|number| number < 0.0);
        let is_measure = self.parsed[column].is_an_abbreviation()
            && numbers.clone().any(|number| number.fract() != 0.0);
        let name = self.listed(&[column]);
        if falls > 0 && (is_negative || is_measure && rises == 0) {
            self.found
                .problems
                .push(format!("{name} is named like a time, but its values are small and fall"));
            self.found.alternatives.push(format!("time={}", self.start.spelled(column)));
            self.advise(Role::Time, Space::Plane, None);
        } else if falls > 0 && is_measure || is_negative && rises == 0 {
            self.found.suspicions.push(format!(
                "{name} is taken for the time, though its values do not look like times; if it is not, add {}",
                self.hint(Role::Time, None)
            ));
        }
    }

    /// The spare columns that hold dates without a time of day.
    fn dates(&self) -> Vec<usize> {
        self.spare(|column| {
            let is_date =
                |cell: &[u8]| TimeShape::of(without_midnight(cell)) == TimeShape::DateAlone;
            let name = &self.parsed[column];
            !name.is_another_time()
                && (self.sample.all(column, is_date)
                    || name.is_a_date() && !self.is_a_moment(column))
        })
    }

    fn find_date(&mut self, time: usize) {
        if !self.is_open(Role::Date) {
            return;
        }
        let (exact, dates) = (self.candidates(Role::Date, Space::Plane).1, self.dates());
        let twins =
            dates.iter().copied().filter(|&date| self.parsed[date].is_twin_of(&self.parsed[time]));
        let best =
            [exact, twins.collect(), dates.clone()].into_iter().find(|columns| !columns.is_empty());
        match best.as_deref() {
            None => {}
            Some(&[date]) if self.found.advises("time") => {
                self.advise(Role::Date, Space::Plane, Some(date))
            }
            Some(&[date]) => self.set(Role::Date, date),
            Some(several) => self.doubt(Role::Date, Space::Plane, false, several, Some(several[0])),
        }
    }

    /// The column that was taken for the time has only dates.
    fn find_time_of_day(&mut self, date: usize) {
        let clocks = self.spare(|column| {
            let is_hour =
                || self.parsed[column].is_an_hour() && self.sample.all(column, looks_numeric);
            !self.parsed[column].is_another_time()
                && (self.shape(column) == TimeShape::TimeOfDay || is_hour())
        });
        let Some(&first) = clocks.first().filter(|_| self.is_open(Role::Date)) else { return };
        let is_its_own = |&clock: &usize| {
            self.parsed[clock].is_twin_of(&self.parsed[date])
                || clocks.len() == 1 && clock == date + 1
        };
        let own = clocks.iter().copied().find(is_its_own);
        if self.found.advises("time") {
            self.found.advice.retain(|pair| pair.0 != "time");
            self.advise(Role::Date, Space::Plane, Some(date));
            self.advise(Role::Time, Space::Plane, Some(own.unwrap_or(first)));
        } else if let Some(clock) = own.filter(|_| !self.is_given(Role::Time)) {
            self.set(Role::Date, date);
            self.set(Role::Time, clock);
        } else {
            let pairs = [("date", date), ("time", own.unwrap_or(first))]
                .map(|(role, column)| (role, self.start.spelled(column)));
            self.found.suspicions.push(format!(
                "{} has dates alone; if {} is their time of day, add {}",
                self.listed(&[date]),
                self.listed(&[own.unwrap_or(first)]),
                self.options.hint(&pairs)
            ));
        }
    }

    /// A column of offsets belongs to a time that is called local. Any other may be in UTC already.
    fn find_offset(&mut self) {
        let Some(time) = self.get(Role::Time).filter(|_| self.is_open(Role::UtcOffset)) else {
            return;
        };
        let is_offset = |cell: &[u8]| str::from_utf8(cell).is_ok_and(|text| offset(text).is_some());
        let has_none = |cell: &[u8]| {
            let clock = &cell[cell.iter().position(|&byte| byte == b':').unwrap_or(0)..];
            clock.starts_with(b":") && !clock.iter().any(|byte| b"Z+-UG".contains(byte))
        };
        let offsets = self.spare(|column| {
            self.parsed[column].is_an_offset() && self.sample.all(column, is_offset)
        });
        match offsets
            .first()
            .filter(|_| self.options.time_zone.is_none() && self.sample.all(time, has_none))
        {
            Some(&column) if self.parsed[time].is_local() => self.set(Role::UtcOffset, column),
            Some(&column) => self.found.suspicions.push(format!(
                "the times are taken as UTC; if {} is their offset, add {}",
                self.listed(&[column]),
                self.hint(Role::UtcOffset, Some(column))
            )),
            None => {}
        }
    }

    /// Without a time, every row holds from the start, and the user may not know.
    pub(super) fn look_for_unused_time(&mut self) {
        if !self.is_open(Role::Time) {
            return;
        }
        let columns = self.spare(|column| {
            let name = &self.parsed[column];
            !name.is_another_time()
                && name.fit(Role::Id, Space::Plane).is_none()
                && self.is_a_moment(column)
        });
        let is_likely = |column: usize| {
            let moves = self
                .get(Role::Id)
                .map_or(0, |id| self.sample.grouping(id, [None, Some(column)]).moves());
            self.start.has_header && (moves > 0 || self.parsed[column].is_a_report_time())
        };
        let unused = columns
            .iter()
            .take(8)
            .map(|&column| UnusedTime { column, is_likely: is_likely(column) });
        self.found.unused_time = unused.min_by_key(|unused| !unused.is_likely);
        let parts = self.date_parts();
        if parts.len() >= 3 && self.found.unused_time.is_none() {
            self.found.suspicions.push(format!(
                "there is no time, as {} are not read as one; join them into one column",
                self.listed(&parts)
            ));
        }
    }

    pub(super) fn date_parts(&self) -> Vec<usize> {
        self.spare(|column| self.parsed[column].is_part_of_a_date())
    }
}
