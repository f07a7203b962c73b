//! Finding a column that holds both coordinates, and which of them comes first.

use nearflow_spatial::{Axis, Point, Space};

use super::chooser::Chooser;
use crate::read::columns::Role;
use crate::read::values::{
    CoordinatePair, coordinate_pair, geometry_point, is_polygon, looks_numeric,
};

impl Chooser<'_> {
    /// Returns whether there is one.
    pub(super) fn choose_point_column(&mut self) -> bool {
        let is_geometry = |column: usize| {
            let takes_polygons = self.is_open(Role::Within);
            self.sample.first(column).is_some_and(|cell| {
                geometry_point(cell).is_some() || takes_polygons && is_polygon(cell)
            })
        };
        let mut geometries = self.spare(is_geometry);
        let has_points =
            |&column: &usize| self.sample.first(column).is_some_and(|cell| !is_polygon(cell));
        if geometries.iter().any(has_points) {
            geometries.retain(has_points);
        }
        match &geometries[..] {
            [] => self.choose_pair_column(),
            &[column] => {
                Role::POINT.iter().for_each(|&role| self.set(role, column));
                true
            }
            several => {
                self.found
                    .problems
                    .push(format!("the columns {} all hold points", self.listed(several)));
                let is_degrees = |cell: &[u8]| {
                    let at = geometry_point(cell).and_then(|point| point.at);
                    at.is_none_or(|[x, y]| Point::checked(Space::Sphere, x, y).is_ok())
                };
                let space = if self.sample.all(several[0], is_degrees) {
                    Space::Sphere
                } else {
                    Space::Plane
                };
                self.advise_pair(several[0], space, Axis::X);
                true
            }
        }
    }

    fn pairs(&self, column: usize) -> impl Iterator<Item = CoordinatePair> + Clone {
        self.sample.values(Some(column)).filter_map(coordinate_pair)
    }

    fn choose_pair_column(&mut self) -> bool {
        // `52,5` may be one number, and `3 4` is as likely a pair of counts.
        let mut columns = self.spare(|column| {
            let mut values = self.pairs(column).flat_map(|pair| pair.values);
            self.sample.first(column).is_some_and(|cell| coordinate_pair(cell).is_some())
                && !self.sample.all(column, looks_numeric)
                && (self.parsed[column].is_a_point() || values.any(|value| value.fract() != 0.0))
        });
        if columns.iter().any(|&column| self.parsed[column].is_a_point()) {
            columns.retain(|&column| self.parsed[column].is_a_point());
        }
        let Some(&column) = columns.first() else { return false };
        let can_start = |axis: Axis| {
            self.pairs(column).all(|CoordinatePair { values: [a, b], .. }| {
                let (x, y) = if axis == Axis::X { (a, b) } else { (b, a) };
                Point::checked(Space::Sphere, x, y).is_ok()
            })
        };
        let by_range = match (can_start(Axis::X), can_start(Axis::Y)) {
            (true, true) => None,
            (true, false) => Some(Axis::X),
            (false, true) => Some(Axis::Y),
            (false, false) => {
                self.found
                    .problems
                    .push(format!("{} holds pairs that cannot be degrees", self.listed(&[column])));
                self.advise_pair(column, Space::Plane, Axis::X);
                return true;
            }
        };
        let name = &self.names()[column];
        let is_geojson = name.strip_suffix("coordinates").is_some_and(|parent| {
            let shape =
                self.names().iter().position(|key| key.strip_prefix(parent) == Some("type"));
            shape.is_some_and(|shape| self.sample.first(shape) == Some(b"Point"))
        });
        let stated = (self.pairs(column).find_map(|pair| pair.first_axis))
            .or(self.parsed[column].first_axis)
            .or(is_geojson.then_some(Axis::X));
        match stated.or(by_range) {
            Some(first)
                if columns.len() == 1 && (stated.is_some() || self.parsed[column].is_a_point()) =>
            {
                Role::POINT.iter().for_each(|&role| self.set(role, column));
                (self.found.role_columns.space, self.found.role_columns.is_y_first) =
                    (Some(Space::Sphere), first == Axis::Y);
            }
            Some(first) => {
                self.found.problems.push(format!(
                    "no column is plainly the position, though {} may be",
                    self.listed(&columns)
                ));
                self.advise_pair(column, Space::Sphere, first);
            }
            None => {
                self.found.problems.push(format!(
                    "{} holds pairs, and does not show which is the latitude, so name the two in the cells' order",
                    self.listed(&[column])
                ));
                // People write the latitude first, and JSON arrays mostly follow GeoJSON.
                let is_array = self.sample.first(column).is_some_and(|cell| cell.starts_with(b"["));
                let (first, [one, other]) =
                    if is_array { (Axis::X, ["lat", "lon"]) } else { (Axis::Y, ["lon", "lat"]) };
                self.advise_pair(column, Space::Sphere, first);
                self.found
                    .alternatives
                    .push(format!("{one}={0},{other}={0}", self.start.spelled(column)));
            }
        }
        true
    }

    fn advise_pair(&mut self, column: usize, space: Space, first: Axis) {
        let roles = if first == Axis::X { [Role::X, Role::Y] } else { [Role::Y, Role::X] };
        roles.into_iter().for_each(|role| self.advise(role, space, Some(column)));
        (self.found.role_columns.space, self.found.role_columns.is_y_first) =
            (Some(space), first == Axis::Y);
    }
}
