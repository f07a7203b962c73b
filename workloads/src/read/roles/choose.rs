//! Giving each role its column: as the user says, as the format says, and then by names and values.

use nearflow_spatial::{Axis, Space};

use super::chooser::{Chooser, RoleChoice};
use crate::read::columns::Role;
use crate::read::error::ReadError;
use crate::read::options::{FieldChoice, ReadOptions};
use crate::read::syntax::FileStart;
use crate::read::values::CoordinateUnit;

pub(crate) fn choose_roles(
    start: &FileStart,
    options: &ReadOptions,
) -> Result<RoleChoice, ReadError> {
    let mut chooser = Chooser::new(start, options);
    chooser.take_given()?;
    chooser.take_declared();
    chooser.choose_position();
    chooser.qualify_position();
    for role in [Role::Kind, Role::Op, Role::Of, Role::K, Role::Radius] {
        chooser.choose_by_name(role, Space::Plane);
    }
    if options.fields != FieldChoice::None {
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
