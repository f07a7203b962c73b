//! A record's position, box or polygon, however its file spells it.

use nearflow_model::{Polygon, checked_polygon, goes_the_long_way};
use nearflow_spatial::{Axis, Point, PositionError, Space};

use super::columns::Role;
use super::error::ReadError;
use super::rows::Record;
use super::values::{
    coordinate_pair, geometry_point, hemisphere, in_hemisphere, is_missing, is_polygon,
    parse_polygon,
};

impl Record<'_, '_> {
    /// The position as it is written, if both its coordinates are.
    #[inline]
    pub fn position(&self) -> Result<Option<Point>, ReadError> {
        let at = match self.schema.has_plain_position {
            true => self.number(Role::X)?.zip(self.number(Role::Y)?),
            false => self.qualified_position()?,
        };
        Ok(match at {
            // AIS sends this pair when a vessel has no fix.
            Some((181.0, 91.0)) if self.schema.space == Space::Sphere => None,
            Some((0.0, 0.0)) if self.denies_a_fix() => None,
            _ => at.map(|(x, y)| Point::new(x, y)),
        })
    }

    #[cold]
    fn denies_a_fix(&self) -> bool {
        self.schema
            .role_columns
            .fix_columns
            .iter()
            .any(|fix| fix.denies(self.cells.get(fix.column)))
    }

    fn qualified_position(&self) -> Result<Option<(f64, f64)>, ReadError> {
        let at = match self.schema.role_columns.point_column() {
            Some(_) => self.point_in_one_cell()?,
            None => self.number(Role::X)?.zip(self.number(Role::Y)?),
        };
        let Some((x, y)) = at else { return Ok(None) };
        Ok(Some((self.qualified(Role::X, x)?, self.qualified(Role::Y, y)?)))
    }

    fn point_in_one_cell(&self) -> Result<Option<(f64, f64)>, ReadError> {
        let cell = self.cell(Role::X);
        let at = if let Some(point) = geometry_point(cell) {
            point.at
        } else if let Some(pair) = coordinate_pair(cell) {
            let is_y_first =
                pair.first_axis.map_or(self.schema.role_columns.is_y_first, |axis| axis == Axis::Y);
            Some(if is_y_first { [pair.values[1], pair.values[0]] } else { pair.values })
        } else if cell.split(|byte| b",;()[]".contains(byte)).all(is_missing) {
            None
        } else {
            return Err(self
                .bad(Role::X, "this is not a point such as POINT(13.4 52.5), or two coordinates"));
        };
        Ok(at.filter(|at| !at[0].is_nan() && !at[1].is_nan()).map(Into::into))
    }

    /// A coordinate by its column's unit and its hemisphere.
    fn qualified(&self, role: Role, number: f64) -> Result<f64, ReadError> {
        let is_y = role.axis() == Axis::Y;
        let value = self.schema.role_columns.units[usize::from(is_y)].convert(number);
        let value = value.ok_or_else(|| {
            self.bad(role, "this is not degrees and minutes, as the first rows are")
        })?;
        let (side, letters) =
            if is_y { (Role::NorthSouth, "N or S") } else { (Role::EastWest, "E or W") };
        match hemisphere(self.cell(side)) {
            Some((axis, is_negative)) if axis == role.axis() => in_hemisphere(value, is_negative)
                .ok_or_else(|| {
                    self.bad(side, "the coordinate is negative, and so in the other hemisphere")
                }),
            // A sign says it too, and zero has none.
            None if !self.has(side) || is_missing(self.cell(side)) && value <= 0.0 => Ok(value),
            _ => Err(self.bad(side, format_args!("the hemisphere must be {letters}"))),
        }
    }

    /// The position, and the polygon. A geometry may be either.
    #[inline]
    pub fn position_and_polygon(&mut self) -> Result<(Option<Point>, Option<Polygon>), ReadError> {
        let is_given = self.has(Role::Within) && !is_missing(self.cell(Role::Within));
        match self.position() {
            Err(_) if !is_given && is_polygon(self.cell(Role::X)) => {
                Ok((None, Some(self.polygon(Role::X)?)))
            }
            position => Ok((position?, is_given.then(|| self.polygon(Role::Within)).transpose()?)),
        }
    }

    #[cold]
    fn polygon(&mut self, role: Role) -> Result<Polygon, ReadError> {
        let (cell, space) = (self.cell(role), self.schema.space);
        let checked = parse_polygon(cell).and_then(|polygon| {
            checked_polygon(&polygon, space).map(|_| polygon).map_err(|fault| fault.to_string())
        });
        // The start of a geometry says nothing, and its columns' names are our own.
        let polygon = checked.map_err(|fault| {
            if role == Role::X { self.bad_row(fault) } else { self.bad(role, fault) }
        })?;
        self.warning_counts.long_edges += u64::from(goes_the_long_way(&polygon, space));
        Ok(polygon)
    }

    /// The corners of the box as they are written.
    pub fn corners(&self) -> Result<Option<[Point; 2]>, ReadError> {
        if !self.has(Role::MinX) {
            return Ok(None);
        }
        let [a, b, c, d] = Role::BOX.map(|role| self.number(role));
        match [a?, b?, c?, d?] {
            [Some(a), Some(b), Some(c), Some(d)] => Ok(Some([Point::new(a, b), Point::new(c, d)])),
            [None, None, None, None] => Ok(None),
            values => {
                let missing = values.iter().position(Option::is_none).unwrap_or(0);
                Err(self.bad(Role::BOX[missing], "a box needs all four of its sides"))
            }
        }
    }

    /// Blames the coordinate of the position, or of the box's `corners`, that was refused.
    #[cold]
    pub fn bad_position(&self, fault: PositionError, corners: Option<[Point; 2]>) -> ReadError {
        let roles = match corners {
            None => Role::POINT,
            Some([min, _]) if Point::checked(self.schema.space, min.x, min.y).is_err() => {
                [Role::MinX, Role::MinY]
            }
            Some(_) => [Role::MaxX, Role::MaxY],
        };
        self.bad(roles[usize::from(fault.axis() == Axis::Y)], fault)
    }
}
