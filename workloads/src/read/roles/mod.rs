//! Which column plays which role.

mod choose;
mod given;
mod vocabulary;

pub(super) use choose::{Cast, names_a_position, numbered_position};
pub use given::Columns;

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
