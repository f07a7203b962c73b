//! From a cell to its value.

mod dates;
mod numbers;
mod span;
mod text;
mod times;

pub(crate) use dates::DateOrder;
pub(crate) use numbers::{Decimal, is_missing, looks_numeric, wkt_point};
pub use span::parse_span;
pub(crate) use text::decode;
pub(crate) use times::{TimeFault, TimeParser};
pub use times::{TimeStyle, parse_time, parse_zone};
