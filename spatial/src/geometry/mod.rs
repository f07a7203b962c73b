//! XXX

mod metric;
mod shapes;
pub(crate) mod sphere;

pub use metric::QueryMetric;
pub(crate) use metric::{TINY_SCORE, Window};
pub use shapes::{Axis, AxisKey, Point, PositionError, Rect, Shape, Space};
pub(crate) use shapes::{least, most, range};
pub use sphere::EARTH_RADIUS_M;
