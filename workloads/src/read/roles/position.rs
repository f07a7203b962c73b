//! Finding the columns of the position, or of a box.

use nearflow_spatial::{Point, Space};

use super::chooser::{Chooser, UNKNOWN_COLUMN};
use super::vocabulary::Fit;
use crate::read::columns::Role;
use crate::read::error::shown;
use crate::read::values::looks_numeric;

pub(super) const SPACES: [Space; 2] = [Space::Sphere, Space::Plane];

impl Chooser<'_> {
    /// Returns whether a name, a geometry or the user shows where the position is, though there may
    /// be a doubt between several.
    pub(super) fn choose_position(&mut self) -> bool {
        let stated = self.found.role_columns.space;
        if stated.is_none() && self.get(Role::X).is_some() {
            // The format has a position, and does not know its space.
            return true;
        }
        let is_possible = |&space: &Space| {
            stated.is_none_or(|stated| stated == space)
                && (self.is_available(&Role::POINT, space) || self.is_available(&Role::BOX, space))
        };
        let spaces = Vec::from_iter(SPACES.into_iter().filter(is_possible));
        let Some(&space) = spaces.first() else { return self.choose_without_names() };
        if spaces.len() > 1 {
            self.found
                .problems
                .push("there are columns both for lon and lat, and for x and y".to_owned());
            let pairs = self.best_named(Space::Plane).into_iter();
            let pairs = pairs.map(|(role, column)| {
                format!("{}={}", role.name(Space::Plane), self.start.spelled(column))
            });
            self.found.alternatives.push(Vec::from_iter(pairs).join(","));
            self.best_named(space)
                .into_iter()
                .for_each(|(role, column)| self.advise(role, space, Some(column)));
        }
        self.found.role_columns.space = Some(space);
        self.found.is_plane_by_name = stated.is_none() && space == Space::Plane;
        for roles in [&Role::POINT[..], &Role::BOX] {
            if self.is_available(roles, space) {
                roles.iter().for_each(|&role| self.choose_by_name(role, space));
            } else if let Some(role) = roles.iter().find(|&&role| self.get(role).is_some()) {
                self.found.problems.push(format!("{} is not enough", role.name(space)));
                self.ask_for(roles, space);
            }
        }
        true
    }

    fn is_available(&self, roles: &[Role], space: Space) -> bool {
        let mut chosen = Vec::new();
        roles.iter().all(|&role| {
            self.get(role).is_some() || {
                let (fit, columns) = self.candidates(role, space);
                // `lat_lon` fits both, but holds both.
                let is_shared = chosen.contains(&columns);
                chosen.push(columns);
                self.is_open(role) && fit.is_some_and(|fit| fit < Fit::Doubtful) && !is_shared
            }
        })
    }

    fn best_named(&self, space: Space) -> Vec<(Role, usize)> {
        let roles =
            if self.is_available(&Role::POINT, space) { &Role::POINT[..] } else { &Role::BOX };
        roles
            .iter()
            .filter_map(|&role| Some((role, *self.candidates(role, space).1.first()?)))
            .collect()
    }

    fn ask_for(&mut self, roles: &[Role], space: Space) {
        for &role in roles {
            if self.get(role).is_none() {
                self.found.advice.push((role.name(space), UNKNOWN_COLUMN.to_owned()));
            }
        }
    }

    fn choose_without_names(&mut self) -> bool {
        let stated = self.found.role_columns.space;
        if stated.is_none() && (self.choose_point_column() || self.get(Role::Within).is_some()) {
            return true;
        }
        let has = |role: Role| {
            self.get(role).is_some()
                || self.is_open(role) && self.candidates(role, Space::Plane).0.is_some()
        };
        let is_hinted =
            |space: Space| Role::POINT.iter().any(|&role| self.candidates(role, space).0.is_some());
        // Such a file only deletes, only follows objects, or is an empty JSON array.
        if stated.is_none()
            && !SPACES.into_iter().any(is_hinted)
            && (has(Role::Op) || has(Role::Of) || self.names().is_empty())
        {
            return true;
        }
        let all = Vec::from_iter(0..self.names().len());
        self.found.problems.push(match self.start.sample.rows.first() {
            Some(row) if !self.start.has_header => {
                let cells =
                    (1..=40).zip(row).map(|(number, cell)| format!("{number}={}", shown(cell)));
                let cells = Vec::from_iter(cells).join(" ");
                format!(
                    "there is no header to name the {} columns, whose first row is {cells}",
                    all.len()
                )
            }
            _ => format!("no position was found among the columns {}", self.listed(&all)),
        });
        let guess =
            stated.is_none().then(|| self.guess_by_names().or_else(|| self.guess_by_values()));
        match guess.flatten() {
            Some((space, columns)) => {
                Role::POINT
                    .into_iter()
                    .zip(columns)
                    .for_each(|(role, column)| self.advise(role, space, Some(column)));
                self.found.role_columns.space = Some(space);
            }
            None => {
                self.ask_for(&Role::POINT, stated.unwrap_or(Space::Sphere));
                self.found
                    .alternatives
                    .extend(stated.is_none().then(|| "x and y for a plane".to_owned()));
            }
        }
        false
    }

    fn holds(&self, space: Space, [x, y]: [usize; 2]) -> bool {
        let mut points = self.sample.numbers(x).zip(self.sample.numbers(y));
        x != y
            && [x, y].iter().all(|&column| self.sample.all(column, looks_numeric))
            && points.all(|(x, y)| Point::checked(space, x, y).is_ok())
    }

    /// Columns whose names only suggest coordinates, and whose values agree.
    fn guess_by_names(&self) -> Option<(Space, [usize; 2])> {
        SPACES.into_iter().find_map(|space| {
            let [x, y] = Role::POINT.map(|role| self.candidates(role, space).1.first().copied());
            Some((space, [x?, y?])).filter(|&(space, columns)| self.holds(space, columns))
        })
    }

    /// The only two neighbours with the many decimals of degrees, if only one can be the latitude.
    fn guess_by_values(&self) -> Option<(Space, [usize; 2])> {
        let is_precise =
            |cell: &[u8]| cell.iter().rev().position(|byte| b".,".contains(byte)) >= Some(4);
        let precise = self.spare(|column| {
            self.sample.all(column, looks_numeric)
                && self.sample.values(Some(column)).any(is_precise)
        });
        let neighbours = precise.windows(2).filter(|pair| pair[0] + 1 == pair[1]);
        let mut orders = neighbours
            .flat_map(|pair| [[pair[0], pair[1]], [pair[1], pair[0]]])
            .filter(|&columns| self.holds(Space::Sphere, columns));
        orders.next().filter(|_| orders.next().is_none()).map(|columns| (Space::Sphere, columns))
    }
}
