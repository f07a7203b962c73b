//! The two spaces, the shapes in them, and distances.

mod axis_key;
mod metric;
mod min_max;
mod point;
mod rect;
mod shape;
mod space;
pub(crate) mod sphere;

pub use axis_key::AxisKey;
pub use metric::{QueryMetric, distance_between};
pub(crate) use metric::{TINY_SCORE, Window};
pub(crate) use min_max::{least, most, range};
pub use point::Point;
pub use rect::Rect;
pub use shape::Shape;
pub use space::{Axis, PositionError, Space, axis_names};
pub use sphere::EARTH_RADIUS_M;
