//! Finding the column of the id, and any that has a better claim than a row's key.

use nearflow_spatial::Space;

use super::chooser::{Chooser, UNKNOWN_COLUMN};
use super::sample::Grouping;
use super::vocabulary::Fit;
use crate::read::columns::Role;
use crate::read::options::Purpose;
use crate::read::values::looks_numeric;

/// So that a file of thousands of coded columns is still opened quickly.
const MOST_TRIED: usize = 32;

impl Chooser<'_> {
    fn grouping(&self, column: usize) -> Grouping {
        self.sample.grouping(column, [Role::Date, Role::Time].map(|role| self.get(role)))
    }

    fn groupings(&self, columns: &[usize]) -> Vec<(usize, Grouping)> {
        columns.iter().take(MOST_TRIED).map(|&column| (column, self.grouping(column))).collect()
    }

    pub(super) fn choose_id(&mut self) {
        if self.is_open(Role::Id) {
            self.find_id();
        }
        if self.settled.contains(&Role::Id) || self.options.purpose != Purpose::Updates {
            return;
        }
        let Some(id) = self.get(Role::Id) else { return self.find_unnamed_id() };
        let names_a_mover =
            matches!(self.parsed[id].fit(Role::Id, Space::Plane), Some(Fit::Usual(0 | 1)));
        if !names_a_mover && self.grouping(id).objects == self.sample.0.len() {
            self.find_rival(id);
        }
    }

    /// Without an id, each report is an object of its own. That is seldom meant where a column
    /// follows something through time.
    fn find_unnamed_id(&mut self) {
        let is_label = |cell: &[u8]| !looks_numeric(cell) || cell.iter().all(u8::is_ascii_digit);
        let labels = self
            .spare(|column| self.get(Role::Time).is_some() && self.sample.all(column, is_label));
        let follows = |&column: &usize| {
            let grouping = self.grouping(column);
            // A number that never changes is more likely a setting.
            let is_setting = grouping.objects == 1 && self.sample.all(column, looks_numeric);
            grouping.is_sound() && grouping.moves() > 0 && !is_setting
        };
        let likely = labels.into_iter().take(MOST_TRIED).find(follows);
        let is_refused = !self.found.problems.is_empty();
        match likely {
            // Only the user can say which of several numbered columns it is.
            _ if is_refused
                && !self.start.has_header
                && (likely.is_some() || !self.found.has_whole_advice()) =>
            {
                self.found.advice.insert(0, ("id", UNKNOWN_COLUMN.to_owned()))
            }
            Some(column) if is_refused => self.ask_for_id(&[column], true),
            Some(column) => self.found.suspicions.push(format!(
                "without an id, each row is an object of its own; if {} names the objects, add {}",
                self.listed(&[column]),
                self.hint(Role::Id, Some(column))
            )),
            None => {}
        }
    }

    fn find_id(&mut self) {
        let (mut fit, mut columns) = self.candidates(Role::Id, Space::Plane);
        let is_label = self.options.purpose != Purpose::Updates;
        if columns.is_empty() && !is_label && self.get(Role::Time).is_some() {
            // The points of a track, whose id stands beside them.
            columns =
                self.envelope(|column| self.parsed[column].fit(Role::Id, Space::Plane).is_some());
            fit = Some(Fit::Doubtful);
        }
        let is_weak = fit == Some(Fit::Doubtful);
        match columns[..] {
            [] => {}
            // Nothing hangs on a query's id, so a lone likely column will do.
            [column] if !is_weak || is_label => self.set(Role::Id, column),
            _ if is_label => {
                self.doubt(Role::Id, Space::Plane, is_weak, &columns, Some(columns[0]))
            }
            _ => self.ask_for_id(&columns, is_weak),
        }
    }

    fn ask_for_id(&mut self, columns: &[usize], is_weak: bool) {
        let tried = self.groupings(columns);

        // Where there are times that are not read, an object's rows only seem to be there together.
        let has_unread_times = self.get(Role::Time).is_none()
            && (self.found.advises("time") || self.date_parts().len() >= 3);
        let is_category = |column: usize| self.parsed[column].is_a_category();
        let sound = tried.iter().filter(|(column, grouping)| {
            grouping.is_sound() || has_unread_times && grouping.blanks == 0 && !is_category(*column)
        });
        let best = sound.min_by_key(|tried| (is_category(tried.0), tried.1.moves() == 0)).copied();
        self.doubt(Role::Id, Space::Plane, is_weak, columns, best.map(|best| best.0));
        let (column, Grouping { rows, objects, blanks, .. }) = best.unwrap_or(tried[0]);
        let (name, plural) = (self.listed(&[column]), if objects == 1 { "" } else { "s" });
        if let Some(problem) = self.found.problems.last_mut() {
            match blanks {
                0 if objects == rows => {}
                0 => problem.push_str(&format!(
                    " (in the first {rows} rows, {name} has {objects} different value{plural})"
                )),
                _ => problem
                    .push_str(&format!(" ({name} is empty in {blanks} of the first {rows} rows)")),
            }
        }
    }

    /// The id differs on each row so far. So it may be a row's key, if another column follows
    /// objects through time.
    fn find_rival(&mut self, id: usize) {
        let fit = |column: usize| self.parsed[column].fit(Role::Id, Space::Plane);
        let mut rivals = self.spare(|column| fit(column).is_some());
        rivals.sort_by_key(|&column| fit(column));
        // A bare `vehicle` or `device` may be a sort, such as `van`.
        let is_usual = |column: usize| match fit(column) {
            Some(Fit::Usual(0)) => true,
            Some(Fit::Usual(1)) => {
                !self.parsed[column].is_a_bare_mover()
                    || self.sample.all(column, |cell| cell.iter().any(u8::is_ascii_digit))
            }
            _ => false,
        };
        let has_time = self.get(Role::Time).is_some();
        let tried = self.groupings(&rivals);
        let usual = tried.iter().filter(|tried| is_usual(tried.0) && tried.1.blanks < tried.1.rows);
        match usual
            .min_by_key(|tried| (tried.1.moves() <= tried.1.clashes, fit(tried.0), tried.1.blanks))
        {
            Some(&(column, _)) if has_time => return self.found.rival_id = Some(column),
            Some(&(column, grouping)) if grouping.clashes > 0 => {
                return self.name_rival(id, column);
            }
            _ => {}
        }
        let likely = tried.iter().filter(|tried| {
            tried.1.moves() > tried.1.clashes && !self.parsed[tried.0].is_a_category()
        });
        if let Some(&(column, _)) = likely.min_by_key(|tried| (tried.1.clashes, tried.1.blanks)) {
            self.name_rival(id, column);
        }
    }

    fn name_rival(&mut self, id: usize, rival: usize) {
        self.found.suspicions.push(format!(
            "{} is the id, but differs on each of the first {} rows, while {} repeats; if that names the objects, add {}",
            self.listed(&[id]),
            self.sample.0.len(),
            self.listed(&[rival]),
            self.hint(Role::Id, Some(rival))
        ));
    }
}
