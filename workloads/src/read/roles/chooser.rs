//! The state of a choice of roles, and its doubts.

use nearflow_spatial::Space;

use super::assignment::RoleColumns;
use super::sample::Sample;
use super::vocabulary::{ColumnName, Fit};
use crate::read::columns::Role;
use crate::read::options::ReadOptions;
use crate::read::syntax::FileStart;

/// What stands in a hint for a column that only the user knows.
pub(super) const UNKNOWN_COLUMN: &str = "COLUMN";

/// A column of times that was not taken for the time.
pub(crate) struct UnusedTime {
    pub column: usize,
    /// It is more than a suspicion, so a run that depends on time must stop.
    pub is_likely: bool,
}

/// All that a choice has come to.
#[derive(Default)]
pub(crate) struct RoleChoice {
    /// With the best guess for each role that is in doubt.
    pub role_columns: RoleColumns,
    /// Why the file cannot be read as it is.
    pub problems: Vec<String>,
    /// The `role=column` pairs that settle them, and others that would.
    pub advice: Vec<(&'static str, String)>,
    pub alternatives: Vec<String>,
    /// What does not stop the run.
    pub suspicions: Vec<String>,
    pub unused_time: Option<UnusedTime>,
    /// A column of dates that may belong to a time of day written as a number.
    pub spare_date: Option<usize>,
    /// The id, if the chosen one turns out to be only a row's key.
    pub rival_id: Option<usize>,
    /// Whether the plane was chosen only for the names `x` and `y`.
    pub is_plane_by_name: bool,
}

impl RoleChoice {
    /// Whether the advice names this role.
    pub fn advises(&self, role: &str) -> bool {
        self.advice.iter().any(|pair| pair.0 == role)
    }

    /// Whether the advice is whole, so that it can be tried.
    pub fn has_whole_advice(&self) -> bool {
        self.advice.iter().all(|pair| pair.1 != UNKNOWN_COLUMN)
    }
}

pub(super) struct Chooser<'a> {
    pub start: &'a FileStart,
    pub options: &'a ReadOptions,
    pub sample: Sample<'a>,
    pub parsed: Vec<ColumnName>,
    pub found: RoleChoice,
    /// Roles that `--columns` has spoken for, or that have been found to have no column.
    pub settled: Vec<Role>,
}

impl<'a> Chooser<'a> {
    pub fn new(start: &'a FileStart, options: &'a ReadOptions) -> Self {
        let parsed = start.keys.names.iter().map(|name| ColumnName::new(name)).collect();
        let mut found = RoleChoice::default();
        found.role_columns.space = options.columns.space;
        Self {
            start,
            options,
            sample: Sample(&start.sample.rows),
            parsed,
            found,
            settled: Vec::new(),
        }
    }

    pub fn names(&self) -> &'a [String] {
        &self.start.keys.names
    }

    pub fn get(&self, role: Role) -> Option<usize> {
        self.found.role_columns.get(role)
    }

    pub fn set(&mut self, role: Role, column: usize) {
        self.found.role_columns.set(role, Some(column));
    }

    pub fn is_open(&self, role: Role) -> bool {
        self.get(role).is_none() && !self.settled.contains(&role) && self.options.purpose.uses(role)
    }

    pub fn is_given(&self, role: Role) -> bool {
        self.options.columns.given.iter().any(|given| given.0 == role)
    }

    fn is_in_envelope(&self, column: usize) -> bool {
        self.start.records_path.is_some() && self.names()[column].starts_with('/')
    }

    /// The records' own columns that have no role, and that pass.
    pub fn spare(&self, passes: impl Fn(usize) -> bool) -> Vec<usize> {
        let is_spare =
            |column: usize| self.found.role_columns.is_free(column) && !self.is_in_envelope(column);
        (0..self.parsed.len()).filter(|&column| is_spare(column) && passes(column)).collect()
    }

    /// The values around nested records that pass, the innermost first.
    pub fn envelope(&self, passes: impl Fn(usize) -> bool) -> Vec<usize> {
        let columns =
            (0..self.parsed.len()).filter(|&column| self.is_in_envelope(column) && passes(column));
        let mut columns = Vec::from_iter(columns);
        columns.sort_by_key(|&column| std::cmp::Reverse(self.names()[column].matches('.').count()));
        columns
    }

    /// The spare columns that fit a role best, and how well.
    pub fn candidates(&self, role: Role, space: Space) -> (Option<Fit>, Vec<usize>) {
        let fit = |column: usize| Some((self.parsed[column].fit(role, space)?, column));
        let fits = Vec::from_iter(self.spare(|_| true).into_iter().filter_map(fit));
        let best = fits.iter().map(|fit| fit.0).min();
        (best, fits.iter().filter(|fit| Some(fit.0) == best).map(|fit| fit.1).collect())
    }

    /// Gives the role the column that its name plainly fits.
    pub fn choose_by_name(&mut self, role: Role, space: Space) {
        if !self.is_open(role) {
            return;
        }
        match self.candidates(role, space) {
            (None, _) => {}
            (Some(fit), columns) if fit < Fit::Doubtful && columns.len() == 1 => {
                self.set(role, columns[0])
            }
            (fit, columns) => {
                let is_fit = |&column: &usize| {
                    !role.is_number() || self.sample.numbers(column).next().is_some()
                };
                let best = columns.iter().copied().find(is_fit).unwrap_or(columns[0]);
                self.doubt(role, space, fit == Some(Fit::Doubtful), &columns, Some(best));
            }
        }
    }

    /// Asks which of the `columns` plays the role, and goes on with the `best`.
    pub fn doubt(
        &mut self,
        role: Role,
        space: Space,
        is_weak: bool,
        columns: &[usize],
        best: Option<usize>,
    ) {
        let (name, listed) = (role.name(space), self.listed(columns));
        self.found.problems.push(match is_weak {
            true => format!("no column is plainly the {name}, though {listed} may be"),
            false => format!("the columns {listed} could each be the {name}"),
        });
        self.advise(role, space, best);
        let other = columns.iter().find(|&&column| Some(column) != best);
        match best {
            Some(_) if is_weak => self.found.alternatives.push(format!("{name}=none")),
            _ if role.is_coordinate() => {}
            _ => self
                .found
                .alternatives
                .extend(other.map(|&other| format!("{name}={}", self.start.spelled(other)))),
        }
    }

    fn spelled(&self, column: Option<usize>) -> String {
        column.map_or("none".to_owned(), |column| self.start.spelled(column))
    }

    /// Has the hint give the role this column, or none.
    pub fn advise(&mut self, role: Role, space: Space, column: Option<usize>) {
        self.found.advice.push((role.name(space), self.spelled(column)));
        self.found.role_columns.set(role, column);
        self.settled.push(role);
    }

    /// The option that would give the role this column.
    pub fn hint(&self, role: Role, column: Option<usize>) -> String {
        self.options.hint(&[(role.name(Space::Sphere), self.spelled(column))])
    }

    pub fn listed(&self, columns: &[usize]) -> String {
        Vec::from_iter(columns.iter().take(40).map(|&column| self.start.quoted(column))).join(", ")
    }
}
