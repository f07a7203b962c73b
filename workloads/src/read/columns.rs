//! The roles that columns play, and the `--columns` option that names them.

use std::fmt::Debug;
use std::str::FromStr;

use nearflow_spatial::{Axis, Space};

/// What a column can mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Id,
    Time,
    /// The date, where the time column has only the time of day.
    Date,
    /// How far the time is ahead of UTC.
    UtcOffset,
    Kind,
    Op,
    Of,
    K,
    Radius,
    /// A query's filter.
    Where,
    /// A query's polygon.
    Within,
    /// The hemispheres of the latitude and of the longitude.
    NorthSouth,
    EastWest,
    X,
    Y,
    MinX,
    MinY,
    MaxX,
    MaxY,
}

impl Role {
    pub const ALL: [Self; 19] = {
        use Role::*;
        [
            Id, Time, Date, UtcOffset, Kind, Op, Of, K, Radius, Where, Within, NorthSouth,
            EastWest, X, Y, MinX, MinY, MaxX, MaxY,
        ]
    };
    pub const TIME: [Self; 3] = [Self::Time, Self::Date, Self::UtcOffset];
    pub const POINT: [Self; 2] = [Self::X, Self::Y];
    pub const BOX: [Self; 4] = [Self::MinX, Self::MinY, Self::MaxX, Self::MaxY];

    pub fn is_coordinate(self) -> bool {
        self as usize >= Self::X as usize
    }

    pub fn is_number(self) -> bool {
        self.is_coordinate() || matches!(self, Self::K | Self::Radius)
    }

    /// Whether it only says how to read another column.
    pub fn is_qualifier(self) -> bool {
        matches!(self, Self::Date | Self::UtcOffset | Self::NorthSouth | Self::EastWest)
    }

    /// The axis of a coordinate.
    pub fn axis(self) -> Axis {
        if matches!(self, Self::Y | Self::MinY | Self::MaxY) { Axis::Y } else { Axis::X }
    }

    pub fn name(self, space: Space) -> &'static str {
        const OTHERS: [&str; 13] = [
            "id",
            "time",
            "date",
            "utc_offset",
            "kind",
            "op",
            "of",
            "k",
            "radius",
            "where",
            "within",
            "ns",
            "ew",
        ];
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

/// Text as one word of a shell's command.
pub(super) fn for_a_shell(text: &str) -> String {
    let is_plain = text.chars().all(|c| c.is_alphanumeric() || "_.-/=,".contains(c));
    if is_plain {
        text.to_owned()
    } else {
        format!("'{}'", text.replace('\'', "'\\''").replace(char::is_control, "?"))
    }
}

impl Columns {
    /// The option's value, with these `role=column` pairs in place of any for the same roles.
    pub(super) fn with(&self, pairs: &[(&str, String)]) -> String {
        let given = self
            .given
            .iter()
            .map(|(role, column)| (role.name(self.space.unwrap_or_default()), column));
        let kept = given.filter(|given| pairs.iter().all(|pair| pair.0 != given.0));
        let all = kept.chain(pairs.iter().map(|pair| (pair.0, &pair.1)));
        Vec::from_iter(all.map(|(role, column)| format!("{role}={column}"))).join(",")
    }

    /// What a coordinate's numbers are to be divided by, as in `lat=latitude/1e7`.
    pub(super) fn divisor(&self, role: Role, names: &[String]) -> Option<f64> {
        self.divided(role, names)?.1
    }

    fn divided(&self, role: Role, names: &[String]) -> Option<(&str, Option<f64>)> {
        let (_, wanted) = self.given.iter().find(|given| given.0 == role)?;
        let may_divide = Role::POINT.contains(&role)
            && !names.iter().any(|name| name.eq_ignore_ascii_case(wanted));
        let divided =
            wanted.rsplit_once('/').filter(|_| may_divide).and_then(|(column, divisor)| {
                Some((
                    column,
                    Some(divisor.parse().ok().filter(|divisor: &f64| divisor.is_normal())?),
                ))
            });
        Some(divided.unwrap_or((wanted, None)))
    }

    /// The column that was given for a role: `Some(None)` for `none`.
    pub(super) fn find(
        &self,
        role: Role,
        names: &[String],
    ) -> Option<Result<Option<usize>, String>> {
        let (wanted, _) = self.divided(role, names)?;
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
