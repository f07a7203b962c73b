//! Giving each role its column: as the user says, as the format says, and then by names and values.

use nearflow_spatial::{Axis, Space};

use super::chooser::{Chooser, RoleChoice};
use crate::read::columns::Role;
use crate::read::error::ReadError;
use crate::read::options::{FieldChoice, Purpose, ReadOptions};
use crate::read::syntax::FileStart;
use crate::read::values::{CoordinateUnit, is_polygon};

pub(crate) fn choose_roles(
    start: &FileStart,
    options: &ReadOptions,
) -> Result<RoleChoice, ReadError> {
    let mut chooser = Chooser::new(start, options);
    chooser.take_given()?;
    chooser.take_declared();
    chooser.choose_polygon();
    chooser.choose_position();
    chooser.qualify_position();
    for role in [Role::Kind, Role::Op, Role::Of, Role::K, Role::Radius] {
        chooser.choose_by_name(role, Space::Plane);
    }
    if options.fields != FieldChoice::None || options.purpose == Purpose::Fences {
        chooser.choose_by_name(Role::Where, Space::Plane);
    }
    chooser.choose_time();
    chooser.choose_id();
    chooser.look_for_unused_time();
    Ok(chooser.found)
}

/// Whether the records name a position, or are of a sort that needs none.
pub(crate) fn finds_position(start: &FileStart, options: &ReadOptions) -> bool {
    let mut chooser = Chooser::new(start, options);
    chooser.take_given().is_ok() && !start.keys.names.is_empty() && {
        chooser.take_declared();
        chooser.choose_polygon();
        chooser.choose_position()
    }
}

impl Chooser<'_> {
    fn take_given(&mut self) -> Result<(), ReadError> {
        let columns = &self.options.columns;
        for role in Role::ALL {
            let Some(found) = columns.find(role, self.names()) else { continue };
            let option = self.options.purpose.option();
            let column = found.map_err(|problem| {
                let known = match self.start.has_header {
                    true => format!(
                        "the columns are {}",
                        self.listed(&Vec::from_iter(0..self.names().len()))
                    ),
                    false => "the file has no header".to_owned(),
                };
                ReadError::new(format_args!("{option}: {problem}; {known}"))
            })?;
            self.found.role_columns.set(role, column.filter(|_| self.options.purpose.uses(role)));
            self.settled.push(role);
            if let Some(divisor) = columns.divisor(role, self.names()) {
                self.found.role_columns.units[usize::from(role.axis() == Axis::Y)] =
                    CoordinateUnit::Fraction(divisor);
            }
        }
        let place = |role: Role| columns.given.iter().position(|given| given.0 == role);
        self.found.role_columns.is_y_first = place(Role::Y) < place(Role::X);
        Ok(())
    }

    /// A column called `within` holds polygons, unless it is plainly of numbers or flags. Among fences, a column
    /// of polygons needs no such name.
    fn choose_polygon(&mut self) {
        let has_polygons = |column: usize| self.sample.first(column).is_some_and(is_polygon);
        let is_other = |column: usize| {
            self.sample.all(column, |cell| cell.len() < 16 && !cell.contains(&b'('))
        };
        let mut columns = self.candidates(Role::Within, Space::Plane).1;
        columns.retain(|&column| !is_other(column));
        if columns.is_empty()
            && self.options.purpose == Purpose::Fences
            && self.get(Role::X).is_none()
        {
            columns = self.spare(has_polygons);
        }
        match columns[..] {
            _ if !self.is_open(Role::Within) => {}
            [] => {}
            [column] => self.set(Role::Within, column),
            [first, ..] => self.doubt(Role::Within, Space::Plane, false, &columns, Some(first)),
        }
    }

    /// What the format says outranks the names of other columns.
    fn take_declared(&mut self) {
        for (role, key) in &self.start.declared {
            let Some(column) = self.names().iter().position(|name| name == key) else { continue };
            if self.is_open(*role) {
                self.set(*role, column);
                if role.is_coordinate() {
                    self.found.role_columns.space =
                        self.found.role_columns.space.or(self.start.space);
                }
            } else if self.get(*role).is_some() && !self.is_given(*role) {
                self.found.role_columns.fallbacks.push((*role, column));
            }
        }
    }
}
