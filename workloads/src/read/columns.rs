//! The roles that columns play, and the `--columns` option that names them.

use std::fmt::Debug;
use std::str::FromStr;

use nearflow_spatial::Space;

/// What a column can mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Id,
    Time,
    /// The date, where the time column has only the time of day.
    Date,
    Kind,
    Op,
    Of,
    K,
    Radius,
    X,
    Y,
    MinX,
    MinY,
    MaxX,
    MaxY,
}

impl Role {
    pub const ALL: [Self; 14] = {
        use Role::*;
        [Id, Time, Date, Kind, Op, Of, K, Radius, X, Y, MinX, MinY, MaxX, MaxY]
    };
    pub const POINT: [Self; 2] = [Self::X, Self::Y];
    pub const BOX: [Self; 4] = [Self::MinX, Self::MinY, Self::MaxX, Self::MaxY];

    pub fn is_coordinate(self) -> bool {
        self as usize >= Self::X as usize
    }

    pub fn name(self, space: Space) -> &'static str {
        const OTHERS: [&str; 8] = ["id", "time", "date", "kind", "op", "of", "k", "radius"];
        const PLANE: [&str; 6] = ["x", "y", "min_x", "min_y", "max_x", "max_y"];
        const SPHERE: [&str; 6] = ["lon", "lat", "min_lon", "min_lat", "max_lon", "max_lat"];
        match (self as usize).checked_sub(OTHERS.len()) {
            Some(coordinate) if space == Space::Sphere => SPHERE[coordinate],
            Some(coordinate) => PLANE[coordinate],
            None => OTHERS[self as usize],
        }
    }
}

/// Columns that the user named, as `role=column,...`.
#[derive(Clone, Debug, Default)]
pub struct Columns {
    /// A column's name, or its number from 1, or `none`.
    pub(super) given: Vec<(Role, String)>,
    /// The space that the roles' names imply.
    pub(super) space: Option<Space>,
}

impl FromStr for Columns {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut columns = Self::default();
        for pair in text.split(',') {
            let Some((name, column)) =
                pair.split_once('=').filter(|(_, column)| !column.trim().is_empty())
            else {
                return Err(format!("{pair:?} is not role=column, as in id=MMSI,lon=9"));
            };
            let name = name.trim().to_ascii_lowercase();
            let mut roles = [Space::Sphere, Space::Plane]
                .into_iter()
                .flat_map(|space| Role::ALL.map(|role| (role, space)));
            let Some((role, space)) = roles.find(|(role, space)| role.name(*space) == name) else {
                let known = Role::ALL.map(|role| role.name(Space::Sphere)).join(", ");
                return Err(format!(
                    "{name:?} is not a role; the roles are {known}, and x and y for lon and lat"
                ));
            };
            if role.is_coordinate() && *columns.space.get_or_insert(space) != space {
                return Err("lon and lat cannot be mixed with x and y".to_owned());
            }
            if columns.given.iter().any(|given| given.0 == role) {
                return Err(format!("{name} is given twice"));
            }
            columns.given.push((role, column.trim().to_owned()));
        }
        Ok(columns)
    }
}

impl Columns {
    /// The column that was given for a role: `Some(None)` for `none`.
    pub(super) fn find(
        &self,
        role: Role,
        names: &[String],
    ) -> Option<Result<Option<usize>, String>> {
        let (_, wanted) = self.given.iter().find(|given| given.0 == role)?;
        let matching = |same: &dyn Fn(&str) -> bool| -> Vec<usize> {
            (0..names.len()).filter(|&column| same(&names[column])).collect()
        };
        let mut found = matching(&|name| name == wanted);
        if found.is_empty() {
            found = matching(&|name| {
                name.to_lowercase() == wanted.trim_start_matches(['#', ' ']).to_lowercase()
            });
        }
        Some(match (wanted.parse::<usize>(), &found[..]) {
            (Ok(number), _) if (1..=names.len()).contains(&number) => Ok(Some(number - 1)),
            (_, [column]) => Ok(Some(*column)),
            (Ok(number), _) => {
                Err(format!("there is no column {number}: they count from 1 to {}", names.len()))
            }
            (_, []) if wanted == "none" => Ok(None),
            (_, []) => Err(format!("there is no column {wanted:?}")),
            _ => Err(format!("several columns are called {wanted:?}: give the number of one")),
        })
    }
}
