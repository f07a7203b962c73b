//! Telling a header from a title or a row, by whether it names a position.

use nearflow_spatial::Space;

use super::position::SPACES;
use super::vocabulary::{ColumnName, Fit};
use crate::read::columns::Role;
use crate::read::options::{Purpose, ReadOptions};
use crate::read::values::{
    coordinate_pair, geometry_point, is_polygon, looks_numeric, parse_polygon,
};

/// If `names` are a header, the columns that must hold numbers, and whether it has a position at
/// all. One that only deletes or follows objects has none.
pub(crate) fn names_a_position(
    names: &[String],
    row: Option<&Vec<Vec<u8>>>,
    options: &ReadOptions,
) -> Option<(Vec<usize>, bool)> {
    let is_geometry = |cell: &[u8]| {
        geometry_point(cell).is_some()
            || options.purpose != Purpose::Updates
                && is_polygon(cell)
                && parse_polygon(cell).is_ok()
    };
    if names.iter().any(|name| is_geometry(name.as_bytes())) {
        return None;
    }
    let parsed: Vec<ColumnName> = names.iter().map(|name| ColumnName::new(name)).collect();
    let is_point = |(cell, name): (&Vec<u8>, &ColumnName)| {
        // Split at the wrong mark, a whole line such as `1.5,2.5` would pass for a pair.
        is_geometry(cell)
            || names.len() > 1
                && name.is_a_point()
                && !looks_numeric(cell)
                && coordinate_pair(cell).is_some()
    };
    let has_point =
        |row: &Vec<Vec<u8>>| row.len() == names.len() && row.iter().zip(&parsed).any(is_point);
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
    let needs_none = numbered_position(options).is_none()
        && (has(Role::Op) && has(Role::Id) || has(Role::Of) && names.len() <= Role::ALL.len());
    match found.find(|columns| columns[0] != columns[1]) {
        Some(columns) => Some((columns, true)),
        None if row.is_some_and(has_point) => Some((Vec::new(), true)),
        None => needs_none.then(|| (Vec::new(), false)),
    }
}

/// The position's columns, if `--columns` gives them by number.
pub(crate) fn numbered_position(options: &ReadOptions) -> Option<Vec<usize>> {
    let given = options.columns.given.iter().filter(|given| given.0.is_coordinate());
    let columns: Option<Vec<usize>> =
        given.map(|given| given.1.parse::<usize>().ok()?.checked_sub(1)).collect();
    columns.filter(|columns| !columns.is_empty())
}
