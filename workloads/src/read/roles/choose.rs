//! Giving each role its column, or saying what the user must add.

use std::fmt::Debug;

use nearflow_spatial::Space;

use super::vocabulary::{ColumnName, Fit};
use crate::read::columns::Role;
use crate::read::error::ReadError;
use crate::read::options::{Purpose, ReadOptions};
use crate::read::syntax::{ColumnNames, FileStart};
use crate::read::values::{TimeFault, TimeParser, TimeStyle, is_missing, wkt_point};

const SPACES: [Space; 2] = [Space::Sphere, Space::Plane];

/// The column of each role.
#[derive(Clone, Debug, Default)]
pub(crate) struct RoleColumns {
    columns: [Option<usize>; Role::ALL.len()],
    /// None if no column's name says.
    pub space: Option<Space>,
}

/// If `names` are a header, the columns that must hold numbers.
pub(crate) fn names_a_position(
    names: &[String],
    row: Option<&Vec<Vec<u8>>>,
    options: &ReadOptions,
) -> Option<Vec<usize>> {
    let is_wkt = |row: &Vec<Vec<u8>>| {
        row.len() == names.len() && row.iter().any(|cell| wkt_point(cell).is_some())
    };
    if names.iter().any(|name| wkt_point(name.as_bytes()).is_some()) {
        return None;
    }
    let parsed: Vec<ColumnName> = names.iter().map(|name| ColumnName::new(name)).collect();
    let column = |role: Role, space: Space| match options.columns.find(role, names) {
        // A number says nothing about whether this line is a header.
        Some(given) if numbered_position(options).is_none() => given.ok().flatten(),
        _ => parsed
            .iter()
            .position(|name| name.fit(role, space).is_some_and(|fit| fit < Fit::Doubtful)),
    };
    let sets = SPACES
        .into_iter()
        .flat_map(|space| [&Role::POINT[..], &Role::BOX].map(|roles| (roles, space)));
    let mut found = sets.filter_map(|(roles, space)| {
        roles.iter().map(|&role| column(role, space)).collect::<Option<Vec<_>>>()
    });
    let has = |role| column(role, Space::Plane).is_some();
    let needs_none =
        has(Role::Op) && has(Role::Id) || has(Role::Of) && names.len() <= Role::ALL.len();
    found
        .find(|columns| columns[0] != columns[1])
        .or_else(|| (needs_none || row.is_some_and(is_wkt)).then(Vec::new))
}

/// The position's columns, if `--columns` gives them by number.
pub(crate) fn numbered_position(options: &ReadOptions) -> Option<Vec<usize>> {
    let given = options.columns.given.iter().filter(|given| given.0.is_coordinate());
    let columns: Option<Vec<usize>> =
        given.map(|given| given.1.parse::<usize>().ok()?.checked_sub(1)).collect();
    columns.filter(|columns| !columns.is_empty())
}

struct Chooser<'a> {
    start: &'a FileStart,
    options: &'a ReadOptions,
    parsed: Vec<ColumnName>,
    role_columns: RoleColumns,
    /// Roles that `--columns` has spoken for.
    given: Vec<Role>,
}

impl RoleColumns {
    pub fn choose(start: &FileStart, options: &ReadOptions) -> Result<Self, ReadError> {
        let parsed = start.keys.names.iter().map(|name| ColumnName::new(name)).collect();
        let role_columns = Self { space: options.columns.space, ..Self::default() };
        let mut chooser = Chooser { start, options, parsed, role_columns, given: Vec::new() };
        chooser.take_given()?;
        chooser.take_feature();
        chooser.choose_position()?;
        chooser.choose_others()?;
        Ok(chooser.role_columns)
    }

    #[inline]
    pub fn get(&self, role: Role) -> Option<usize> {
        self.columns[role as usize]
    }

    pub fn set(&mut self, role: Role, column: usize) {
        self.columns[role as usize] = Some(column);
    }

    /// The one column that holds both coordinates, as well-known text.
    pub fn wkt(&self) -> Option<usize> {
        self.get(Role::X).filter(|_| self.get(Role::X) == self.get(Role::Y))
    }
}

impl Purpose {
    /// Whether such a file has any use for the role.
    pub(in crate::read) fn uses(self, role: Role) -> bool {
        match self {
            Self::Updates => !matches!(role, Role::Of | Role::K | Role::Radius),
            Self::Queries | Self::Watches => true,
            Self::JoinLeft => !matches!(role, Role::Time | Role::Date | Role::Op),
        }
    }
}

