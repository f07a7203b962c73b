//! The column of each role, and how the position is spelled.

use nearflow_spatial::Space;

use crate::read::columns::Role;
use crate::read::values::CoordinateUnit;

/// A column that can say that a row has no fix.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FixColumn {
    pub column: usize,
    /// It counts as NMEA's mode does, where 1 is no fix, 2 a flat one and 3 a full one.
    pub is_mode: bool,
}

impl FixColumn {
    pub fn denies(self, cell: &[u8]) -> bool {
        const DENIALS: [&str; 12] =
            ["0", "00", "false", "f", "no", "n", "v", "void", "invalid", "none", "nofix", "nogps"];
        let word = String::from_utf8_lossy(cell).to_ascii_lowercase().replace([' ', '_', '-'], "");
        let word = word.trim_end_matches(".0");
        DENIALS.contains(&word) || self.is_mode && word == "1"
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct RoleColumns {
    columns: [Option<usize>; Role::ALL.len()],
    /// None if no column's name says.
    pub space: Option<Space>,
    /// Columns that serve a role where its own is empty.
    pub fallbacks: Vec<(Role, usize)>,
    pub fix_columns: Vec<FixColumn>,
    /// Of x and of y.
    pub units: [CoordinateUnit; 2],
    /// In a cell that holds both coordinates, unless that is a geometry.
    pub is_y_first: bool,
    /// Whether the time's column is named as an hour of the day.
    pub counts_hours: bool,
}

impl RoleColumns {
    #[inline]
    pub fn get(&self, role: Role) -> Option<usize> {
        self.columns[role as usize]
    }

    pub fn set(&mut self, role: Role, column: Option<usize>) {
        self.columns[role as usize] = column;
    }

    #[cold]
    pub fn fallback(&self, role: Role) -> Option<usize> {
        self.fallbacks.iter().find(|fallback| fallback.0 == role).map(|fallback| fallback.1)
    }

    pub fn is_free(&self, column: usize) -> bool {
        !self.columns.contains(&Some(column))
    }

    /// The one column that holds both coordinates.
    pub fn point_column(&self) -> Option<usize> {
        self.get(Role::X).filter(|_| self.get(Role::X) == self.get(Role::Y))
    }

    /// Whether the position is two cells that need nothing else.
    pub fn has_plain_position(&self) -> bool {
        self.point_column().is_none()
            && self.units == [CoordinateUnit::Plain; 2]
            && self.get(Role::NorthSouth).or(self.get(Role::EastWest)).is_none()
    }

    /// Each column that is read for the `roles`. One that denies a fix is listed as an op.
    pub fn needed(&self, roles: &[Role]) -> Vec<(Role, usize)> {
        let own = Role::ALL.into_iter().filter_map(|role| Some((role, self.get(role)?)));
        let fixes = self.fix_columns.iter().map(|fix| (Role::Op, fix.column));
        own.chain(self.fallbacks.iter().copied())
            .chain(fixes)
            .filter(|need| roles.contains(&need.0))
            .collect()
    }
}
