//! From a cell to its value.

mod dates;
mod day_parts;
mod degrees;
mod float_column;
mod numbers;
mod points;
mod polygons;
mod span;
mod text;
mod time_shape;
mod times;

pub(crate) use dates::{DateOrder, offset};
pub(crate) use day_parts::{ClockUnit, spelled_date, without_midnight};
pub(crate) use degrees::{CoordinateUnit, hemisphere, in_hemisphere, spelled_degrees};
pub use float_column::float_column;
pub(crate) use numbers::spell_float;
pub(crate) use numbers::{Decimal, is_missing, looks_numeric};
pub(crate) use points::{
    CoordinatePair, GEOGRAPHIC_CODES, coordinate_pair, geometry_point, wkb_point,
};
pub use polygons::parse_polygon;
pub(crate) use polygons::{is_polygon, written_polygon};
pub use span::parse_span;
pub(crate) use text::decode;
pub(crate) use time_shape::TimeShape;
pub(crate) use times::{SPREADSHEET_FORMAT, TimeFault, TimeParser};
pub use times::{TimeStyle, parse_time, parse_zone};