impl Chooser<'_> {
    fn names(&self) -> &[String] {
        &self.start.keys.names
    }

    /// A column as `--columns` would name it.
    fn spelled(&self, column: usize) -> String {
        let name = &self.names()[column];
        let is_plain =
            !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || "_.-".contains(c));
        let is_unique = self.names().iter().filter(|other| *other == name).count() == 1;
        if is_plain && is_unique && name.parse::<usize>().is_err() {
            name.clone()
        } else {
            (column + 1).to_string()
        }
    }

    fn listed(&self, columns: impl Iterator<Item = usize>) -> String {
        let names: Vec<_> = columns
            .take(40)
            .map(|column| {
                format!("{:?}", self.names()[column].chars().take(40).collect::<String>())
            })
            .collect();
        names.join(", ")
    }

    fn refusal(&self, problem: String, advice: &str) -> ReadError {
        ReadError::new(format_args!("{problem}; add {} {advice}", self.options.purpose.option()))
    }

    fn first_value(&self, column: usize) -> Option<&[u8]> {
        self.start
            .sample
            .iter()
            .filter_map(|row| row.get(column))
            .map(|cell| cell.trim_ascii())
            .find(|cell| !is_missing(cell))
    }

    fn take_given(&mut self) -> Result<(), ReadError> {
        for role in Role::ALL {
            let Some(found) = self.options.columns.find(role, self.names()) else { continue };
            let option = self.options.purpose.option();
            let column = found.map_err(|problem| {
                let known = match self.start.has_header {
                    true => format!("the columns are {}", self.listed(0..self.names().len())),
                    false => "the file has no header".to_owned(),
                };
                ReadError::new(format_args!("{option}: {problem}; {known}"))
            })?;
            self.role_columns.columns[role as usize] =
                column.filter(|_| self.options.purpose.uses(role));
            self.given.push(role);
        }
        Ok(())
    }

    /// A GeoJSON feature's geometry and id outrank its properties.
    fn take_feature(&mut self) {
        let [x, y] = ColumnNames::FEATURE_POSITION;
        for (role, key) in [(Role::X, x), (Role::Y, y), (Role::Id, ColumnNames::FEATURE_ID)] {
            let column = self.names().iter().position(|name| name == key);
            if let Some(column) = column.filter(|_| !self.given.contains(&role)) {
                self.role_columns.set(role, column);
                if role.is_coordinate() {
                    self.role_columns.space.get_or_insert(if self.start.projected {
                        Space::Plane
                    } else {
                        Space::Sphere
                    });
                }
            }
        }
    }

    /// The free columns that fit a role best, and how well.
    fn candidates(&self, role: Role, space: Space) -> (Option<Fit>, Vec<usize>) {
        let is_free = |column: &usize| !self.role_columns.columns.contains(&Some(*column));
        let fits: Vec<_> = (0..self.parsed.len())
            .filter(is_free)
            .filter_map(|column| Some((self.parsed[column].fit(role, space)?, column)))
            .collect();
        let best = fits.iter().map(|fit| fit.0).min();
        (best, fits.iter().filter(|fit| Some(fit.0) == best).map(|fit| fit.1).collect())
    }

    fn is_open(&self, role: Role) -> bool {
        self.role_columns.get(role).is_none()
            && !self.given.contains(&role)
            && self.options.purpose.uses(role)
    }

    fn is_available(&self, roles: &[Role], space: Space) -> bool {
        let fits = |role| {
            self.is_open(role)
                && self.candidates(role, space).0.is_some_and(|fit| fit < Fit::Doubtful)
        };
        roles.iter().all(|&role| self.role_columns.get(role).is_some() || fits(role))
    }

    fn choose(&mut self, role: Role, space: Space) -> Result<(), ReadError> {
        if !self.is_open(role) {
            return Ok(());
        }
        let (name, (fit, columns)) = (role.name(space), self.candidates(role, space));
        // Nothing hangs on a query's id, so a lone likely column will do.
        let is_label = role == Role::Id && self.options.purpose != Purpose::Updates;
        match (fit, &columns[..]) {
            (_, []) => Ok(()),
            (Some(fit), &[column]) if fit < Fit::Doubtful || is_label => {
                self.role_columns.set(role, column);
                Ok(())
            }
            _ => Err(self.doubt(name, fit == Some(Fit::Doubtful), &columns)),
        }
    }

    fn doubt(&self, role: &str, is_doubtful: bool, columns: &[usize]) -> ReadError {
        let (listed, first) = (self.listed(columns.iter().copied()), self.spelled(columns[0]));
        if is_doubtful {
            self.refusal(
                format!("no column is plainly the {role}, though {listed} may be"),
                &format!("{role}={first}, or {role}=none to do without"),
            )
        } else {
            self.refusal(
                format!("the columns {listed} could each be the {role}"),
                &format!("{role}={first}, or another"),
            )
        }
    }

    fn choose_position(&mut self) -> Result<(), ReadError> {
        let spaces = SPACES
            .into_iter()
            .filter(|&space| self.role_columns.space.is_none_or(|given| given == space));
        let spaces: Vec<Space> = spaces
            .filter(|&space| {
                self.is_available(&Role::POINT, space) || self.is_available(&Role::BOX, space)
            })
            .collect();
        let space = match spaces[..] {
            [] => return self.choose_without_coordinates(),
            [space] => space,
            _ => {
                let pair = |space| {
                    let roles = if self.is_available(&Role::POINT, space) {
                        &Role::POINT[..]
                    } else {
                        &Role::BOX
                    };
                    let given = roles.iter().map(|&role| {
                        format!(
                            "{}={}",
                            role.name(space),
                            self.spelled(self.candidates(role, space).1[0])
                        )
                    });
                    given.collect::<Vec<_>>().join(",")
                };
                let advice = format!("{} or {}", pair(Space::Sphere), pair(Space::Plane));
                return Err(self.refusal(
                    "there are columns both for lon and lat, and for x and y".to_owned(),
                    &advice,
                ));
            }
        };
        self.role_columns.space = Some(space);
        for roles in [&Role::POINT[..], &Role::BOX] {
            if self.is_available(roles, space) {
                roles.iter().try_for_each(|&role| self.choose(role, space))?;
            } else if let Some(role) =
                roles.iter().find(|&&role| self.role_columns.get(role).is_some())
            {
                let all: Vec<_> =
                    roles.iter().map(|role| format!("{}=COLUMN", role.name(space))).collect();
                return Err(
                    self.refusal(format!("{} is not enough", role.name(space)), &all.join(","))
                );
            }
        }
        Ok(())
    }

    fn choose_without_coordinates(&mut self) -> Result<(), ReadError> {
        let is_point = |&column: &usize| {
            self.first_value(column).is_some_and(|cell| wkt_point(cell).is_some())
        };
        let points: Vec<usize> = (0..self.names().len()).filter(is_point).collect();
        let has = |role: Role| {
            self.role_columns.get(role).is_some()
                || self.is_open(role) && self.candidates(role, Space::Plane).0.is_some()
        };
        let hinted = SPACES
            .iter()
            .flat_map(|&space| Role::POINT.map(|role| self.candidates(role, space).1))
            .flatten()
            .count();
        match points[..] {
            [column] if self.role_columns.space.is_none() => {
                Role::POINT.iter().for_each(|&role| self.role_columns.set(role, column));
                Ok(())
            }
            [first, _, ..] => {
                let problem =
                    format!("the columns {} all hold points", self.listed(points.iter().copied()));
                Err(self
                    .refusal(problem, &format!("lon={0},lat={0}, or another", self.spelled(first))))
            }
            // Such a file only deletes, only follows objects, or is an empty JSON array.
            _ if hinted == 0
                && self.role_columns.space.is_none()
                && (has(Role::Op) || has(Role::Of) || self.names().is_empty()) =>
            {
                Ok(())
            }
            _ if self.start.has_header => {
                let problem = format!(
                    "no position was found among the columns {}",
                    self.listed(0..self.names().len())
                );
                Err(self
                    .refusal(problem, "lon=COLUMN,lat=COLUMN, or x=COLUMN,y=COLUMN for a plane"))
            }
            _ => {
                let problem =
                    format!("there is no header to name the {} columns", self.names().len());
                Err(self.refusal(problem, "with their numbers, as in id=1,time=2,lon=3,lat=4"))
            }
        }
    }

    fn choose_others(&mut self) -> Result<(), ReadError> {
        for role in [Role::Kind, Role::Op, Role::Of, Role::K, Role::Radius, Role::Time, Role::Id] {
            self.choose(role, Space::Plane)?;
        }
        let time_parser = TimeParser::new(&ReadOptions::default(), None);
        let is_date = |column: usize| {
            self.first_value(column).is_some_and(|cell| match time_parser.read(cell) {
                Ok(reading) => reading.style == TimeStyle::Dated,
                Err(fault) => fault == TimeFault::Ambiguous,
            })
        };
        match self.role_columns.get(Role::Time) {
            // The user may not know that the times are being ignored.
            None if self.is_open(Role::Time) && self.start.has_header => {
                let is_spare = |&column: &usize| {
                    !self.role_columns.columns.contains(&Some(column))
                        && !self.parsed[column].is_another_time()
                };
                let dates: Vec<usize> = (0..self.names().len())
                    .filter(is_spare)
                    .filter(|&column| is_date(column))
                    .collect();
                if dates.is_empty() { Ok(()) } else { Err(self.doubt("time", true, &dates)) }
            }
            Some(time)
                if !is_date(time)
                    && self
                        .first_value(time)
                        .is_some_and(|cell| cell.contains(&b':') && cell.len() < 20) =>
            {
                self.choose(Role::Date, Space::Plane)
            }
            _ => Ok(()),
        }
    }
}
